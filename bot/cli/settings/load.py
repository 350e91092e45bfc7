"""The one way in: a file, then `PERPMAKER_…` variables, then `--set`, then a command's flags."""

from collections.abc import Callable, Iterable
from pathlib import Path

from bot.cli import output
from bot.cli.settings.consistency import contradictions, doubts
from bot.cli.settings.document import Document
from bot.cli.settings.overrides import apply_assignments, apply_environment
from bot.cli.settings.planning import make_plan
from bot.domain.errors import BadInputError
from bot.runtime.plan import Plan


def demo_path() -> Path:
    """A wheel carries the demo inside the package; a checkout has it in config/."""
    package = Path(__file__).resolve().parents[1]
    packaged = package / "demo.toml"
    return packaged if packaged.exists() else package.parents[1] / "config" / "demo.toml"


def load_plan(
    config: Path | None,
    overrides: Iterable[str] | None = None,
    *,
    default: str | None = None,
    warn: Callable[[str], None] = output.warn,
    **flags: object,
) -> Plan:
    """With no file: the TOML text `default`, or else the demo.

    `flags` are top-level keys, such as `seed`; those that are None are passed over.
    """
    if config is None and default is not None:
        document = Document("the default configuration", default)
    else:
        document = Document.read(config or demo_path())
    live_in_file = document.values.get("trading") == "live"
    apply_environment(document, warn)
    apply_assignments(document, overrides or ())
    for name, value in flags.items():
        if value is not None:
            plain = str(value) if isinstance(value, Path) else value
            document.override((name,), plain, f"--{name.replace('_', '-')}")
    if document.values.get("trading") == "live" and not live_in_file:
        raise document.error(
            ("trading",), 'only the file can turn it on. Write trading = "live" there.'
        )

    plan = make_plan(document, config)
    if problems := [document.describe(*problem) for problem in contradictions(plan)]:
        raise BadInputError("\n".join(problems))
    for doubt in doubts(plan):
        warn(document.describe(*doubt))
    return plan

"""The one way in: a file, then `PERPMAKER_…` variables, then `--set`, then a command's flags."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bot.cli import output
from bot.cli.settings.consistency import contradictions, doubts, unknown_pairs
from bot.cli.settings.document import Document
from bot.cli.settings.overrides import apply_assignments, apply_environment
from bot.cli.settings.planning import make_plan
from bot.cli.settings.watchlist import Watchlist, retire, watches
from bot.domain.errors import BadInputError
from bot.domain.sides import VenueId
from bot.runtime.plan import Plan, Relisting

# A file, or the values that one would hold.
Config = Path | Mapping[str, Any]


def demo_path() -> Path:
    """A wheel carries the demo inside the package; a checkout has it in config/."""
    package = Path(__file__).resolve().parents[1]
    packaged = package / "demo.toml"
    return packaged if packaged.exists() else package.parents[1] / "config" / "demo.toml"


def load_plan(
    config: Config | None,
    overrides: Iterable[str] | None = None,
    *,
    by_flag: Mapping[str, Iterable[str]] | None = None,
    default: str | None = None,
    warn: Callable[[str], None] = output.warn,
    data: Mapping[VenueId, Sequence[Path]] | None = None,
    with_plugins: bool = True,
    patient: bool = False,
    offline: bool = False,
    **flags: object,
) -> Plan:
    """With no file: the TOML text `default`, or else the demo.

    `by_flag` holds the assignments that other flags than `--set` stand for.
    `flags` are top-level keys, such as `seed`; those that are None are passed over.
    `universe.watch` finds its markets in `data` if there is any, and else asks the venues. A
    daemon that already minds its positions is `patient` with them, and what is `offline` takes
    simulated markets instead.
    An emergency command goes without plug-ins, so that a broken one cannot stand in its way.
    """
    if config is None and default is not None:
        document = Document("the default configuration", default)
    else:
        document = Document.of(demo_path() if config is None else config)
    live_in_file = document.values.get("trading") == "live"
    pairs_in_file = list(_pairs(document))
    apply_environment(document, warn)
    apply_assignments(document, overrides or ())
    for flag, assignments in (by_flag or {}).items():
        apply_assignments(document, assignments, flag)
    for name, value in flags.items():
        if value is not None:
            plain = str(value) if isinstance(value, Path) else value
            document.override((name,), plain, f"--{name.replace('_', '-')}")
    if document.values.get("trading") == "live" and not live_in_file:
        raise document.error(
            ("trading",), 'only the file can turn it on. Write trading = "live" there.'
        )
    for name, table in _pairs(document).items():
        if (
            pairs_in_file
            and name not in pairs_in_file
            and not (_is_whole(table) or watches(document))
        ):
            known = ", ".join(pairs_in_file)
            raise document.error(
                ("pairs", name), f"{document.name} has no pair {name}, only {known}."
            )

    source = config if isinstance(config, Path) else None
    make = partial(make_plan, source=source, with_plugins=with_plugins)
    if watches(document):
        return _watching_plan(
            document, make, data, warn, patient=patient, offline=offline, urgent=not with_plugins
        )
    return _checked(make(document), document, warn)


def _watching_plan(
    document: Document,
    make: Callable[[Document], Plan],
    data: Mapping[VenueId, Sequence[Path]] | None,
    warn: Callable[[str], None],
    *,
    patient: bool,
    offline: bool = False,
    urgent: bool = False,
) -> Plan:
    watchlist = Watchlist(document, warn, patient=patient)
    watchlist.fill(data, offline=offline)
    plan = retire(make(watchlist.document), watchlist.retired)
    if not (data or offline or plan.simulated):
        find = partial(_watching_plan, document, make, None, _say_nothing, patient=True)
        every_s = watchlist.universe.relist_every_s
        plan = replace(
            plan, relisting=Relisting(find, every_s, watchlist.most, watchlist.is_partial)
        )
    # Listings change, and that must not stop `panic`, or a start that positions wait for. A start
    # without its carrier would close the account's hedge, but the journal keeps a traded one.
    may_lack = ["beta_to", "leader"] if urgent or watchlist.hurries else []
    may_lack += ["hedge_with"] if urgent else []
    return _checked(plan, watchlist.document, warn, may_lack)


def _say_nothing(warning: str) -> None:
    """It has been said once."""


def _checked(
    plan: Plan, document: Document, warn: Callable[[str], None], may_lack: Collection[str] = ()
) -> Plan:
    """The keys in `may_lack` get only a warning if they name no pair."""
    unknown = list(unknown_pairs(plan))
    wrong = [*contradictions(plan), *(each for each in unknown if each[0][-1] not in may_lack)]
    if problems := [document.describe(*problem) for problem in wrong]:
        raise BadInputError("\n".join(dict.fromkeys(problems)))
    for doubt in dict.fromkeys(document.describe(*each) for each in (*unknown, *doubts(plan))):
        warn(doubt)
    return plan


def _pairs(document: Document) -> dict[str, object]:
    pairs = document.values.get("pairs")
    return pairs if isinstance(pairs, dict) else {}


def _is_whole(table: object) -> bool:
    """Overrides may add a pair. One that gives no lot is a mistyped name."""
    return isinstance(table, dict) and "lot_usd" in table

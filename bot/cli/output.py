"""Results go to standard output and all else to standard error. Text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import msgspec
import typer
from rich.console import Console

from bot.domain.errors import BadInputError
from bot.runtime.secrets import mask

# Wide enough that a table sent to a file or a pipe is never wrapped.
_PIPE_WIDTH = 200
_LOG_EVERY_S = 10.0
_MOST_WARNINGS = 10


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def to_json(value: object) -> str:
    """Structs, dataclasses and builtins. NaN and infinity become null."""
    return msgspec.json.format(msgspec.json.encode(value, enc_hook=_plain), indent=2).decode()


def _plain(value: object) -> object:
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


def print_json(value: object) -> None:
    print(to_json(value), flush=True)


def note(message: str) -> None:
    print(mask(message), file=sys.stderr)


def warn(message: str) -> None:
    note(f"warning: {message}")


def warn_of_the_first(warnings: Sequence[str], listed_by: str) -> None:
    for warning in warnings[:_MOST_WARNINGS]:
        warn(warning)
    if (unshown := len(warnings) - _MOST_WARNINGS) > 0:
        warn(f"and {unshown:,} more, which {listed_by} list.")


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], *, title: str = "", left: int = 1
) -> None:
    """The first `left` columns are text; the rest are figures, aligned to the right."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        table.add_column(header, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    terminal = console()
    if title:
        terminal.print(title, style="bold")
    terminal.print(table)


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and nothing elsewhere. Call the result with the share done."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def counting(description: str, things: str) -> Iterator[Callable[[int, int], None]]:
    """Call the result with the count done, and in all. A log gets a line now and then."""
    log_at = time.monotonic() + _LOG_EVERY_S
    with progress(description) as show_share:

        def show(done: int, whole: int) -> None:
            nonlocal log_at
            show_share(done / whole)
            if not sys.stderr.isatty() and time.monotonic() >= log_at:
                log_at = time.monotonic() + _LOG_EVERY_S
                note(f"{done:,} of {whole:,} {things} done")

        yield show


@contextmanager
def offering_to_resume(out: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        cure = "The same command resumes." if out else "With --out DIR, what has finished is kept."
        note(f"Stopped. {cure}")
        raise typer.Exit from None


def output_folder(path: Path) -> Path:
    """Make the folder before the work starts, so that a bad path costs nothing."""
    import tempfile

    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise BadInputError(f"cannot write in {path}: {cause}. Choose another folder.") from None
    return path

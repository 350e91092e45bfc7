"""The list of commands. Only the one that was asked for is imported."""

from collections.abc import Sequence
from copy import copy
from importlib import import_module
from typing import Annotated, Any, Final

import typer
from typer.core import TyperCommand, TyperOption

from bot.domain.errors import BadInputError

COMMANDS: Final = {
    "run": "Run the daemon. With no file: the paper-trading demo.",
    "backtest": "Run the same engine on a virtual clock.",
    "init": "Write a commented configuration.",
    "check": "Test a configuration against its venues, without trading.",
    "certify": "Prove each venue with its smallest real orders.",
    "scan": "Rank the markets that both venues list.",
    "record": "Record the venues' feeds to Parquet.",
    "replay": "Check that a recorded run gives the same commands again.",
    "inspect": "Show what data files hold, with gaps and oddities.",
    "calibrate": "Judge from data files which markets would pay.",
    "analyze": "Work out income, risk, capital and the hedge policy.",
    "sweep": "Run many backtests over a grid of settings.",
    "status": "Show what a running daemon is doing.",
    "markets": "Rank the markets that a running daemon watches.",
    "pause": "Pull a running daemon's quotes.",
    "resume": "Quote again after a pause or a halt.",
    "flatten": "Have a running daemon close its positions.",
    "reload": "Have a running daemon read its configuration again.",
    "panic": "With no daemon: cancel our orders, and close if asked.",
    "watchdog": "Cancel our orders when the daemon falls silent.",
    "report": "Write the HTML report of a live or paper run.",
    "export": "Write the books of a live or paper run as CSV.",
    "emulate": "Serve simulated venues in real venues' protocols.",
}


class _Command(TyperCommand):
    """The parser keeps the last of a repeated option, and would drop the others in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        params = [copy(param) for param in self.params]
        single = [p for p in params if isinstance(p, TyperOption) and not (p.multiple or p.is_flag)]
        for option in single:
            option.multiple = True
        collector = TyperCommand(self.name, params=params)
        given = collector.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(set(given.get(option.name or "", ()))) > 1:
                raise BadInputError(
                    f"{option.opts[0]} takes one value, and was given several. Keep one."
                )
        return super().parse_args(ctx, args)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"perpmaker {version('perpmaker')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Market making for perpetual futures: quote on a DEX, hedge on a CEX.

    Start with `perpmaker run`, a demo on simulated markets.
    """


def _listed_only() -> None:
    """Holds the place of a command that this invocation does not run."""


def build_app(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    asked = next((word for word in arguments if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        function = _listed_only
        if name == asked:
            function = import_module(f"bot.cli.commands.{name}").command
        app.command(name, cls=_Command, short_help=summary)(function)
    return app

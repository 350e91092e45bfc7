"""`perpmaker init`."""

import re
import shlex
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Final

import tomlkit
import typer

from bot.cli import options, output
from bot.domain.errors import BadInputError


class Dex(StrEnum):
    ASTER = "aster"
    HYPERLIQUID = "hyperliquid"
    LIGHTER = "lighter"


class Cex(StrEnum):
    BINANCE = "binanceusdm"
    BYBIT = "bybit"


_PRESET: Final = """\
# A cautious start with about $2,000: small quotes, low leverage and tight loss limits.
# Market making can lose money, and nothing here says that any market pays.
#
# Keys never go in this file. Put them in the environment, or in secret files:
#   {dex_keys}
#   {cex_keys}
# docs/venues/ says how to make keys that cannot withdraw, and docs/configuration.md has every key.

# Real orders also need `run --live`. "paper" simulates fills on the same prices, with no keys.
trading = "{trading}"
# Half on each venue.
capital_usd = 2000
# Positions may reach this many times a venue's funds.
leverage = 2

# Where the quotes rest.
[dex]
adapter = "{dex}"
# testnet = true
{dead_man}
dead_man_s = 30

# Where the fair price comes from, and where fills are hedged.
[cex]
adapter = "{cex}"
# testnet = true

# Either loss halts quoting and hedges the position in full, until `perpmaker resume`.
[risk]
max_daily_loss_usd = 40
max_drawdown_usd = 100

"""
_ONE_PAIR: Final = """\
# `perpmaker scan` ranks the markets that both venues list.
[pairs.{coin}]
dex_symbol = "{coin}/{dollar}:{dollar}"
cex_symbol = "{coin}/USDT:USDT"
# The size of one quote. It should be above both venues' smallest order.
lot_usd = 50
# The DEX position stays within $500, and what is unhedged within $200.
max_lots = 10
max_net_lots = 4
# Stay out while fills are expected to lose. Depths are learned, so the first quotes take a while.
entry_gate = true
"""
_UNIVERSE: Final = """\
# It watches the markets that both venues list, and quotes only those that it finds to pay. That may
# be none. `perpmaker markets` shows the ranking, and docs/universe.md explains it.
[universe]
watch = {patterns}
max_quoted = 3
# A quieter market has too few takers to judge by.
min_volume_usd_per_day = 20_000

[universe.defaults]
# The largest quote. A market with little flow gets a smaller one.
lot_usd = 50
# Each DEX position stays within $500, and what is unhedged in it within $200.
max_lots = 10
max_net_lots = 4
"""
_NEXT_ON_PAPER: Final = """\
Wrote {path}. It trades on paper, which needs no key:
  perpmaker run {path}
And in another terminal, to see the ranking:
  perpmaker markets"""
_NEXT: Final = """\
Wrote {path}. Read it, and try it on paper, which needs no key:
  perpmaker run {path} --set trading=paper --state-dir state/paper
For real orders, set the keys that it names, and then:
  perpmaker check {path}
  perpmaker run {path} --live"""
_WALLET_KEYS: Final = ("ACCOUNT_ADDRESS", "API_WALLET_KEY")
_KEYS: Final = {Dex.LIGHTER: ("ACCOUNT_INDEX", "API_PRIVATE_KEY")}
_DEAD_MAN: Final = {
    Dex.ASTER: "# The venue cancels the quotes if the bot is silent for this long.",
    Dex.LIGHTER: (
        "# The venue cancels every order if the bot is silent for this long, but never sooner\n"
        "# than in five minutes. Run `perpmaker watchdog` as well."
    ),
    Dex.HYPERLIQUID: (
        "# The venue cancels every order if the bot is silent for this long, but only once the\n"
        "# account has traded $1,000,000. Until then, run `perpmaker watchdog` as well."
    ),
}


def preset(dex: Dex, cex: Cex, coin: str, watch: Sequence[str] = ()) -> str:
    return (_PRESET + (_UNIVERSE if watch else _ONE_PAIR)).format(
        trading="paper" if watch else "live",
        patterns=tomlkit.item(list(watch)).as_string(),
        dex=dex,
        cex=cex,
        coin=coin,
        dollar="USDT" if dex is Dex.ASTER else "USDC",
        dead_man=_DEAD_MAN[dex],
        dex_keys=", ".join(f"{dex.upper()}_{name}" for name in _KEYS.get(dex, _WALLET_KEYS)),
        cex_keys=f"{cex.upper()}_API_KEY, {cex.upper()}_API_SECRET",
    )


def command(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="The file to write.")] = Path(
        "perpmaker.toml"
    ),
    venues: Annotated[
        str,
        typer.Option(metavar="DEX,CEX", help=f"{', '.join(Dex)}; then {' or '.join(Cex)}."),
    ] = "aster,binanceusdm",
    # Each is one half of --venues. They are not shown, since elsewhere these flags name data.
    dex: Annotated[Dex | None, typer.Option(hidden=True)] = None,
    cex: Annotated[Cex | None, typer.Option(hidden=True)] = None,
    coin: Annotated[
        str, typer.Option(metavar="NAME", help="The coin, as both venues list it.")
    ] = "ETH",
    watch: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Instead of one coin: watch all that fit, such as '*', on paper; repeatable.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a commented configuration: a cautious live preset for about $2,000."""
    quoted_on, hedged_on = _venues(venues)
    if not re.fullmatch(r"[A-Za-z0-9]{1,30}", coin):
        raise BadInputError("--coin takes letters and digits alone, such as ETH or SOL.")
    if market := re.fullmatch(r"(.+)(USDT|USDC|PERP)", coin.upper()):
        raise BadInputError(f"--coin takes the coin, and not its market. Write --coin {market[1]}.")
    if watch and coin != "ETH":
        raise BadInputError(f"--watch takes the place of --coin. Write --watch {coin} instead.")
    if path.is_dir():
        raise BadInputError(f"{path} is a folder. Name a file, such as {path / 'perpmaker.toml'}.")
    output.output_folder(path.parent)
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(preset(dex or quoted_on, cex or hedged_on, coin.upper(), watch or ()))
    except FileExistsError:
        raise BadInputError(f"{path} exists. Name another file, or add --force.") from None
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {error.strerror}. Name another file.") from None
    if as_json:
        output.print_json({"config": path})
    else:
        print((_NEXT_ON_PAPER if watch else _NEXT).format(path=shlex.quote(str(path))))


def _venues(text: str) -> tuple[Dex, Cex]:
    dex, cex = options.parse_venues(text)
    try:
        return Dex(dex), Cex(cex)
    except ValueError:
        raise BadInputError(
            f"--venues {text}: give {' or '.join(Dex)}, and then {' or '.join(Cex)}."
        ) from None

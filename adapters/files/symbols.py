"""Markets' names, as venues spell them and as files are called."""

import re
from typing import Final

from adapters.files.source import UNNAMED

_CONTRACT: Final = re.compile(r"(?<=.)(USD[TC]?)*(PERP|PERPETUAL|SWAP)?(USD[TC]?)?$")
_DOLLAR_PAIR: Final = re.compile(r"\w+(USD[TC]?|PERP)")
_NOT_MARKETS: Final = re.compile(
    r"(TRADE|QUOTE|PRICE|TICK|BOOK|RATE)S?|FUNDING|DATA|BBO|L[123]|DEX|CEX|UTC|CSV|TSV|TXT|GZ|ZIP"
    r"|PERP|SPOT|SWAP|USD[TCM]?|\d+T\d+Z?|\d+Z|\d+"
)


def is_dollar_pair(name: str) -> bool:
    return bool(_DOLLAR_PAIR.fullmatch(name))


def coin_of(name: str) -> str:
    """ETH for ETHUSDT, ETH/USDC:USDC, ETH-PERP and `ETHUSDT Perpetual` alike."""
    coin = _CONTRACT.sub("", re.sub(r"[\W_]", "", name.upper()), count=1)
    return "BTC" if coin == "XBT" else coin


def is_same_coin(one: str, other: str) -> bool:
    """Hyperliquid's kPEPE is Binance's 1000PEPE."""
    return len({coin_of(name).removeprefix("1000").removeprefix("K") for name in (one, other)}) == 1


def name_in(file_name: str) -> str:
    """The market in a name such as prices_SOL.csv: a dollar pair, or else a word in capitals."""
    words = re.split(r"[\W_]+|20\d\d-", file_name)
    words = [word for word in words if not _NOT_MARKETS.fullmatch(word.upper())]
    pairs = [word.upper() for word in words if is_dollar_pair(word.upper())]
    capitals = [word for word in words if word.isupper() and len(word) > 1]
    return next(iter(pairs + capitals), UNNAMED)

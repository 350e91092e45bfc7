"""Which files hold which market. Files that cannot belong together are refused."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Final

from adapters.files.discovery import Found
from adapters.files.grids import Grids
from adapters.files.source import UNNAMED, Holding, Source, Span
from bot.domain.errors import BadInputError
from bot.domain.events import FundingRate, Trade
from bot.domain.sides import DEX, Leg
from bot.domain.units import DAY, MINUTE, iso_time
from bot.ports import TapePair

_CONTRACT: Final = re.compile(r"(?<=.)(USD[TC]?)*(PERP|PERPETUAL|SWAP)?(USD[TC]?)?$")
_DOLLAR_PAIR: Final = re.compile(r"\w+(USD[TC]?|PERP)")
_NOT_MARKETS: Final = re.compile(
    r"(TRADE|QUOTE|PRICE|TICK|BOOK|RATE)S?|FUNDING|DATA|BBO|L[123]|DEX|CEX|UTC|CSV|TSV|TXT|GZ|ZIP"
    r"|PERP|SPOT|SWAP|USD[TCM]?|\d+T\d+Z?|\d+Z|\d+"
)


@dataclass(frozen=True)
class Part:
    """One market of one source."""

    source: Source
    # As the source knows it.
    key: str
    holding: Holding
    # As the user knows it: from the content, or else from the file's name.
    name: str

    @property
    def name_is_sure(self) -> bool:
        return bool(self.key or _DOLLAR_PAIR.fullmatch(self.name))


@dataclass(frozen=True)
class Market:
    name: str
    parts: tuple[Part, ...]

    @property
    def grids(self) -> Grids:
        return Grids.of_all(part.holding.grids for part in self.parts)

    @property
    def label(self) -> str:
        return _label(next(part for part in self.parts if part.holding.quotes))


def coin_of(name: str) -> str:
    """ETH for ETHUSDT, ETH/USDC:USDC, ETH-PERP and `ETHUSDT Perpetual` alike."""
    coin = _CONTRACT.sub("", re.sub(r"[\W_]", "", name.upper()), count=1)
    return "BTC" if coin == "XBT" else coin


def name_in(file_name: str) -> str:
    """The market in a name such as prices_SOL.csv: a dollar pair, or else a word in capitals."""
    words = re.split(r"[\W_]+|20\d\d-", file_name)
    words = [word for word in words if not _NOT_MARKETS.fullmatch(word.upper())]
    pairs = [word.upper() for word in words if _DOLLAR_PAIR.fullmatch(word.upper())]
    capitals = [word for word in words if word.isupper() and len(word) > 1]
    return next(iter(pairs + capitals), UNNAMED)


def describe(span: Span) -> str:
    return f"{iso_time(span.first)} to {iso_time(span.last)}"


def united(spans: Iterable[Span]) -> Span:
    whole = Span()
    for span in spans:
        whole.include(span.first, span.last)
    return whole


class Catalogue:
    """The markets of one leg's files."""

    def __init__(self, found: Found, leg: Leg) -> None:
        self._found = found
        self._leg = leg
        self._parts = _named_parts(found.sources, leg)
        self.names = sorted({part.name for part in self._parts if part.holding.quotes})

    def choose(self, pair: TapePair, *, only_pair: bool, dex_name: str | None = None) -> Market:
        """The market that is named like the DEX's or the pair. An only pair takes an only one."""
        if not self.names:
            files = ", ".join(source.name for source in self._found.sources[:3])
            raise BadInputError(
                f"there are no {self._leg.upper()} quotes in {files}. "
                f"Add a file of bids and asks with another --{self._leg}."
            )
        for wanted in filter(None, (dex_name, pair.market or pair.name)):
            for same in (str, str.upper, coin_of):
                matches = [name for name in self.names if name and same(name) == same(wanted)]
                if len(matches) == 1:
                    return self._market(matches[0])
        asked_for_another = self._leg is DEX and pair.market and self.names[0]
        if only_pair and len(self.names) == 1 and not asked_for_another:
            return self._market(self.names[0])
        raise self._unclear(pair, dex_name)

    def _unclear(self, pair: TapePair, dex_name: str | None) -> BadInputError:
        held = ", ".join(name or "one with no name" for name in self.names[:20])
        key = f"pairs.{pair.name}.market"
        cure = f"Choose one, as in --set {key}={self.names[-1] or 'NAME'}, or pass only its files."
        if dex_name is not None:
            problem = f"no single one is the DEX's {dex_name or 'market'}"
            cure = "Pass only the files of the market to hedge in."
        elif pair.market:
            problem = f"{key} = {pair.market} picks no single one"
        else:
            problem = f"the name of pair {pair.name} does not say which to trade"
        return BadInputError(
            f"the files after --{self._leg} hold {held}, and {problem}. {cure} "
            "A file's market is in its symbol column, or else in its name, as in quotes_ETH.csv."
        )

    def _market(self, name: str) -> Market:
        parts = [part for part in self._parts if self._home_of(part) == name]
        market = Market(name, tuple(parts))
        has_trades = any(part.holding.trades for part in parts)
        used = {part.source for part in self._parts if self._home_of(part) is not None}
        for part in self._parts:
            needed = part.source in self._found.named or (part.holding.trades and not has_trades)
            if part.source not in used and needed:
                raise different_symbols(market.label, _label(part))
        _check_fit(market, self._leg)
        return market

    def _home_of(self, part: Part) -> str | None:
        """Trades and funding join the quotes of their name, or else of their coin."""
        if part.name in self.names:
            return part.name
        homes = [name for name in self.names if coin_of(name) == coin_of(part.name)]
        if not homes and (not part.name or self.names == [UNNAMED]):
            homes = self.names if len({each.name for each in self._parts} - {UNNAMED}) < 2 else []
        return homes[0] if len(homes) == 1 else None


def different_symbols(one: str, other: str) -> BadInputError:
    return BadInputError(
        f"the files hold different symbols: {one} and {other}. Pass files of one market."
    )


def _label(part: Part) -> str:
    price = f" near {part.holding.grids.high:g}" if part.holding.grids.high else ""
    return f"{part.name or 'a market'}{price} ({part.source.name})"


def _named_parts(sources: Sequence[Source], leg: Leg) -> list[Part]:
    parts = [
        Part(source, key, holding, key or name_in(source.file_name))
        for source in sources
        for key, holding in source.survey.markets(leg).items()
    ]
    # A word in a file's name may be anything. It tells markets apart only if the data differs.
    sure = {part.name for part in parts if part.name_is_sure}
    priced = [part for part in parts if part.holding.grids.high]
    if len(sure) > 1 or not all(_may_be_one(a, b) for a, b in combinations(priced, 2)):
        return parts
    name = min(sure or {part.name for part in priced if part.name}, default=UNNAMED)
    return [replace(part, name=name) if part in priced else part for part in parts]


def _may_be_one(one: Part, other: Part) -> bool:
    if _clash(one.holding.quotes, other.holding.quotes):
        return False
    apart = one.source.survey.heard.overlap(other.source.survey.heard) < 0
    return (apart and one.name == other.name) or one.holding.grids.may_be_same_market(
        other.holding.grids
    )


def _clash(one: Span, other: Span) -> bool:
    """Whether they cover the same time, by more than files that follow each other do."""
    shorter = min(one.last - one.first, other.last - other.first)
    return bool(one and other) and one.overlap(other) > min(MINUTE, shorter // 2)


def _check_fit(market: Market, leg: Leg) -> None:
    quoted = [part for part in market.parts if part.holding.quotes]
    for one, other in combinations(quoted, 2):
        if _clash(one.holding.quotes, other.holding.quotes):
            raise BadInputError(
                f"{_label(one)} and {_label(other)} both have quotes for the same time. "
                f"Pass only one of them with --{leg}."
            )
    quotes = united(part.holding.quotes for part in quoted)
    grids = Grids.of_all(part.holding.grids for part in quoted)
    for part in market.parts:
        meets = part.holding.trades.overlap(quotes) >= 0
        if meets and not part.holding.grids.may_be_same_market(grids):
            raise different_symbols(market.label, _label(part))
    # A funding rate stands until the next, which is a day later at most.
    for kind, what, slack in ((Trade, "trades", 0), (FundingRate, "funding rates", DAY)):
        others = [p for p in market.parts if p.holding.span_of(kind) and not p.holding.quotes]
        spans = [part.holding.span_of(kind) for part in others]
        if others and all(span.overlap(quotes) < -slack for span in spans):
            raise no_overlap(
                f"the quotes of {quoted[0].source.name}",
                quotes,
                f"the {what} of {others[0].source.name}",
                united(spans),
            )


def no_overlap(one: str, span: Span, other: str, other_span: Span) -> BadInputError:
    return BadInputError(
        f"the files do not overlap in time: {one} run from {describe(span)}, and {other} from "
        f"{describe(other_span)}. Pass files of the same period, with times in UTC."
    )

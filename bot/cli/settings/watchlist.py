"""Turns `universe.watch` into pairs: of the venues' listings, of data files or of the simulator."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Any, Final

from bot.cli.settings.defaults import DEFAULTS, with_defaults
from bot.cli.settings.document import Document
from bot.cli.settings.matching import Found, fits, has_a_hedge, is_wanted, match
from bot.cli.settings.planning import make_plan
from bot.cli.settings.schema import UniverseTable
from bot.cli.settings.validation import validate
from bot.domain.errors import RunError
from bot.domain.sides import VenueId
from bot.ports import Listing, Tapes
from bot.research.backtest import check_data
from bot.runtime import plugins
from bot.runtime.event_loop import run_loop
from bot.runtime.journal.stages import StoredMarkets, stored_markets
from bot.runtime.listings import fetch_listings
from bot.runtime.plan import Plan

# By venue: its files, or tables that stand for them.
Data = Mapping[VenueId, Sequence[Path]]

# Stands for all the markets that are yet to be found.
_ANY: Final = "*"
MARKET_KEYS: Final = ("quote", "hedge", "reference", "dex_symbol", "cex_symbol")
_USUALLY_SIMULATED: Final = 12
# A position that waits for its hedge must not wait long for a list.
_WITH_POSITIONS_WITHIN_S: Final = 4.0


def watches(document: Document) -> bool:
    universe = document.values.get("universe")
    is_sound = isinstance(document.values.get("pairs", {}), dict)
    return is_sound and isinstance(universe, dict) and bool(universe.get("watch"))


class Watchlist:
    """Its `document` is a copy, which gains a table for each market that is found.

    Unless it is `patient`, the journal's traded markets will do if the venues are slow to answer.
    """

    def __init__(
        self, document: Document, warn: Callable[[str], None], *, patient: bool = False
    ) -> None:
        self._patient = patient
        self.document = document = deepcopy(document)
        self.universe = validate(
            UniverseTable, document.values["universe"], document, ("universe",)
        )
        # Those that are kept only because the journal has them as traded.
        self.retired: set[str] = set()
        # The venues did not answer, so it has only the markets that the journal has as traded.
        self.is_partial = False
        # The journal has traded markets, whose positions may be waiting for this start.
        self.hurries = False
        self._warn = warn
        self._pairs: dict[str, Any] = document.values.setdefault("pairs", {})
        self._pairs[_ANY] = {}
        document.inherit(("pairs", _ANY), DEFAULTS)
        self._plan = make_plan(document, None, with_plugins=False)
        del self._pairs[_ANY]
        self._roles = self._plan.engine.pairs[-1]
        self._used: set[tuple[VenueId, str]] = set()
        for venue, each in self._plan.venues.items():
            if _ANY in each.symbols:
                problem = "names one market, but `watch` finds each one's symbol. Remove it."
                raise document.error(each.symbol_keys[_ANY], problem)
            self._used |= {(venue, each.symbols[pair].upper()) for pair in self._traded_on(venue)}
        able = (self._plan.venues[venue].paper_capabilities for venue in self._roles.venues)
        self.most = min(self.universe.max_watched, *(each.most_markets for each in able))

    def fill(
        self, data: Data | None = None, *, simulated: bool = False, offline: bool = False
    ) -> None:
        if data:
            self._add(self._in_files(data))
        elif simulated or self._plan.simulated:
            self._add(self._simulated())
        elif offline:
            venues = self._roles.venues
            self._add(Found(x.name, dict.fromkeys(venues, x.name)) for x in self._simulated())
        else:
            self._add_listed()
        if not self._pairs:
            raise self.document.error(
                ("universe", "watch"),
                "no market fits. Widen the patterns or the limits on volume and age, or raise "
                "lot_usd. `perpmaker scan` shows what the venues list.",
            )

    def _traded_on(self, venue: VenueId) -> list[str]:
        symbols = self._plan.venues[venue].symbols
        return [pair for pair in self._plan.pairs_traded_on(venue) if pair in symbols]

    def _simulated(self) -> list[Found]:
        """A pattern with no wildcard is a market's name."""
        universe = self.universe
        usual = 0 if self._pairs else _USUALLY_SIMULATED
        many = usual if universe.simulated_markets is None else universe.simulated_markets
        named = [each for each in universe.watch if set(each).isdisjoint("*?[")]
        names = dict.fromkeys([*named, *(f"SIM{number + 1}" for number in range(many))])
        return [Found(name, {}) for name in names if is_wanted(universe, name)]

    def _in_files(self, data: Data) -> Iterable[Found]:
        """The name stands in for each symbol. A venue with no files is left to the backtest."""
        tapes: Tapes = plugins.service("tapes")
        roles = self._roles
        check_data(self._plan, data)
        named = {tapes.coin_of(pair.market or pair.name) for pair in self._plan.tape_pairs}
        held = {v: tapes.markets(data[v], v) for v in roles.venues if data.get(v)}
        coins = {venue: set(map(tapes.coin_of, names)) for venue, names in held.items()}
        for name in held.get(roles.quote_venue, ()):
            coin = tapes.coin_of(name)
            venues = [venue for venue in roles.venues if coin in coins.get(venue, {coin})]
            is_new = name in self._pairs or (name and coin not in named)
            if is_new and is_wanted(self.universe, name, coin) and has_a_hedge(roles, venues):
                yield Found(name, dict.fromkeys(venues, name))

    def _add_listed(self) -> None:
        stored, refused = stored_markets(self._plan) or StoredMarkets({}, set()), list[str]()
        listings = self._fetch(stored)
        found = list(match(self.universe, self._plan, self._roles, listings or {}, refused))
        found = [_under_a_free_name(market, stored) for market in found]
        lots_usd = {market.name: market.lot_usd for market in found}
        for name in sorted(filter(self._lacks_a_market, stored.traded)):
            self._keep(Found(name, stored.symbols.get(name, {}), lots_usd.get(name)), listings)
        self._add(found)
        # Listings change, and that must not stop a start, or `panic`, for the other markets.
        for name in list(filter(self._lacks_a_market, self._pairs)):
            del self._pairs[name]
            self._warn(f"[pairs.{name}] is not used for now, as `watch` finds no such market.")
        if refused:
            self._warn(
                f"the venues' prices differ, so these are not matched: {', '.join(refused)}."
            )

    def _fetch(self, stored: StoredMarkets) -> dict[VenueId, list[Listing]]:
        venues, self.hurries = self._roles.venues, bool(stored.traded) and not self._patient
        within_s = _WITH_POSITIONS_WITHIN_S if self.hurries else None
        try:
            listings = run_loop(fetch_listings(self._plan, venues, within_s))
        except RunError as error:
            if not self.hurries:
                raise
            self._warn(
                f"{error} Until the venues list theirs, only the traded markets are watched."
            )
            self.is_partial, listings = True, [[] for _ in venues]
        return dict(zip(venues, listings, strict=True))

    def _keep(self, market: Found, listings: Mapping[VenueId, list[Listing]]) -> None:
        """A market that may hold a position stays, unless it is both excluded and gone."""
        if (symbol := market.symbols.get(self._roles.quote_venue)) is None:
            return
        names = (market.name, market.name.partition("~")[0], symbol)
        is_listed = all(
            market.symbols[venue] in (each.symbol for each in listings[venue])
            for venue in market.symbols.keys() & listings.keys()
        )
        if self.is_partial or is_listed or not fits(self.universe.exclude, *names):
            self._enter(market)
            if not is_wanted(self.universe, *names):
                self.retired.add(market.name)

    def _add(self, found: Iterable[Found]) -> None:
        left_out = 0
        for market in found:
            traded = {(v, market.symbols.get(v, "").upper()) for v in self._roles.traded_venues}
            if not self._used.isdisjoint(traded):
                continue
            if market.name not in self._pairs and len(self._pairs) >= self.most:
                left_out += 1
            elif self._lacks_a_market(market.name):
                self._enter(market)
        if left_out:
            self._warn(f"{self.most} markets are watched at most, so {left_out} more are left out.")

    def _lacks_a_market(self, name: str) -> bool:
        """It has no table, or one that only changes keys."""
        return set(MARKET_KEYS).isdisjoint(self._pairs.get(name, ()))

    def _enter(self, market: Found) -> None:
        """A table that the file has for the market keeps its own keys."""
        roles, symbols = self._roles, market.symbols
        self._used |= {(v, symbols[v].upper()) for v in roles.traded_venues if v in symbols}

        def on(venues: Iterable[VenueId]) -> list[dict[str, str]]:
            return [{"venue": v.value, "symbol": symbols[v]} for v in venues if v in symbols]

        table: dict[str, Any] = {"lot_usd": market.lot_usd} if market.lot_usd else {}
        if symbols:
            [table["quote"]] = on([roles.quote_venue])
            table |= {"hedge": on(roles.hedge_venues), "reference": on(roles.reference_venues)}
        if market.name not in self._pairs:
            self.document.inherit(("pairs", market.name), DEFAULTS)
        self._pairs[market.name] = table | self._pairs.get(market.name, {})


def spelt_out(document: Document, data: Data | None = None) -> Document:
    """With a whole table for each market. Without `data`, `watch` finds simulated ones."""
    if watches(document):
        watchlist = Watchlist(document, lambda warning: None)
        watchlist.fill(data, simulated=True)
        document = watchlist.document
    document.values = with_defaults(document)
    return document


def retire(plan: Plan, names: set[str]) -> Plan:
    pairs = tuple(replace(pair, retired=pair.name in names) for pair in plan.engine.pairs)
    return replace(plan, engine=replace(plan.engine, pairs=pairs))


def _under_a_free_name(market: Found, stored: StoredMarkets) -> Found:
    """A name's books are for one symbol on each venue, so a coin that is relisted gets another."""

    def is_free(name: str) -> bool:
        known = stored.symbols.get(name, {})
        return all(known.get(venue, symbol) == symbol for venue, symbol in market.symbols.items())

    names = chain([market.name], (f"{market.name}~{number}" for number in count(2)))
    return market._replace(name=next(filter(is_free, names)))

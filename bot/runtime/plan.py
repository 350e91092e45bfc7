"""All that a run needs to know, already checked. It is frozen, and can be pickled."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from bot.domain.limits import Capabilities
from bot.domain.sides import VenueId
from bot.domain.units import to_ns
from bot.engine.config import EngineConfig
from bot.ports import TapePair

T = TypeVar("T")
Trading = Literal["paper", "live"]
LogLevel = Literal["debug", "info", "warning", "error"]


@dataclass(frozen=True)
class VenuePlan:
    adapter: str
    # The adapter's own keys, as an instance of its `settings_model`; None if it is simulated.
    settings: Any
    # What a paper venue in its place can do, and how often.
    paper_capabilities: Capabilities
    # One way, for a paper venue.
    latency_ns: int = 0
    # These two are by pair, whatever the venue's role in it, and hold only what was given.
    symbols: Mapping[str, str] = field(default_factory=dict)
    multipliers: Mapping[str, int] = field(default_factory=dict)
    # Where the file has the venue's table, as ("dex",) or ("venues", "main"), and each symbol.
    key: tuple[str, ...] = ()
    symbol_keys: Mapping[str, tuple[str | int, ...]] = field(default_factory=dict)

    @property
    def quote_latency_ns(self) -> int:
        """From sending a quote or a cancel until it takes effect."""
        return self.latency_ns + to_ns(self.paper_capabilities.maker_delay_s)

    @property
    def table(self) -> str:
        return ".".join(self.key)

    @property
    def exchange(self) -> str:
        """The adapter's name, unless it reaches many exchanges."""
        return getattr(self.settings, "exchange", None) or self.adapter


@dataclass(frozen=True)
class NotifyPlan:
    # They hold tokens.
    urls: tuple[str, ...] = field(default=(), repr=False)
    name: str | None = None
    repeat_every_s: float = 900.0


@dataclass(frozen=True)
class Relisting:
    """How a running universe finds what the venues have listed since."""

    # The plan that the same configuration gives now. It blocks.
    find: Callable[[], "Plan"]
    every_s: float
    most_watched: int
    # The venues did not answer, so the plan has only the markets that the journal has as traded.
    is_partial: bool


@dataclass(frozen=True)
class Plan:
    trading: Trading
    engine: EngineConfig
    venues: Mapping[VenueId, VenuePlan]
    # Every venue is on a simulated adapter; otherwise all are real.
    simulated: bool
    # [pairs.X.simulation] as the adapter's `pair_model`: all pairs' if simulated, else those given.
    simulations: Mapping[str, Any]
    # How each pair is read from data files.
    tape_pairs: tuple[TapePair, ...]
    # None: 0 in a backtest, and a fresh one for each daemon.
    seed: int | None
    state_dir: Path
    metrics_host: str
    metrics_port: int
    log_level: LogLevel
    # The file that it was read from; None for the demo.
    source: Path | None = None
    notify: NotifyPlan = NotifyPlan()
    # By digest, for a process that cannot read the plug-ins' files.
    plugin_code: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    relisting: Relisting | None = field(default=None, compare=False)

    @property
    def pair_names(self) -> tuple[str, ...]:
        return tuple(pair.name for pair in self.engine.pairs)

    @property
    def quote_venues(self) -> tuple[VenueId, ...]:
        return tuple(dict.fromkeys(pair.quote_venue for pair in self.engine.pairs))

    @property
    def spare_venues(self) -> set[VenueId]:
        """The hedge venues that no pair quotes on, or has as its only one."""
        pairs = self.engine.pairs
        only = {pair.hedge_venues[0] for pair in pairs if len(pair.hedge_venues) == 1}
        return set(self.engine.traded_venues) - only - set(self.quote_venues)

    def pairs_quoted_on(self, venue: VenueId) -> tuple[str, ...]:
        return tuple(pair.name for pair in self.engine.pairs if venue is pair.quote_venue)

    @property
    def resting_venues(self) -> tuple[VenueId, ...]:
        """Where orders of ours may rest: quotes, and the hedges that are allowed to."""
        return tuple(dict.fromkeys(v for pair in self.engine.pairs for v in pair.resting_venues))

    def pairs_resting_on(self, venue: VenueId) -> tuple[str, ...]:
        return tuple(pair.name for pair in self.engine.pairs if venue in pair.resting_venues)

    def pairs_traded_on(self, venue: VenueId) -> tuple[str, ...]:
        """The pairs that are quoted or hedged there. For any other, the venue only gives prices."""
        return tuple(pair.name for pair in self.engine.pairs if venue in pair.traded_venues)

    def capital_usd(self, venue: VenueId) -> float:
        return self.engine.capital_on(venue)

    def with_only(self, kept: Collection[VenueId]) -> "Plan":
        """The other venues lose their roles. `kept` must hold every pair's quote venue."""
        pairs = []
        for pair in self.engine.pairs:
            hedges = tuple(venue for venue in pair.hedge_venues if venue in kept)
            references = tuple(venue for venue in pair.reference_venues if venue in kept)
            left = replace(pair, hedge_venues=hedges, reference_venues=references)
            pairs.append(left if hedges else replace(left, hedge_policy="off", proxy_hedge=False))
        venues = {name: venue for name, venue in self.venues.items() if name in kept}
        configs = {name: self.engine.venues[name] for name in venues}
        engine = replace(self.engine, pairs=tuple(pairs), venues=configs)
        return replace(self, engine=engine, venues=venues)

    def with_pairs(self, kept: Collection[str]) -> "Plan":
        """A venue that none of them uses is left out too."""

        def only(by_pair: Mapping[str, T]) -> dict[str, T]:
            return {name: each for name, each in by_pair.items() if name in kept}

        pairs = tuple(pair for pair in self.engine.pairs if pair.name in kept)
        venues = {
            name: replace(venue, symbols=only(venue.symbols), symbol_keys=only(venue.symbol_keys))
            for name, venue in self.venues.items()
            if any(name in pair.venues for pair in pairs)
        }
        configs = {name: self.engine.venues[name] for name in venues}
        return replace(
            self,
            engine=replace(self.engine, pairs=pairs, venues=configs),
            venues=venues,
            simulations=only(self.simulations),
            tape_pairs=tuple(pair for pair in self.tape_pairs if pair.name in kept),
        )

    def with_pairs_of(self, other: "Plan", names: Collection[str]) -> "Plan":
        """These pairs of the other plan come after its own. They may use none but its venues."""
        added = other.with_pairs(names)
        venues = {
            name: replace(
                self.venues[name],
                symbols={**self.venues[name].symbols, **each.symbols},
                multipliers={**each.multipliers, **self.venues[name].multipliers},
                symbol_keys={**self.venues[name].symbol_keys, **each.symbol_keys},
            )
            for name, each in added.venues.items()
        }
        return replace(
            self,
            engine=replace(self.engine, pairs=self.engine.pairs + added.engine.pairs),
            venues={**self.venues, **venues},
            simulations={**self.simulations, **added.simulations},
            tape_pairs=self.tape_pairs + added.tape_pairs,
        )

    def sample(self, count: int) -> "Plan":
        """Of a universe: its carriers, and the first few markets of each quote venue."""
        if self.engine.universe is None:
            return self
        first = [p for v in self.quote_venues for p in self.pairs_quoted_on(v)[:count]]
        return self.with_pairs([*first, *self.engine.risk.hedge_with])

    def without_connections(self) -> "Plan":
        """For another machine, which must not learn a password or a token. It can only backtest."""
        venues = {name: replace(venue, settings=None) for name, venue in self.venues.items()}
        return replace(self, relisting=None, venues=venues, notify=NotifyPlan())

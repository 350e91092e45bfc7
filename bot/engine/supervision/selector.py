"""Chooses which of the watched markets are quoted.

A market enters on the lower bound of its income, and stays on the estimate itself. The gap between
the two, a least stay and the cost of closing keep the choice from churning.
"""

from statistics import NormalDist
from typing import Final

from bot.domain.events import Action
from bot.domain.units import MINUTE, SECOND, to_ns
from bot.engine.config import EngineConfig, UniverseConfig
from bot.engine.context import Context
from bot.engine.markets.market import QuotedMarket
from bot.engine.markets.mode import CARRYING
from bot.engine.portfolio.controls import ACCOUNT_LOSS_HALTS, Stage
from bot.engine.reasons import ReasonCode
from bot.engine.views import MarketRank

_REVIEW_NS: Final = 2 * SECOND
# The chance, at one look over all markets, that any which earns nothing seems to.
_FALSE_ENTRY: Final = 0.1
# A newcomer must promise this many times the income of the market that it replaces.
_BETTER_BY: Final = 1.25
# A quoted market may be out, or seem not to pay, for this long before that counts.
_PATIENCE_NS: Final = 2 * MINUTE
# Each stay that ends with no quote resting doubles the wait for the next, up to this many times.
_MOST_DOUBLINGS: Final = 6
_NO_EDGE: Final = (
    ReasonCode.GATE,
    ReasonCode.TOO_SMALL,
    ReasonCode.INACTIVE,
    ReasonCode.OUTSIDE_HOURS,
)


class Selector:
    """Without a `[universe]` every market is quoted, and it only ranks them."""

    def __init__(
        self, config: EngineConfig, markets: list[QuotedMarket], context: Context, *, held: bool
    ) -> None:
        # The operator has paused or flattened all markets, and so those that are watched too.
        self.held = held
        self._config = config
        self._markets = list(markets)
        self._context = context
        self._errors = 0.0
        self._usable: dict[str, float] = {}
        # By quoted market: when it last had a quote resting, and when it last seemed to pay.
        self._quoted_at: dict[str, int] = {}
        self._paid_at: dict[str, int] = {}
        self._idle_stays: dict[str, int] = {}
        # The carriers that have been activated since they were named.
        self._called_up: set[str] = set()
        self.configure(config)
        if config.universe is not None:
            context.timers.at(context.now, self._review_regularly, None)

    def configure(self, config: EngineConfig) -> None:
        self._config = config
        self._called_up.intersection_update(config.risk.hedge_with)
        self._errors = NormalDist().inv_cdf(1 - _FALSE_ENTRY / max(len(self._markets), 1))
        slots = min(config.universe.max_quoted, len(config.pairs)) if config.universe else 0
        rooms_usd = {venue: config.max_exposure_usd(venue) for venue in config.venues}
        # A market that wants more margin than one place gets is valued at the part that fits.
        self._usable = {
            p.name: min(rooms_usd[p.quote_venue] / slots / p.max_position_usd, 1.0)
            if slots
            else 1.0
            for p in config.pairs
        }

    def add(self, market: QuotedMarket) -> None:
        self._markets.append(market)

    def hold(self, held: bool) -> None:
        self.held = held

    def ranking(self) -> list[MarketRank]:
        """The markets that are traded come first, and then the best."""
        frozen, rows = self._why_frozen(), []
        for market in self._markets:
            income, is_watched = market.appraisal.usd_per_hour, market.lifecycle.is_watched
            if is_watched and market.config.retired:
                continue
            rows.append(
                MarketRank(
                    name=market.name,
                    state=market.lifecycle.stage.value,
                    usd_per_hour=income.value if income else None,
                    error_usd_per_hour=income.error if income else None,
                    score_usd_per_hour=self._score(market) if income else None,
                    reason=self._why_watched(market, frozen) if is_watched else _why_traded(market),
                )
            )
        return sorted(rows, key=_place)

    def _review_regularly(self, _: None) -> None:
        if (universe := self._config.universe) is not None:
            self._review(universe)
        self._context.timers.at(self._context.now + _REVIEW_NS, self._review_regularly, None)

    def _review(self, universe: UniverseConfig) -> None:
        frozen = self._why_frozen()
        traded = [market for market in self._markets if not market.lifecycle.is_watched]
        if self._config.risk.hedge_with or any(m.lifecycle.stage is Stage.CARRYING for m in traded):
            self._review_carriers(frozen)
            traded = [m for m in traded if not m.lifecycle.is_carrier]
        staying = [market for market in traded if market.lifecycle.stage is not Stage.DRAINING]
        staying.sort(key=lambda market: (self._worth(market), market.appraisal.exit_usd))
        while len(staying) > universe.max_quoted:
            self._drain(staying.pop(0), "more markets were quoted than max_quoted")
        for market in staying:
            # One that was resumed alone is quoted meanwhile, and so must be able to leave.
            if frozen and (market.veto or _is_held(market)):
                self._quoted_at[market.name] = self._paid_at[market.name] = self._context.now
            elif reason := self._reason_to_leave(market):
                self._drain(market, reason)
        if frozen:
            return
        staying = [market for market in staying if market.lifecycle.stage is not Stage.DRAINING]
        waiting = [m for m in self._markets if m.lifecycle.is_watched and self._may_enter(m)]
        waiting.sort(key=self._score, reverse=True)
        for market in waiting[: max(universe.max_quoted - len(traded), 0)]:
            market.lifecycle.activate()
        # The places that are free, or being freed, are spoken for.
        challengers = waiting[universe.max_quoted - len(staying) :]
        settled_by = self._context.now - to_ns(universe.min_stay_s)
        weakest = [m for m in staying if m.lifecycle.since <= settled_by and not _is_held(m)]
        if challengers and weakest:
            challenger, incumbent = challengers[0], weakest[0]
            # An hour's gain has to pay for closing.
            bar = _BETTER_BY * max(self._worth(incumbent), 0.0) + incumbent.appraisal.exit_usd
            if self._score(challenger) > bar:
                self._drain(incumbent, f"{challenger.name} is expected to earn more")

    def _review_carriers(self, frozen: str) -> None:
        """The pairs of `risk.hedge_with` are traded whatever they earn, and take no place."""
        for market in self._markets:
            lifecycle = market.lifecycle
            if not lifecycle.is_carrier:
                if lifecycle.stage is Stage.CARRYING:
                    self._drain(market, "it has left risk.hedge_with")
            elif lifecycle.stage is Stage.QUOTING:
                self._drain(market, CARRYING.detail)
            elif lifecycle.is_watched and not market.veto:
                self._call_up(market, frozen)

    def _call_up(self, carrier: QuotedMarket, frozen: str) -> None:
        """Positions need their hedge in a pause or a halt too. Only a second try has to wait."""
        must_wait = frozen or _is_held(carrier) or self._is_resting(carrier)
        if must_wait and carrier.name in self._called_up:
            return
        self._called_up.add(carrier.name)
        carrier.lifecycle.activate()
        if self.held and not carrier.controls.hold:
            carrier.hold(Action.PAUSE.value)

    def _reason_to_leave(self, market: QuotedMarket) -> str:
        name, now, (income, obstacle, _) = market.name, self._context.now, market.appraisal
        code = obstacle.code if obstacle else ""
        if market.has_quotes() or name not in self._quoted_at:
            self._quoted_at[name] = now
        loses = code in _NO_EDGE or (income is not None and income.value <= 0)
        if not loses or name not in self._paid_at:
            self._paid_at[name] = now
        if _is_held(market):
            return "it is paused or halted, and flat" if market.is_flat() else ""
        if market.config.retired:
            return "it has left the configuration"
        if code == ReasonCode.DELISTING or now - self._paid_at[name] > _PATIENCE_NS:
            return obstacle.detail if obstacle else "it is no longer expected to pay"
        return ""

    def _drain(self, market: QuotedMarket, reason: str) -> None:
        name = market.name
        self._idle_stays[name] = self._idle_stays.get(name, 0) + 1 if self._is_idle(market) else 0
        self._quoted_at.pop(name, None)
        self._paid_at.pop(name, None)
        market.lifecycle.drain(reason)

    def _is_idle(self, market: QuotedMarket) -> bool:
        now = self._context.now
        return now - self._quoted_at.get(market.name, now) > _PATIENCE_NS

    def _worth(self, market: QuotedMarket) -> float:
        income = market.appraisal.usd_per_hour
        if income is None or self._is_idle(market):
            return 0.0
        return income.value * self._usable[market.name]

    def _score(self, market: QuotedMarket) -> float:
        if (income := market.appraisal.usd_per_hour) is None:
            return 0.0
        return (income.value - self._errors * income.error) * self._usable[market.name]

    def _may_enter(self, market: QuotedMarket) -> bool:
        if market.appraisal.obstacle is not None or market.config.retired or _is_held(market):
            return False
        is_free = not (market.lifecycle.is_carrier or self._is_resting(market))
        return is_free and self._score(market) > 0

    def _is_resting(self, market: QuotedMarket) -> bool:
        universe, doublings = self._config.universe, self._idle_stays.get(market.name, 0)
        rest_ns = to_ns(universe.min_stay_s if universe else 0.0) << min(doublings, _MOST_DOUBLINGS)
        return self._context.now < market.lifecycle.since + rest_ns

    def _why_frozen(self) -> str:
        for market in self._markets:
            if market.veto is not None:
                return market.veto.detail
            if (halt := market.controls.halt) is not None and halt.code in ACCOUNT_LOSS_HALTS:
                return "the account is halted"
        return "paused by the operator" if self.held else ""

    def _why_watched(self, market: QuotedMarket, frozen: str) -> str:
        income, obstacle, _ = market.appraisal
        if _is_held(market):
            return "halted" if market.controls.halt else "paused by the operator"
        if self._is_resting(market):
            return f"left a short while ago: {market.lifecycle.reason}".removesuffix(": ")
        if obstacle is not None:
            return obstacle.detail
        if self._score(market) <= 0:
            is_sure = income is None or income.value <= 0
            return "it is not expected to pay" if is_sure else "its edge could still be chance"
        return frozen or "it pays, and waits for a place"


def _is_held(market: QuotedMarket) -> bool:
    return market.controls.halt is not None or bool(market.controls.hold)


def _why_traded(market: QuotedMarket) -> str:
    stage, cause = market.lifecycle.stage, market.cause
    if stage is Stage.DRAINING and market.lifecycle.reason:
        return market.lifecycle.reason
    return cause.detail if cause else "it is quoted"


def _place(row: MarketRank) -> tuple[bool, bool, float]:
    score = row.score_usd_per_hour
    return row.state == Stage.WATCHING, score is None, -(score or 0.0)

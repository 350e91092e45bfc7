"""One pair's estimators behind one door: market data in, the model's values out."""

from collections import deque
from typing import Any, Final, NamedTuple

import msgspec

from bot.domain.events import FundingRate, Trade
from bot.domain.history import MidHistory
from bot.domain.offload import Offload, Work, when_asked
from bot.domain.sides import Side
from bot.domain.units import BP, MINUTE, SECOND, to_ns
from bot.estimators.blend import blend, given_markout
from bot.estimators.depths import Batch
from bot.estimators.estimates import Estimates, ModelValues
from bot.estimators.flow import SLOW_HALF_LIFE, Flow, FlowFit
from bot.estimators.informed import Informed, InformedFit
from bot.estimators.knowledge import VERSION, Knowledge
from bot.estimators.markouts import measure_markout
from bot.estimators.own_fills import OwnFills
from bot.estimators.prices import PriceSampler
from bot.estimators.running import Measured, kept
from bot.estimators.takers import TakerTape
from bot.model.markout import markout_bp, pop_matured

_PUBLISH_EVERY: Final = 10 * SECOND
# A longer silence from the caller is a hole in the data, not a late call.
_LONGEST_STEP: Final = 10 * SECOND
# The fits are made again when the takers have grown by this share, or by this many.
_REFIT_SHARE: Final = 0.03
_REFIT_TAKERS: Final = 300
# The fit of π needs milliseconds. It is given this long, so that nothing has to wait for it.
_FIT_TAKES: Final = 30 * SECOND
# Given values stand before the gate until the tape is worse by this many standard errors.
_REFUTING_ERRORS: Final = 3.0
_MOST_FILLS_WAITING: Final = 10_000


class _OwnFill(NamedTuple):
    venue_time: int
    side: Side
    price: float
    moved: float


class Learner:
    """With `forgets` off it weighs the whole tape alike, as a study of a recording should."""

    def __init__(
        self,
        quoted: MidHistory,
        benchmark: MidHistory | None,
        *,
        pinned: ModelValues,
        warm_start: ModelValues,
        markout_horizon_s: float,
        proxy: bool,
        forgets: bool = True,
        offload: Offload = when_asked,
    ) -> None:
        self.premium_bp = 0.0
        # How long we take to pull a quote. A taker is measured against the reference of that long
        # before it, so that those who would beat our cancel count against us.
        self.reaction_s = 0.0
        self.estimates = Estimates(values=ModelValues())
        self._quoted, self._benchmark = quoted, benchmark
        self._reference = None if proxy else benchmark
        self._horizon = to_ns(markout_horizon_s)
        self._forgets = forgets
        self.knowledge = Knowledge(horizon=self._horizon)
        self._sampler = PriceSampler(referenced=self._reference is not None, forgets=forgets)
        self._tape = self._new_tape()
        self._fills: deque[_OwnFill] = deque(maxlen=_MOST_FILLS_WAITING)
        # The filtered quoted mid over the benchmark's, as it was known at each time.
        self._premiums = MidHistory()
        self._batch = Batch()
        self._flow: FlowFit | None = None
        self._informed: InformedFit | None = None
        self._takers_unfitted = 0
        self._offload = offload
        # The fit of π that is under way, and when it began.
        self._fitting: Work | None = None
        self._fit_began = 0
        self._watching = False
        self._has_mid = True
        self._sampled = self._published = 0
        self.pin(pinned, warm_start)

    def pin(self, pinned: ModelValues, warm_start: ModelValues) -> None:
        self._pinned, self._warm_start = pinned, warm_start
        self._publish()

    def set_horizon(self, seconds: float) -> bool:
        """Whether markouts over another horizon had to be dropped. Prices' estimates stay."""
        knowledge, self._horizon = self.knowledge, to_ns(seconds)
        if knowledge.horizon == self._horizon:
            return False
        knowledge.horizon = self._horizon
        knowledge.flow, knowledge.informed, knowledge.own_fills = Flow(), Informed(), OwnFills()
        self._tape, self._batch, self._watching = self._new_tape(), Batch(), False
        self._refit()
        return True

    def on_trade(self, trade: Trade) -> None:
        self._tape.add(trade)

    def on_own_fill(self, venue_time: int, side: Side, price: float, moved_bp: float) -> None:
        # One taker's several fills are one piece of evidence.
        if not self._fills or self._fills[-1][:2] != (venue_time, side):
            self._fills.append(_OwnFill(venue_time, side, price, moved_bp))

    def on_funding(self, rate: FundingRate, *, of_hedge: bool = False) -> None:
        (self.knowledge.hedge_funding if of_hedge else self.knowledge.funding).announce(rate)

    @property
    def takers_seen(self) -> int:
        return self.knowledge.flow.takers + self._batch.takers

    def set_reaction(self, seconds: float) -> None:
        self.reaction_s = seconds

    def advance(
        self, venue_time: int, fresh: bool, *, has_mid: bool = True, rest_ns: int = 0
    ) -> None:
        """Once a second, with the books complete up to this time on the quote venue's clock.

        A quoted book that is thin, empty or left behind has no mid, and so shows no premium.
        `estimates` stands for `rest_ns` at least, except in a burst.
        """
        self._has_mid = has_mid
        if not (
            fresh and self._quoted.latest and (self._benchmark is None or self._benchmark.latest)
        ):
            self._watching = False
            self._tape.restart(venue_time)
            return
        if not self._watching or abs(venue_time - self._sampled) > _LONGEST_STEP:
            self._resume(venue_time)
        while self._sampled + SECOND <= venue_time:
            self._sample(self._sampled + SECOND)
        self.knowledge.time = venue_time
        takers, seconds = self._tape.settle(venue_time)
        self._batch.extend(takers, seconds)
        self.knowledge.informed.absorb(takers)
        for fill, later in pop_matured(self._fills, self._quoted, self._horizon, venue_time):
            self._settle_fill(fill, later)
        bursting = self.knowledge.prices.volatility.burst() > self.estimates.burst
        if bursting or abs(venue_time - self._published) >= max(_PUBLISH_EVERY, rest_ns):
            self._published = venue_time
            self._publish()
        elif self._batch.busy_seconds * SECOND >= 2 * self._horizon:
            self._absorb()
        elif self._fit_is_due():
            self._fit_flow()
        elif self._fitting and abs(venue_time - self._fit_began) >= _FIT_TAKES:
            self._informed, self._fitting = self.knowledge.informed.take(self._fitting()), None

    def conclude(self) -> None:
        """At the end of a recording: bring `estimates` up to date with all of it, however slow."""
        self._absorb()
        self._refit()

    def markout_at(self, depth_bp: float) -> Measured | None:
        """The mean markout of the takers that reach this depth, corrected by our own fills.

        A pinned or warm-start α stands, with no error, until the tape proves to be worse.
        """
        measured = None
        if self._flow:
            tape = measure_markout(self.knowledge.flow.slow, self._flow.line, depth_bp)
            alpha, error = self.knowledge.own_fills.correct(tape)
            measured = Measured(max(alpha, 0.0), error)
        given = given_markout(self.estimates, depth_bp)
        if given is None or (
            measured and measured.value - _REFUTING_ERRORS * measured.error > given
        ):
            return measured
        return Measured(given, 0.0)

    def state(self) -> Any:
        return msgspec.to_builtins(self.knowledge, str_keys=True)

    def restore(self, state: Any) -> bool:
        """Whether all of it could be used. What could not can be learned again."""
        try:
            knowledge = msgspec.convert(state, Knowledge, str_keys=True)
        except msgspec.ValidationError:
            return False
        if knowledge.version != VERSION:
            return False
        self.knowledge, self._watching = knowledge, False
        if self.set_horizon(self._horizon / SECOND):
            return False
        self._refit()
        return True

    def _new_tape(self) -> TakerTape:
        quoted = self._quoted
        return TakerTape(quoted, self._reference or quoted, self._centre_for_taker, self._horizon)

    def _resume(self, now: int) -> None:
        knowledge = self.knowledge
        unwatched = abs(now - knowledge.time)
        if unwatched > MINUTE:
            knowledge.age(unwatched)
            knowledge.prices.premium.doubt = None
            self._fit_flow()
            self._publish()
        self._sampler.skip(max(round(unwatched / SECOND) - 1, 0))
        self._tape.restart(now)
        self._fills = deque((f for f in self._fills if f.venue_time > now), _MOST_FILLS_WAITING)
        self._watching = True
        self._sample(now)

    def _sample(self, time: int) -> None:
        knowledge = self.knowledge
        self._sampled = time
        sigma = self._pinned.premium_sigma_bp_per_sqrt_s
        benchmark_mid = self._benchmark.at(time) if self._benchmark else 0.0
        quoted_mid = self._quoted.at(time)
        if self._reference and not self._has_mid and knowledge.prices.premium.doubt is not None:
            quoted_mid = benchmark_mid * (1 + knowledge.prices.premium.level * BP)
        self._sampler.add(knowledge.prices, quoted_mid, benchmark_mid, sigma)
        if self._reference:
            self.premium_bp = knowledge.prices.premium.level
            self._premiums.add(time, 1 + self.premium_bp * BP)
            self._premiums.forget_old()
        if time % MINUTE < SECOND:
            knowledge.funding.add_minute()
            knowledge.hedge_funding.add_minute()

    def _centre_before(self, time: int, reaction: int = 0) -> float:
        mid = self._quoted.before(time)
        weight = self.estimates.values.centre_weight
        if not (self._reference and weight):
            return mid
        fair = self._reference.before(time - reaction) * (self._premiums.before(time) or 1.0)
        return mid + weight * (fair - mid)

    def _centre_for_taker(self, time: int) -> float:
        return self._centre_before(time, to_ns(self.reaction_s))

    def _absorb(self) -> None:
        knowledge, batch, self._batch = self.knowledge, self._batch, Batch()
        knowledge.flow.absorb(batch, forgets=self._forgets)
        knowledge.own_fills.forget(batch.takers)
        self._takers_unfitted += batch.takers
        if self._forgets and self._flow and knowledge.flow.clear_if_changed(self._flow):
            knowledge.own_fills, knowledge.informed = OwnFills(), Informed()
            self._refit()

    def _fit_is_due(self) -> bool:
        grown = self.knowledge.flow.slow.takers * _REFIT_SHARE
        return self._takers_unfitted > min(grown, _REFIT_TAKERS)

    def _fit_flow(self) -> None:
        knowledge = self.knowledge
        takers, self._takers_unfitted = self._takers_unfitted, 0
        self._flow = knowledge.flow.fit()
        if self._forgets:
            knowledge.informed.fade(kept(takers, SLOW_HALF_LIFE))
        if self._fitting is None:
            self._fitting = self._offload(knowledge.informed.fitting())
            self._fit_began = knowledge.time

    def _settle_fill(self, fill: _OwnFill, later: float) -> None:
        time, side, own_fills = fill.venue_time, fill.side, self.knowledge.own_fills
        if not self._quoted.covers(time):
            return
        own_fills.add_markout(fill.moved, markout_bp(side, self._quoted.before(time), later))
        if self._flow:
            # Both are taken from the centre that the quote was priced on.
            centre = self._centre_before(time)
            depth = markout_bp(side, centre, fill.price) + fill.moved
            expected = measure_markout(self.knowledge.flow.slow, self._flow.line, depth)
            own_fills.add_surprise(expected.value, markout_bp(side, centre, later) + fill.moved)

    def _refit(self) -> None:
        self._fit_flow()
        informed = self.knowledge.informed
        self._informed, self._fitting = informed.take(informed.fitting()()), None
        self._publish()

    def _publish(self) -> None:
        estimates = blend(
            self.knowledge,
            self._flow,
            self._informed,
            pinned=self._pinned,
            warm_start=self._warm_start,
            referenced=self._reference is not None,
            proxy=self._benchmark is not None and self._reference is None,
        )
        if estimates != self.estimates:
            self.estimates = estimates

"""A small market whose truth is known, fed straight to a learner."""

import math
import random
from collections import deque
from dataclasses import dataclass, field

from bot.domain.events import Trade
from bot.domain.history import MidHistory
from bot.domain.offload import Offload, when_asked
from bot.domain.sides import BUY, DEX, SELL
from bot.domain.units import BP, DAY, SECOND, to_ns
from bot.estimators.estimates import ModelValues
from bot.estimators.learner import Learner
from bot.model.quotes import taker_variance

START = 20_000 * DAY


@dataclass
class Tape:
    """Fields may be changed between runs."""

    seed: int = 1
    sigma: float = 3.873
    arrivals_per_hour: float = 2647.25
    reach: float = 3.0
    informed: float = 0.2
    informed_move: float = 10.0
    impact: float = 0.0
    # The share of takers that only take the best price, 0.05 bp away, and move nothing.
    at_touch: float = 0.0
    premium: float = 0.0
    premium_mean: float = 0.0
    premium_sigma: float = 0.0
    premium_half_life: float = math.inf
    lag_s: int = 0
    cex_lag_s: int = 0
    # Below 1 the CEX lists another asset.
    correlation: float = 1.0
    has_cex: bool = True
    pinned: ModelValues = field(default_factory=ModelValues)
    warm_start: ModelValues = field(default_factory=ModelValues)
    offload: Offload = when_asked

    def __post_init__(self):
        self.random = random.Random(self.seed)
        self.now = START
        self.level = self.proxy_level = 0.0
        length = self.lag_s + self.cex_lag_s + 1
        self.trail = deque([0.0] * length, maxlen=length)
        self.learner = self.new_learner()

    def new_learner(self, horizon_s=5.0):
        self.dex, self.cex = MidHistory(), MidHistory()
        return Learner(
            self.dex,
            self.cex if self.has_cex else None,
            pinned=self.pinned,
            warm_start=self.warm_start,
            markout_horizon_s=horizon_s,
            proxy=self.correlation < 1,
            offload=self.offload,
        )

    @property
    def values(self):
        return self.learner.estimates.values

    @property
    def truth(self):
        rate, push = self.arrivals_per_hour / 3600, self.impact * self.reach
        from_takers = taker_variance(rate, self.informed, self.informed_move, push)
        return {
            "sigma_bp_per_sqrt_s": math.sqrt(self.sigma**2 + from_takers),
            "arrivals_per_hour": self.arrivals_per_hour,
            "reach_bp": self.reach,
            "adverse_selection_bp": self.informed * self.informed_move + push,
            "adverse_selection_slope": self.impact,
            "informed_fraction": self.informed,
        }

    def run(self, seconds, fresh=True, rest_ns=0):
        for _ in range(seconds):
            self.play_second()
            self.learner.advance(self.now, fresh, rest_ns=rest_ns)
        self.dex.forget_old()
        self.cex.forget_old()
        return self

    def play_second(self):
        rate = 2 * self.arrivals_per_hour / 3600
        at = 0.0
        while rate and (at := at + self.random.expovariate(rate)) < 1:
            self._taker(self.now + to_ns(at))
        self.now += SECOND
        gauss = self.random.gauss
        move = gauss(0, self.sigma)
        self.level += move
        own = math.sqrt(1 - self.correlation**2)
        self.proxy_level += 2 * (self.correlation * move + own * gauss(0, self.sigma))
        speed = math.log(2) / self.premium_half_life
        self.premium += speed * (self.premium_mean - self.premium) + gauss(0, self.premium_sigma)
        self.trail.append(self.level)
        self.show_books(self.now)

    def _taker(self, time):
        side = self.random.choice((BUY, SELL))
        small = self.random.random() < self.at_touch
        reach = 0.05 if small else self.random.expovariate(1 / self.reach)
        for share in (0.5, 1.0):
            price = _price(self.level + self.premium + side * reach * share)
            self.learner.on_trade(Trade(time, DEX, "ALT", time, side, price, 1.0))
        if not small:
            informed = self.random.random() < self.informed
            self.level += side * (informed * self.informed_move + self.impact * reach)
            self.show_books(time)

    def show_books(self, time):
        self.dex.add(time, _price((self.trail[0] if self.lag_s else self.level) + self.premium))
        reference = self.trail[0] if self.cex_lag_s else self.level
        self.cex.add(time, _price(reference if self.correlation == 1 else self.proxy_level))


def _price(level_bp):
    return 20 * math.exp(level_bp * BP)

"""What the model makes of a pair's estimates: the quoting rule, the hedge plan and the gate."""

from typing import Final

from bot.domain.units import SECONDS_PER_HOUR
from bot.engine.config import PairConfig
from bot.engine.state import GateState
from bot.engine.views import Why
from bot.estimators.learner import Learner
from bot.model import gate
from bot.model.cancel import DEFAULT_STALENESS, best_threshold, default_recovery, threshold_floor
from bot.model.hedging import HedgeMarket, HedgePlan, Policy, plan_hedge
from bot.model.quotes import Market, Quoting, risk_per_bp, solve_quotes

# A proxy that moves less than this with the pair offsets nothing.
_LEAST_BETA: Final = 0.05
_LEAST_INFORMED: Final = 1e-6


class Outlook:
    def __init__(self, pair: PairConfig, learner: Learner, state: GateState) -> None:
        self.pair = pair
        self.gate = state
        self.maker_fee_bp = 0.0
        self.taker_fee_bp = 0.0
        self.cex_half_spread_bp = 0.0
        self.requotes_per_second = 0.0
        self.estimates = learner.estimates
        # None until the estimates are enough. A later gap in them leaves the last one standing.
        self.quoting: Quoting | None = None
        self.best_threshold_bp = 0.0
        self.loss_share: float | None = None
        self.loss_share_error: float | None = None
        self._learner = learner
        # Funding pays one side of the hedge and charges the other.
        self._plan_when_long: HedgePlan | None = None
        self._plan_when_short: HedgePlan | None = None

    def plan(self, lots: float) -> HedgePlan | None:
        return self._plan_when_long if lots >= 0 else self._plan_when_short

    def beta(self) -> float:
        """Hedge dollars for each dollar on the DEX; 0.0 where there is nothing to hedge with."""
        if not self.pair.proxy_hedge:
            return 1.0
        beta = self._plan_when_long.beta if self._plan_when_long else 0.0
        return beta if abs(beta) >= _LEAST_BETA else 0.0

    def floor_bp(self) -> float:
        """The least cancel threshold that the request budget can keep up with."""
        sigma = self.estimates.values.sigma_bp_per_sqrt_s or 0.0
        return threshold_floor(sigma * self.burst(), self.requotes_per_second)

    def burst(self) -> float:
        return self.estimates.burst if self.pair.model.sigma_bp_per_sqrt_s is None else 1.0

    def lacks(self) -> Why | None:
        waiting_for = self.estimates.waiting_for
        return Why("learning", f"waiting for {waiting_for}") if waiting_for else None

    def gate_objection(self) -> Why | None:
        if self.gate.open or not self.pair.entry_gate:
            return None
        share, error = self.loss_share, self.loss_share_error
        if share is None or error is None:
            return self.lacks() or Why("learning", "waiting for markouts")
        return Why(
            "gate",
            f"fills would lose {share:.0%} ± {error:.0%} of the half-spread; "
            f"entry needs it clearly under {self.pair.gate_entry:.0%}",
        )

    def update(self) -> None:
        self.estimates = self._learner.estimates
        if self.estimates.waiting_for:
            self.gate.open, self.loss_share, self.loss_share_error = False, None, None
            return
        pinned = self.pair.model
        learned = pinned.reach_bp is None or pinned.adverse_selection_bp is None
        self.quoting = quoting = solve_quotes(self._market(), learned=learned)
        self.best_threshold_bp = self._best_threshold(quoting)
        self._plan_when_long = self._plan(quoting, -1, self._plan_when_long)
        self._plan_when_short = self._plan(quoting, 1, self._plan_when_short)
        self._judge(quoting.bid_depth(0))

    def _market(self) -> Market:
        values, pair = self.estimates.values, self.pair
        return Market(
            sigma=values.sigma_bp_per_sqrt_s or 0.0,
            arrivals=(values.arrivals_per_hour or 0.0) / SECONDS_PER_HOUR,
            reach=values.reach_bp or 0.0,
            alpha=values.adverse_selection_bp or 0.0,
            alpha_slope=values.adverse_selection_slope or 0.0,
            risk=risk_per_bp(pair.risk_aversion, pair.lot_usd),
            fee=self.maker_fee_bp,
        )

    def _best_threshold(self, quoting: Quoting) -> float:
        values, depth = self.estimates.values, quoting.base_depth
        informed = max(values.informed_fraction or 0.0, _LEAST_INFORMED)
        staleness = values.stale_loss_share
        return best_threshold(
            depth=depth,
            informed_fraction=informed,
            # So that the informed account for all that a fresh quote loses.
            informed_move=(quoting.market.alpha_at(depth) + self.maker_fee_bp) / informed,
            recovery=default_recovery(quoting.market.reach),
            staleness=DEFAULT_STALENESS if staleness is None else staleness,
        )

    def _plan(self, quoting: Quoting, hedge_side: int, previous: HedgePlan | None) -> HedgePlan:
        values, proxy = self.estimates.values, self.pair.proxy_hedge
        correlation = (values.hedge_correlation or 0.0) if proxy else 1.0
        side = hedge_side if correlation >= 0 else -hedge_side
        hedge = HedgeMarket(
            cost=self.taker_fee_bp + self.cex_half_spread_bp,
            premium_sigma=values.premium_sigma_bp_per_sqrt_s or 0.0,
            funding_cost=side * (values.hedge_funding_bp_per_hour or 0.0) / SECONDS_PER_HOUR,
            proxy_sigma=(values.hedge_sigma_bp_per_sqrt_s or 0.0) if proxy else None,
            correlation=correlation,
        )
        regime = previous.regime if previous else None
        return plan_hedge(Policy(self.pair.hedge_policy), quoting, hedge, regime)

    def _judge(self, depth: float) -> None:
        markout, state = self._learner.markout_at(depth), self.gate
        if markout is None:
            state.open, self.loss_share, self.loss_share_error = False, None, None
            return
        self.loss_share = share = gate.loss_share(markout.value, self.maker_fee_bp, depth)
        self.loss_share_error = error = markout.error / depth if depth > 0 else 0.0
        entry_edge, exit_edge = self.pair.gate_entry, self.pair.gate_exit
        state.open = gate.is_open(
            state.open, share, error, entry_edge=entry_edge, exit_edge=exit_edge
        )
        state.has_opened = state.has_opened or state.open

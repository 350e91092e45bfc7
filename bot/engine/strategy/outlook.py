"""What the model makes of a pair's estimates: the quoting rule, the hedge plan and the gate."""

from collections.abc import Mapping
from typing import Final

from bot.domain.units import SECONDS_PER_HOUR
from bot.engine.config import PairConfig
from bot.engine.state import GateState
from bot.engine.views import Why
from bot.estimators.learner import Learner
from bot.model import gate
from bot.model.cancel import DEFAULT_STALENESS, best_threshold, threshold_floor, threshold_terms
from bot.model.hedging import HedgeMarket, HedgePlan, Policy, plan_hedge
from bot.model.quotes import Market, Quoting, risk_per_bp, solve_quotes

# A proxy that moves less than this with the pair offsets nothing.
_LEAST_BETA: Final = 0.05


def market_of(values: Mapping[str, float], pair: PairConfig, fee: float) -> Market:
    return Market(
        sigma=values["sigma_bp_per_sqrt_s"],
        arrivals=values["arrivals_per_hour"] / SECONDS_PER_HOUR,
        reach=values["reach_bp"],
        alpha=values["adverse_selection_bp"],
        alpha_slope=values.get("adverse_selection_slope", 0.0),
        risk=risk_per_bp(pair.risk_aversion, pair.lot_usd),
        fee=fee,
    )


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
        values = self.estimates.values.given()
        market = market_of(values, self.pair, self.maker_fee_bp)
        self.quoting = quoting = solve_quotes(market, learned=self.pair.learns_depth)
        informed = values.get("informed_fraction", 0.0)
        staleness = values.get("stale_loss_share", DEFAULT_STALENESS)
        self.best_threshold_bp = best_threshold(**threshold_terms(quoting, informed, staleness))
        self._plan_when_long = self._plan(quoting, -1, self._plan_when_long)
        self._plan_when_short = self._plan(quoting, 1, self._plan_when_short)
        # The skews of a buy and its sale cancel, so the base depth is what fills earn on average.
        self._judge(quoting.base_depth)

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

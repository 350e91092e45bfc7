"""One pair of a configuration, as the model sees it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Final, Self

from bot.domain.errors import BadInputError
from bot.domain.units import SECOND
from bot.engine.config import PairConfig
from bot.engine.strategy.quote_model import market_of
from bot.model.cancel import DEFAULT_STALENESS, threshold_terms
from bot.model.chain import Funding, Performance, evaluate_unhedged
from bot.model.economics import daily_sd_usd, usd_per_day
from bot.model.hedging import HedgeMarket
from bot.model.quotes import Market, Quoting, solve_quotes, taker_variance
from bot.research.backtest import data_flags
from bot.runtime.plan import Plan

_NEEDED: Final = ("sigma_bp_per_sqrt_s", "arrivals_per_hour", "reach_bp", "adverse_selection_bp")
_NEEDED_FOR_PROXY: Final = ("hedge_sigma_bp_per_sqrt_s", "hedge_correlation")
_SAME_IN_SIMULATION: Final = (
    "arrivals_per_hour",
    "reach_bp",
    "informed_fraction",
    "informed_move_bp",
    "premium_sigma_bp_per_sqrt_s",
)
# A pinned value further than this share from the simulation's is pointed out.
_DISAGREEMENT: Final = 0.25
# Inventory is never further out than this many standard deviations.
_INVENTORY_SDS: Final = 9
_MOST_LOTS: Final = 2000


@dataclass(frozen=True, kw_only=True)
class Case:
    pair: PairConfig
    market: Market
    # None with no hedge venue.
    hedge: HedgeMarket | None
    funding: Funding
    # By key of [pairs.X.model]: each value, and where it came from.
    values: Mapping[str, float]
    sources: Mapping[str, str]
    # The pair's equal share of the capital.
    capital_usd: float
    leverage: float
    allowed_drawdown_share: float
    latency_s: float
    notes: tuple[str, ...]

    @property
    def quoting(self) -> Quoting:
        return solve_quotes(self.market, learned=self.pair.learns_depth)

    @property
    def lots(self) -> int:
        """The limit in whole lots, less those that unhedged inventory never reaches."""
        reached = _INVENTORY_SDS * math.sqrt(self.quoting.inventory_variance) + 1
        return round(min(self.pair.max_lots, reached, _MOST_LOTS))

    @property
    def premium_sigma(self) -> float:
        return self.values.get("premium_sigma_bp_per_sqrt_s", 0.0)

    @property
    def informed_fraction(self) -> float:
        return self.values.get("informed_fraction", 0.0)

    @property
    def staleness(self) -> float:
        return self.values.get("stale_loss_share", DEFAULT_STALENESS)

    @property
    def threshold_terms(self) -> dict[str, float]:
        return threshold_terms(self.quoting, self.informed_fraction, self.staleness)

    def varied(self, **market: float) -> Self:
        return replace(self, market=replace(self.market, **market))

    def unhedged(self) -> Performance:
        return evaluate_unhedged(self.quoting, self.lots, self.premium_sigma)

    def daily_usd(self, bp_per_second: float) -> float:
        return usd_per_day(bp_per_second, self.pair.lot_usd)

    def daily_sd_usd(self, performance: Performance) -> float:
        return daily_sd_usd(performance.variance, self.pair.lot_usd)


def cases(plan: Plan) -> list[Case]:
    return [_case(plan, pair) for pair in plan.engine.pairs]


def _case(plan: Plan, pair: PairConfig) -> Case:
    engine, latency_s = plan.engine, plan.venues[pair.quote_venue].quote_latency_ns / SECOND
    simulation = dict(plan.simulations.get(pair.name, ()))
    simulated = _simulated_values(simulation, latency_s) if "reach_bp" in simulation else {}
    pinned = pair.model.given()
    layers = {"warm start": pair.warm_start.given(), "simulation": simulated, "pinned": pinned}
    values = {key: value for layer in layers.values() for key, value in layer.items()}
    needed = _NEEDED + (_NEEDED_FOR_PROXY if pair.proxy_hedge else ())
    if missing := [key for key in needed if key not in values]:
        flags = f"{data_flags(pair.hedge_venues)} --out DIR" if pair.proxy_hedge else "--out DIR"
        who = f"the universe's market {pair.name}" if engine.universe else f"pair {pair.name}"
        table = "universe.defaults" if engine.universe else f"pairs.{pair.name}"
        raise BadInputError(
            f"{plan.source or 'the configuration'}: {who} has no {', '.join(missing)}. "
            f"Analyze the configuration that `perpmaker calibrate {flags}` writes, or give them "
            f"under [{table}.model]."
        )
    hedge = None
    if pair.hedge_venues:
        hedge = HedgeMarket(
            cost=min(engine.venues[venue].taker_fee_bp for venue in pair.hedge_venues)
            + simulation.get("cex_spread_bp", 0.0) / 2,
            premium_sigma=values.get("premium_sigma_bp_per_sqrt_s", 0.0),
            proxy_sigma=values["hedge_sigma_bp_per_sqrt_s"] if pair.proxy_hedge else None,
            correlation=values["hedge_correlation"] if pair.proxy_hedge else 1.0,
        )
    return Case(
        pair=pair,
        market=market_of(values, pair, engine.venues[pair.quote_venue].maker_fee_bp),
        hedge=hedge,
        funding=Funding(
            values.get("funding_bp_per_hour", 0.0) / 3600,
            values.get("hedge_funding_bp_per_hour", 0.0) / 3600,
        ),
        values=values,
        sources={key: source for source, layer in layers.items() for key in layer},
        capital_usd=engine.capital_usd / len(engine.pairs),
        leverage=engine.leverage,
        allowed_drawdown_share=engine.max_drawdown_usd / engine.capital_usd,
        latency_s=latency_s,
        notes=(*_defaults_note(plan, pair), *_notes(pair, simulation, simulated, pinned)),
    )


def _simulated_values(simulation: Mapping[str, Any], latency_s: float) -> dict[str, float]:
    """What a perfect estimator would find on the simulated market as it starts."""
    values = {key: simulation[key] for key in _SAME_IN_SIMULATION}
    informed, move = values["informed_fraction"], values["informed_move_bp"]
    impact, own_sigma = simulation["impact_per_reach"], simulation["sigma_bp_per_sqrt_s"]
    pushed = impact * values["reach_bp"]
    from_takers = taker_variance(values["arrivals_per_hour"] / 3600, informed, move, pushed)
    sigma = math.sqrt(own_sigma**2 + from_takers)
    alpha = informed * move + pushed
    if simulation["arbitrageurs"] and simulation["arbitrageur_latency_ms"] / 1000 < latency_s:
        alpha += (1 - informed) * DEFAULT_STALENESS * own_sigma * math.sqrt(latency_s)
    values |= {
        "sigma_bp_per_sqrt_s": sigma,
        "adverse_selection_bp": alpha,
        "adverse_selection_slope": impact,
        "funding_bp_per_hour": simulation["dex_funding_bp_per_hour"],
        "hedge_funding_bp_per_hour": simulation["cex_funding_bp_per_hour"],
    }
    if simulation["proxy_price"] is not None:
        proxy_sigma = simulation["proxy_sigma_bp_per_sqrt_s"]
        scale = proxy_sigma / own_sigma if own_sigma and proxy_sigma is not None else 1.0
        values["hedge_sigma_bp_per_sqrt_s"] = scale * sigma
        values["hedge_correlation"] = simulation["proxy_correlation"]
    return values


def _defaults_note(plan: Plan, pair: PairConfig) -> list[str]:
    """With no simulation table, the simulator's defaults could pass for a real market."""
    simulation = plan.simulations.get(pair.name)
    unpinned = [key for key in _NEEDED if key not in pair.model.given()]
    if simulation is None or simulation.model_fields_set or not unpinned:
        return []
    return [
        f"These figures are for a made-up market: the simulator's defaults stand in for "
        f"{', '.join(unpinned)}. For a real one, analyze what `perpmaker calibrate --out` writes."
    ]


def _notes(
    pair: PairConfig,
    simulation: Mapping[str, Any],
    simulated: Mapping[str, float],
    pinned: Mapping[str, float],
) -> list[str]:
    notes = [
        f"{key} is pinned at {pinned[key]:g}, which these figures believe; "
        f"the simulated market has {simulated[key]:.3g}."
        for key in _NEEDED
        if key in pinned
        and key in simulated
        and abs(pinned[key] - simulated[key]) > _DISAGREEMENT * abs(simulated[key])
    ]
    if simulation.get("changes"):
        notes.append("The simulated market changes later on; these figures are for how it starts.")
    if pair.plugins:
        notes.append("These figures are for the built-in strategy and hedging, with no plug-in.")
    if pair.strategy not in ("surface", "optimal"):
        notes.append(f"These figures are for the optimal strategy, not for {pair.strategy}.")
    return notes

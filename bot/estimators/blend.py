"""Which value is used for each key: pinned, learned or the warm start's."""

from typing import Final

from bot.estimators.centre import CLOSING_S, LEAST_GAPS
from bot.estimators.estimates import Estimates, ModelValues
from bot.estimators.flow import FlowFit
from bot.estimators.informed import InformedFit
from bot.estimators.knowledge import Knowledge
from bot.estimators.volatility import LEAST_RETURNS, RETURN_S

_FLOW_KEYS: Final = (
    "arrivals_per_hour",
    "reach_bp",
    "adverse_selection_bp",
    "adverse_selection_slope",
)
_TAKER_KEYS: Final = (*_FLOW_KEYS, "informed_fraction", "informed_move_bp")
_FUNDING_KEYS: Final = ("funding_bp_per_hour", "hedge_funding_bp_per_hour")
# A warm start is taken to be worth this much evidence, and gives way to more.
_WARM_TAKERS: Final = 1_000
_WARM_SECONDS: Final = 600


def blend(
    knowledge: Knowledge,
    flow: FlowFit | None,
    informed: InformedFit | None,
    *,
    pinned: ModelValues,
    warm_start: ModelValues,
    referenced: bool,
    proxy: bool,
) -> Estimates:
    given = _standing(warm_start, knowledge) | pinned.given()
    if not referenced:
        given["centre_weight"] = 0.0
    if "adverse_selection_bp" in given and flow is None:
        given.setdefault("adverse_selection_slope", 0.0)
    learned = {k: v for k, v in knowledge.measure(flow, informed).items() if k not in given}
    # What could not be learned after all keeps its warm start, unless the flow has changed since.
    fallback = {} if knowledge.flow.changes else warm_start.given()
    values = fallback | {key: measured.value for key, measured in learned.items()} | given
    return Estimates(
        values=ModelValues(**values),
        errors={key: measured.error for key, measured in learned.items()},
        waiting_for=_waiting_for(values, knowledge, proxy=proxy),
        burst=knowledge.prices.volatility.burst(),
        informed_interval=informed.interval
        if informed and "informed_fraction" in learned
        else None,
        takers=int(knowledge.flow.slow.takers),
    )


def given_markout(estimates: Estimates, depth: float) -> float | None:
    """α at this depth, where α₀ is pinned or from the warm start."""
    values = estimates.values
    if values.adverse_selection_bp is None or "adverse_selection_bp" in estimates.errors:
        return None
    return values.adverse_selection_bp + (values.adverse_selection_slope or 0.0) * max(depth, 0.0)


def _standing(warm_start: ModelValues, knowledge: Knowledge) -> dict[str, float]:
    """The warm start's values that still outweigh what has been learned."""
    few_takers = knowledge.flow.takers < _WARM_TAKERS and not knowledge.flow.changes
    few_prices = knowledge.prices.volatility.usual.weight < _WARM_SECONDS
    return {
        key: value
        for key, value in warm_start.given().items()
        if key not in _FUNDING_KEYS and (few_takers if key in _TAKER_KEYS else few_prices)
    }


def _waiting_for(values: dict[str, float], knowledge: Knowledge, *, proxy: bool) -> str:
    prices, lacks = knowledge.prices, []
    if any(key not in values for key in _FLOW_KEYS):
        lacks.append(knowledge.flow.lack())
    needed = ["sigma_bp_per_sqrt_s"]
    if proxy:
        needed += ["hedge_sigma_bp_per_sqrt_s", "hedge_correlation"]
    seconds = 0
    if any(key not in values for key in needed):
        seconds = RETURN_S + LEAST_RETURNS
    elif "centre_weight" not in values:
        seconds = CLOSING_S + LEAST_GAPS
    if seconds:
        seen = min(int(prices.volatility.usual.weight), seconds - 1)
        lacks.append(f"seconds of prices: {seen} of {seconds}")
    return "; ".join(lacks)

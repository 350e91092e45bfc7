"""What the estimators are told, and what they tell the strategy."""

from msgspec import Struct, field
from msgspec.structs import asdict


class ModelValues(Struct, frozen=True, kw_only=True):
    """The keys of [pairs.X.model]. None is a value that is not given, or not known yet."""

    sigma_bp_per_sqrt_s: float | None = None
    arrivals_per_hour: float | None = None
    reach_bp: float | None = None
    adverse_selection_bp: float | None = None
    adverse_selection_slope: float | None = None
    centre_weight: float | None = None
    informed_fraction: float | None = None
    informed_move_bp: float | None = None
    # The share of a move since pricing that a fill on the stale quote loses: c.
    stale_loss_share: float | None = None
    premium_mean_bp: float | None = None
    premium_sigma_bp_per_sqrt_s: float | None = None
    premium_half_life_s: float | None = None
    funding_bp_per_hour: float | None = None
    hedge_funding_bp_per_hour: float | None = None
    hedge_sigma_bp_per_sqrt_s: float | None = None
    hedge_correlation: float | None = None

    def given(self) -> dict[str, float]:
        return {key: value for key, value in asdict(self).items() if value is not None}


class Estimates(Struct, frozen=True, kw_only=True):
    # Pinned where given, else learned, else from the warm start. All that quoting needs (σ, Λ,
    # 1/k, α₀, α₁ and w) is there whenever `waiting_for` is empty.
    values: ModelValues
    # Standard errors of the learned values, by key.
    errors: dict[str, float] = field(default_factory=dict)
    # For the operator, such as "takers: 37 of 100".
    waiting_for: str = ""
    # Fast volatility over slow, where the excess is beyond chance; else 1.
    burst: float = 1.0
    informed_interval: tuple[float, float] | None = None
    takers: int = 0

"""The limit on the whole account's net exposure: twenty long alts are one position."""

import math
from typing import Final

from bot.domain.sides import BUY, SELL, Side
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.risk.limits import QuoteLimits

# Prices move a position that stands at the limit. This much beyond it is not hedged.
_DRIFT: Final = 0.02
_NO_ROOM: Final = Cause(
    ReasonCode.ACCOUNT_NET_LIMIT, "the account's net exposure has no room for more"
)


class AccountNet:
    """A pair claims room before it quotes, so the limit holds even if every quote fills at once.

    Each pair speaks in its own dollars. Towards the limit they count times its beta.
    """

    def __init__(self) -> None:
        self.limit_usd = math.inf
        # By pair: its net exposure now, and once its hedges in flight have filled.
        self._nets: dict[str, tuple[float, float]] = {}
        self._claims: dict[Side, dict[str, float]] = {BUY: {}, SELL: {}}
        self._betas: dict[str, float] = {}

    @property
    def net_usd(self) -> float:
        return sum(net * self.beta(pair) for pair, (net, _) in self._nets.items())

    @property
    def expected_usd(self) -> float:
        """The net once the hedges in flight have filled."""
        return sum(expected * self.beta(pair) for pair, (_, expected) in self._nets.items())

    def configure(self, limit_usd: float | None) -> None:
        self.limit_usd = limit_usd or math.inf

    def beta(self, pair: str) -> float:
        return self._betas.get(pair, 1.0)

    def weigh(self, betas: dict[str, float]) -> None:
        self._betas = betas

    def note(self, pair: str, net_usd: float, expected_usd: float) -> None:
        self._nets[pair] = (net_usd, expected_usd)

    def forget(self, pair: str) -> None:
        self._nets.pop(pair, None)
        for claims in self._claims.values():
            claims.pop(pair, None)

    def claim_for_quotes(
        self, pair: str, limits: QuoteLimits, levels: int, buying: float, selling: float
    ) -> QuoteLimits:
        """`limits`, within the room that is granted. The last two are the working coins."""
        price, granted = limits.price, []
        for side, working in ((BUY, buying), (SELL, selling)):
            wanted_usd = min(levels * limits.order_usd, max(limits.of(side).room(price), 0) * price)
            usd = self.claim(pair, side, wanted_usd, working * price)
            granted.append(usd / price if wanted_usd else math.inf)
        return limits.within(granted[0], granted[1], _NO_ROOM)

    def claim(self, pair: str, side: Side, wanted_usd: float, working_usd: float) -> float:
        """The room for this pair's orders. Those already out keep theirs until they are settled."""
        claims = self._claims[side]
        claims[pair] = 0.0
        # With twice the room a quote can be replaced before the old one is gone.
        beta = self.beta(pair)
        asked = max(wanted_usd, min(2 * wanted_usd, self.limit_usd / len(self._nets) / beta))
        granted = min(asked, max(self._free_usd(side), 0.0) / beta)
        claims[pair] = max(granted, working_usd)
        return granted

    def is_overclaimed(self) -> bool:
        if self.limit_usd == math.inf:
            return False
        return min(self._free_usd(BUY), self._free_usd(SELL)) < -_DRIFT * self.limit_usd

    def excess_usd(self) -> float:
        """Signed, and not counting what hedges in flight will remove."""
        if self.limit_usd == math.inf:
            return 0.0
        net = self.expected_usd
        excess = abs(net) - self.limit_usd
        return math.copysign(excess, net) if excess > _DRIFT * self.limit_usd else 0.0

    def _free_usd(self, side: Side) -> float:
        nets = self._nets.items()
        net = sum(max(side * now, side * soon) * self.beta(pair) for pair, (now, soon) in nets)
        claimed = sum(usd * self.beta(pair) for pair, usd in self._claims[side].items())
        return self.limit_usd - net - claimed

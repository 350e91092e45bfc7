"""One hedge for all markets, held on the hedge venues of the pairs in `risk.hedge_with`.

No position is marked as the account's. A carrier's net exposure counts as its hedge as far as it
offsets the other markets, so the hedge follows from the positions alone, after a restart too.
"""

import math
from typing import Final, NamedTuple

from bot.domain.sides import BUY, SELL, Side
from bot.domain.units import NEVER, SECOND
from bot.engine.config import EngineConfig
from bot.engine.context import Context, Deferred
from bot.engine.execution.hedger import Hedger
from bot.engine.portfolio.controls import FLATTENS
from bot.engine.portfolio.ledger import Ledger
from bot.engine.reasons import Cause, ReasonCode
from bot.engine.risk.account_net import AccountNet
from bot.engine.risk.exposure import Carry

# Prices and betas move an exposure that stands at the band's edge. This much more is not hedged.
_DRIFT: Final = 0.1
_ALERT_AFTER_NS: Final = 5 * SECOND
OWED: Final = Cause(ReasonCode.HEDGE_DOWN, "cannot hedge: no pair of risk.hedge_with takes more")


class Holding(NamedTuple):
    """One market's net exposure, in its own dollars."""

    # The least and the most that it may prove to be, once its orders in flight are settled.
    low: float
    high: float
    # The rest is for a carrier.
    carried: float = 0.0
    is_able: bool = False
    # It has a hedge of its own to make and cannot, so the others offset it like any market.
    is_stranded: bool = False


class Member(NamedTuple):
    ledger: Ledger
    hedger: Hedger | None
    review: Deferred


class AccountHedge:
    """Sums are in dollars times beta. What is in doubt neither adds to the hedge nor undoes it."""

    def __init__(self, net: AccountNet, context: Context) -> None:
        # None while the account has no hedge.
        self.band_usd: float | None = None
        # The side that adds to an exposure which is overdue for its hedge.
        self.blocked: Side | None = None
        # An addition leaves a carrier's account this far from liquidation.
        self.least_distance = 0.0
        self._net = net
        self._context = context
        # By carrier: the most that it may hold for the account.
        self._most_usd: dict[str, float] = {}
        self._members: dict[str, Member] = {}
        self._holdings: dict[str, Holding] = {}
        self._owed_since = NEVER

    @property
    def hedge_usd(self) -> float:
        return sum((h.carried * self._net.beta(name) for name, h in self._holdings.items()), 0.0)

    def configure(self, config: EngineConfig) -> None:
        """Each market then notes its holding anew."""
        names = config.risk.hedge_with
        self.band_usd = config.hedge_band_usd if names else None
        self._most_usd = {p.name: p.max_position_usd for p in config.pairs if p.name in names}
        self.least_distance = config.risk.margin_warn_distance
        self._members, self._holdings = {}, {}
        if not names:
            self.blocked, self._owed_since = None, NEVER

    def note(self, pair: str, member: Member, holding: Holding) -> None:
        if holding != self._holdings.get(pair):
            self._members[pair], self._holdings[pair] = member, holding
            self._wake_carriers(but=pair)

    def forget(self, pair: str) -> None:
        self._members.pop(pair, None)
        self._holdings.pop(pair, None)

    def is_covering_a_flatten(self) -> bool:
        return any(n not in self._most_usd and self._is_flattening(n) for n in self._members)

    def is_closing_down(self) -> bool:
        """Markets are being flattened, and none is left to quote."""
        is_held = all(member.ledger.controls.hold for member in self._members.values())
        return is_held and self.is_covering_a_flatten()

    def is_owed(self) -> bool:
        return abs(self._excess_usd(self._holdings)) > self._least_order_usd()

    def carry(self, pair: str, price: float) -> Carry:
        """The net position of this carrier that may be offsetting the others."""
        usd_per_coin = self._net.beta(pair) * price
        if not usd_per_coin:
            return Carry(0.0, 0.0)
        short, long = (self._uncovered(pair, side, is_sure=False) for side in (SELL, BUY))
        return Carry(-short / usd_per_coin, long / usd_per_coin)

    def due(self, pair: str, holding: Holding) -> float:
        """The coins that this carrier is to trade now, given what it holds."""
        holdings = self._holdings | {pair: holding}
        usd = self._excess_usd(holdings)
        if not usd or not holding.is_able:
            return 0.0
        side = BUY if usd > 0 else SELL
        offers = []
        for name in self._most_usd:
            if name in holdings and holdings[name].is_able:
                coins, cost_bp = self._offer(name, holdings[name], side, abs(usd))
                if coins:
                    # Reducing an exposure leaves no basis, and saves closing it later.
                    offers.append((_ahead(holdings[name], side) >= 0, cost_bp, name, coins))
        return min(offers)[3] if offers and min(offers)[2] == pair else 0.0

    def on_second(self) -> None:
        if self.band_usd is None:
            return
        # By the books, so that a doubt which holds the hedge back also stops the quotes.
        now, usd = self._context.now, self._back_to_band(self._net.expected_usd)
        is_owed = abs(usd) > self._least_order_usd()
        self._owed_since = min(self._owed_since, now) if is_owed else NEVER
        blocked = (SELL if usd > 0 else BUY) if now > self._owed_since else None
        if blocked is not self.blocked:
            self.blocked = blocked
            for member in self._members.values():
                member.review.ask()
        if now - self._owed_since > _ALERT_AFTER_NS:
            detail = (
                f"${abs(usd):,.0f} of the account's exposure waits for its hedge: each pair of "
                "risk.hedge_with is in trouble, flattened, short of margin or at its max_lots, "
                "or a position is in doubt"
            )
            self._context.alert(ReasonCode.HEDGE_DOWN, detail)
        self._wake_carriers(but="")

    def _wake_carriers(self, *, but: str) -> None:
        for name in self._most_usd:
            if name != but and name in self._members:
                self._members[name].review.ask()

    def _excess_usd(self, holdings: dict[str, Holding]) -> float:
        """The signed trade that is due however each doubt is settled."""
        low = sum(each.low * self._net.beta(name) for name, each in holdings.items())
        high = sum(each.high * self._net.beta(name) for name, each in holdings.items())
        return self._back_to_band(min(max(low, 0.0), high))

    def _back_to_band(self, net_usd: float) -> float:
        band = self.band_usd or 0.0
        return math.copysign(band, net_usd) - net_usd if abs(net_usd) > band * (1 + _DRIFT) else 0.0

    def _is_flattening(self, pair: str) -> bool:
        return pair in self._members and self._members[pair].ledger.controls.hold in FLATTENS

    def _uncovered(self, pair: str, side: Side, *, is_sure: bool) -> float:
        """What the other markets leave for a position of `pair` on this side to offset."""
        usd, is_leaving = 0.0, self._is_flattening(pair)
        for name, holding in self._holdings.items():
            if name != pair:
                along = _ahead(holding, side) if is_sure else -_ahead(holding, side.opposite)
                # Two carriers must not hold each other up: each takes its own exposure off.
                is_covered = holding.is_stranded or name not in self._most_usd
                # One that is being flattened stays only for those that are being flattened too.
                if along > 0 or (is_covered and (not is_leaving or self._is_flattening(name))):
                    usd -= along * self._net.beta(name)
        return max(usd, 0.0)

    def _offer(self, pair: str, holding: Holding, side: Side, usd: float) -> tuple[float, float]:
        """The coins that a carrier can trade towards this, and their cost for a dollar of beta."""
        member, beta = self._members.get(pair), self._net.beta(pair)
        if member is None or member.hedger is None or not (price := _price(member.ledger)):
            return 0.0, math.inf
        most_usd = min(self._uncovered(pair, side, is_sure=True) / beta, self._most_usd[pair])
        wanted_usd = max(min(usd / beta, most_usd - _ahead(holding, side)), 0.0)
        coins, cost_bp = member.hedger.offer(side * wanted_usd / price, self.least_distance)
        return coins, cost_bp / beta

    def _least_order_usd(self) -> float:
        sizes = [
            member.hedger.least_coins() * _price(member.ledger) * self._net.beta(name)
            for name, member in self._members.items()
            if member.hedger is not None and self._holdings[name].is_able
        ]
        return min(sizes) if sizes else 0.0


def _ahead(holding: Holding, side: Side) -> float:
    """The furthest that the exposure may lie to this side."""
    return holding.high if side is BUY else -holding.low


def _price(ledger: Ledger) -> float:
    return ledger.quoted.mark or ledger.hedge_mark

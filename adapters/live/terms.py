"""An account whose markets are each examined, set up and watched on their own terms.

A few are set up during the start. More are set up behind it, and none is quoted until it is ready.
"""

import asyncio
from abc import abstractmethod
from collections.abc import Awaitable, Coroutine, Sequence
from decimal import Decimal
from functools import cached_property
from math import ceil
from time import monotonic
from typing import Any, ClassVar, Final, NamedTuple

from adapters.live import findings
from adapters.live.account import Account, Cap
from adapters.live.caps import Bracket, cap_at, fitting_leverage
from adapters.live.client import FEW_MARKETS
from adapters.live.contract import Action
from adapters.live.failures import (
    FAILURES,
    NoAnswerError,
    RefusedError,
    UnfitAccountError,
    VenueError,
    as_venue_error,
)
from adapters.live.feed import C
from adapters.live.http import HttpRequest
from adapters.live.markets import Market
from adapters.live.settings import table_of
from adapters.live.tasks import at_most
from adapters.live.values import Json
from bot.domain.commands import Place
from bot.domain.events import Reason
from bot.domain.units import SECOND, ZERO
from bot.ports import Finding

# How long a reply is awaited after its order has lapsed.
_LATE_REPLY_S: Final = 2.0


class Terms(NamedTuple):
    # Zero where the venue does not say, and None where there is none to set.
    leverage: float | None
    brackets: Sequence[Bracket]
    isolated: bool
    # A lower cap that is this account's own, at this leverage.
    most_usd: float | None = None
    # Where the position mode is chosen market by market.
    two_sided: bool = False
    # Where the venue has one limit for a market, and no brackets.
    most_leverage: float | None = None


class TermsAccount(Account[C]):
    # The venue's codes for a position over its bracket, for a market that takes no more from this
    # account for now, and for one that needs something of the user first.
    bracket_codes: ClassVar[Sequence[int]]
    full_codes: ClassVar[Sequence[int]]
    forbidden_codes: ClassVar[Sequence[int]]
    # What the owner must do about an account that shows no balance.
    no_balance_cure: ClassVar[str]
    review_every_s: ClassVar[float] = 120.0
    # After a refusal or a failure the next review comes this soon, and no sooner.
    retry_after_s: ClassVar[float] = 5.0
    # No venue says when a full market has room again.
    full_for_s: ClassVar[float] = 600.0
    adds_markets = True

    def __init__(self, client: C, identity: str) -> None:
        super().__init__(client, identity)
        self.terms: dict[str, Terms] = {}
        self.leverages: dict[str, float] = {}
        self._open_to_us: set[str] = set()
        self._full_until: dict[str, float] = {}
        self._last_refused = ""
        self._review_due = asyncio.Event()

    @abstractmethod
    async def examine_account(self) -> list[Finding]:
        """What holds for all markets."""

    @abstractmethod
    async def load_terms(self) -> None:
        """Reads what one request tells of all markets."""

    @abstractmethod
    async def fetch_terms(self, market: Market) -> Terms:
        """After `load_terms`."""

    @abstractmethod
    async def try_order(self, market: Market) -> None:
        """Has the venue check an order that it does not place."""

    @abstractmethod
    async def set_leverage(self, market: Market, leverage: int) -> None: ...

    @abstractmethod
    async def read_funds(self) -> tuple[Decimal, Decimal] | None:
        """Returns the equity and the free margin, or None if the venue leaves them blank."""

    async def fetch_funds(self) -> tuple[Decimal, Decimal]:
        """An emergency closes positions even where the venue does not give the funds."""
        if (funds := await self.read_funds()) or self.context.emergency:
            return funds or (ZERO, ZERO)
        detail = "gives no balance: the account has no funds, or is of another type"
        raise UnfitAccountError(detail, self.no_balance_cure)

    @property
    def currencies(self) -> set[str]:
        return {market.currency for market in self.by_id.values()}

    @property
    def only_symbol(self) -> dict[str, str]:
        """The narrowest filter that covers our markets, since a request names one or none."""
        return {"symbol": next(iter(self.by_id))} if len(self.by_id) == 1 else {}

    @cached_property
    def has_few_markets(self) -> bool:
        return len(self.client.traded_markets) == len(self.client.markets) <= FEW_MARKETS

    # Examining.

    async def examine(self) -> list[Finding]:
        found = await self.examine_account() + self._examine_link()
        await self.load_terms()
        for market in self.client.markets.values():
            found += await self._examine_market(market)
        return list(dict.fromkeys(found))

    def _examine_link(self) -> list[Finding]:
        round_trip_s, window_ms = (
            self.client.round_trip_ns / SECOND,
            self.context.settings.immediate_window_ms,
        )
        return (
            [findings.link(table_of(self.leg), round_trip_s, window_ms)] if self.is_prompt else []
        )

    async def _examine_market(self, market: Market) -> list[Finding]:
        pair, wanted = market.pair, self.context.leverage
        self.terms[pair] = terms = await self.fetch_terms(market)
        most = max(
            (each.leverage for each in terms.brackets), default=terms.most_leverage or wanted
        )
        self.leverages[pair] = current = most if terms.leverage is None else terms.leverage
        allowed = self.context.settings.allow_isolated
        found = [
            findings.margin_mode(pair, cross=not terms.isolated, allowed=allowed),
            findings.leverage(pair, wanted, current, most),
        ]
        if terms.two_sided:
            found.append(findings.position_mode(one_way=False))
        if terms.brackets and wanted <= most:
            leverage, needed = self._fitting(market), self.context.max_positions_usd.get(pair, 0)
            found.append(findings.cap(pair, leverage, cap_at(terms.brackets, leverage), needed))
        return found + await self._examine_access_to(market)

    async def _examine_access_to(self, market: Market) -> list[Finding]:
        """A test order may be refused for many a reason that a real one would not meet."""
        if market.pair in self._open_to_us:
            return []
        try:
            await self.try_order(market)
        except RefusedError as refused:
            if refused.code in self.forbidden_codes:
                return [findings.forbidden(market, str(refused))]
            if refused.reason in (Reason.RATE_LIMIT, Reason.UNAVAILABLE, Reason.CLOCK):
                raise
        self._open_to_us.add(market.pair)
        return []

    # Setting up.

    async def prepare(self) -> None:
        few, markets = self.has_few_markets, self.client.markets.values()
        found = await self.examine() if few else await self.examine_account() + self._examine_link()
        self.admit(found + await self.examine_key())
        for market in markets:
            if few:
                await self._fit(market)
            else:
                self.take_market(market)
        await self.stream.open()

    def take_market(self, market: Market) -> None:
        self.report_cap(market.pair, "terms", Cap(0, "it is still being set up"))

    def _fitting(self, market: Market) -> float:
        terms, wanted = self.terms[market.pair], self.context.leverage
        if terms.leverage is None:
            return ceil(wanted)
        # An isolated position gets only the margin that its leverage asks for.
        current = ceil(wanted) if terms.isolated else terms.leverage
        needed_usd = self.context.max_positions_usd.get(market.pair, 0)
        return fitting_leverage(terms.brackets, current, wanted, needed_usd)

    async def _fit(self, market: Market) -> None:
        terms, leverage = self.terms[market.pair], self._fitting(market)
        caps = [terms.most_usd]
        if terms.leverage is not None and leverage != terms.leverage:
            try:
                await self.set_leverage(market, ceil(leverage))
                caps = []
            except RefusedError as refused:
                # A lower leverage can need more margin than is free. The cap then stays.
                if leverage > terms.leverage or refused.retry_after_s:
                    raise
                leverage = terms.leverage
        self.leverages[market.pair] = leverage
        caps += [cap_at(terms.brackets, leverage)] if terms.brackets else []
        most_usd = min((each for each in caps if each is not None), default=None)
        self.report_cap(market.pair, "terms", Cap(most_usd, f"the venue's limit at {leverage:g}x"))

    # Watching.

    def upkeep(self) -> list[Coroutine[Any, Any, None]]:
        return [self._watch_terms()]

    def review_soon(self) -> None:
        self._review_due.set()

    async def _watch_terms(self) -> None:
        if not self.has_few_markets:
            self.review_soon()
        while True:
            await at_most(self.review_every_s, self._review_due.wait())
            self._review_due.clear()
            await self.client.host.silence_over()
            try:
                await self.load_terms()
            except FAILURES:
                self.review_soon()
            else:
                markets = self.client.traded_markets
                for market in sorted(markets, key=lambda each: each.pair != self._last_refused):
                    await self._review(market)
            await asyncio.sleep(self.retry_after_s)

    async def _review(self, market: Market) -> None:
        pair = market.pair
        await self.client.host.silence_over()
        try:
            found = await self._examine_market(market)
            self.client.announce(market, only_changes=True)
            if failed := next((each for each in found if each.verdict == "failed"), None):
                self.report_cap(pair, "terms", Cap(0, f"{failed.detail}. {failed.cure}"))
            else:
                await self._fit(market)
        except FAILURES as error:
            # What was known stands. A market that is not yet set up stays out, and says why.
            if self.caps[pair]["terms"].most_usd == 0:
                cause = as_venue_error(error)
                self.report_cap(pair, "terms", Cap(0, f"its set-up failed: the venue {cause}"))
                if not isinstance(error, RefusedError) or not error.code or error.retry_after_s:
                    self.review_soon()
        if monotonic() > self._full_until.get(pair, 0):
            self.report_cap(pair, "refusal", Cap(None))

    # Orders.

    def send_promptly(self, request: HttpRequest) -> Awaitable[Json]:
        """Sends an immediate order that has just been signed for the short window.

        It is signed before it has a connection, so that any wait for one counts against its life.
        """
        return self._within_lifetime(self.client.send(lambda: request))

    async def _within_lifetime(self, reply: Awaitable[Json]) -> Json:
        try:
            async with asyncio.timeout(self.context.settings.immediate_lifetime_s + _LATE_REPLY_S):
                return await reply
        except TimeoutError:
            raise NoAnswerError("gave no answer in the order's lifetime") from None
        except RefusedError as refused:
            if refused.reason is not Reason.CLOCK:
                raise
            window_ms = self.context.settings.immediate_window_ms
            cure = f"raise {table_of(self.leg)}.immediate_window_ms from {window_ms}"
            detail = f"{refused}. If that recurs the link is too slow: {cure}"
            raise RefusedError(Reason.CLOCK, detail, code=refused.code) from None

    def on_verdict(self, action: Action, verdict: VenueError | None, sent_at: float) -> None:
        super().on_verdict(action, verdict, sent_at)
        if isinstance(action, Place) and isinstance(verdict, RefusedError):
            self._learn_from(self.client.markets[action.pair], verdict)

    def _learn_from(self, market: Market, refused: RefusedError) -> None:
        pair, detail = market.pair, f"the venue {refused}"
        if refused.code in self.bracket_codes:
            self._last_refused = pair
            self.review_soon()
        elif refused.code in (*self.full_codes, *self.forbidden_codes):
            if refused.code in self.forbidden_codes:
                self._open_to_us.discard(pair)
                detail += f". {findings.forbidden(market, '').cure}"
            self._full_until[pair] = monotonic() + self.full_for_s
            self.report_cap(pair, "refusal", Cap(0, detail))

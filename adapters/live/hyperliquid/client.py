"""Hyperliquid's reads and market rules."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Final

import msgspec
from pydantic import Field

from adapters.live.client import Client
from adapters.live.failures import UNREADABLE
from adapters.live.http import JSON, HttpRequest
from adapters.live.hyperliquid import builders
from adapters.live.markets import Market
from adapters.live.settings import Origins, WalletSettings
from adapters.live.values import Json, amount, grid, nanoseconds, positive
from bot.domain.events import LagReported
from bot.domain.instrument import Instrument
from bot.domain.limits import RateLimit
from bot.domain.units import MILLISECOND, SECOND
from bot.ports import Finding, Listing, LiveContext

SOCKET_PATH: Final = "/ws"
PING: Final = {"method": "ping"}
# Of most reads; a few small ones weigh 2.
READ_WEIGHT: Final = 20
# A history weighs one more for each twenty rows. This allows for a hundred.
HISTORY_WEIGHT: Final = READ_WEIGHT + 5

_START_WEIGHTS: Final = {
    "exchange": 1,
    **dict.fromkeys(("exchangeStatus", "clearinghouseState", "spotClearinghouseState"), 2),
    "orderStatus": 2,
    "userRole": 60,
}
_MOST_DECIMALS: Final = 6
# The engine pulls its quotes at twice this lag, and returns below it.
LATE_NS: Final = SECOND


class HyperliquidSettings(WalletSettings):
    vault_address: str | None = Field(
        None, pattern=r"^0x[0-9a-fA-F]{40}$", description="The sub-account or vault to trade for."
    )
    amend: bool = Field(
        True, description="Move a quote in one action. If false: cancel, and place."
    )
    builder: str = Field(
        "",
        pattern=r"^\w{0,32}$",
        description="For `scan`: list this builder's markets, such as `xyz`, and not the venue's.",
    )


def subscription(kind: str, **subject: object) -> Json:
    return {"method": "subscribe", "subscription": {"type": kind, **subject}}


class HyperliquidClient(Client):
    name = "hyperliquid"
    title = "Hyperliquid"
    main = Origins("https://api.hyperliquid.xyz", "wss://api.hyperliquid.xyz")
    test = Origins("https://api.hyperliquid-testnet.xyz", "wss://api.hyperliquid-testnet.xyz")
    base_fees_bp = (1.5, 4.5)
    start_limit = RateLimit("weight", 600, 60, {})
    start_weights = _START_WEIGHTS
    usual_weight = READ_WEIGHT

    def __init__(self, context: LiveContext) -> None:
        super().__init__(context)
        # An emergency's account puts another way here, which goes round a 429.
        self.read: Callable[[Json], Awaitable[Json]] = self._read
        # How far the chain's time is behind ours.
        self.lag_ns = 0
        # Set once a nonce has been refused as too high. Cancels must pass, whoever is wrong.
        self.signs_by_chain = False
        # The exchanges that the symbols are on, and the names of their collateral by its number.
        self.dexes = [builders.OWN]
        self._tokens = {0: "USDC"}

    async def start(self) -> None:
        names = {builders.builder_of(symbol) for symbol in self.context.symbols.values()}
        self.dexes = await builders.find(
            self.info, names or {self.context.settings.builder.lower()}
        )
        await super().start()

    def info(self, kind: str, **params: object) -> Awaitable[Json]:
        return self.read({"type": kind, **params})

    def _read(self, query: Json) -> Awaitable[Json]:
        body = msgspec.json.encode(query)
        return self.send(lambda: HttpRequest("POST", "/info", JSON, body), query["type"])

    async def fetch_time(self) -> int:
        """That of the chain's last block. It is no clock, and we can do without it."""
        told = (await self.info("exchangeStatus") or {}).get("time")
        return nanoseconds(told) if told else self.venue_now()

    def take_offset(self, doubt: int, offset: int) -> None:
        """A chain can run late but never early, so only a time ahead of ours corrects our clock."""
        self.lag_ns = max(-offset - doubt, 0)
        super().take_offset(doubt, max(offset - doubt, 0))
        self.context.emit(LagReported(self.context.clock(), self.context.leg, self.lag_ns / SECOND))

    def signing_ms(self) -> int:
        return (self.venue_now() - self.signs_by_chain * self.lag_ns) // MILLISECOND

    def nonce(self, unit_ns: int = MILLISECOND) -> int:
        """Counting on from nonces that were too high would have the next refused too."""
        now_ms = self.signing_ms()
        too_high = self.signs_by_chain and self.last_nonce > now_ms + LATE_NS // unit_ns
        self.last_nonce = now_ms if too_high else max(self.last_nonce + 1, now_ms)
        return self.last_nonce

    def examine_clock(self) -> Finding:
        if self.lag_ns < LATE_NS:
            return super().examine_clock()
        detail = (
            f"the chain is {self.lag_ns / SECOND:.1f} s behind this machine, and at 2 s quotes stop"
        )
        return Finding("clock", "warning", detail, "Set it by NTP. If it is right, the venue lags.")

    def examine_market(self, market: Market) -> list[Finding]:
        found = super().examine_market(market)
        if builder := market.row["dex"].name:
            maker_bp, taker_bp = builders.scaled_fees(market.row, *self.base_fees_bp)
            collateral = market.row["collateral"]
            detail = (
                f"{builder} sets its prices and can halt it. Its collateral is {collateral}, "
                f"and its fees begin at {maker_bp:g} and {taker_bp:g} bp"
            )
            cure = "On paper, set those fees. If the asset's own market closes, set trading_hours."
            found.append(Finding(f"{market.pair} builder", "warning", detail, cure))
        return found

    def currencies(self, row: Json) -> tuple[str, str]:
        """USDT0 is USDT, bridged, and no hedge venue has a price between the two."""
        collateral = row.get("collateral", "USDC")
        return row["name"], "USDT" if collateral == "USDT0" else collateral

    async def fetch_rows(self, markets: list[Market]) -> Mapping[str, Json]:
        rows: dict[str, Json] = {}
        for dex in self.dexes:
            rows |= await self._rows_of(dex)
        return rows

    async def _rows_of(self, dex: builders.Dex) -> dict[str, Json]:
        """`baseId` follows from the place in the list, and orders name their market by it."""
        meta, contexts = await self.info("metaAndAssetCtxs", **dex.query)
        token = meta["collateralToken"] if dex.name else 0
        if token not in self._tokens:
            self._tokens |= {t["index"]: t["name"] for t in (await self.info("spotMeta"))["tokens"]}
        figures = dict(enumerate(contexts or ()))
        tiers: dict[object, Json] = {}
        for entry in meta.get("marginTables") or ():
            with suppress(*UNREADABLE):
                tiers[entry[0]] = entry[1]["marginTiers"]
        return {
            row["name"]: row
            | (figures.get(index) or {})
            | {"baseId": dex.first_asset + index, "dex": dex, "collateral": self._tokens[token]}
            | {"marginTiers": tiers.get(row.get("marginTableId"))}
            for index, row in enumerate(meta["universe"])
            if row and row.get("name")
        }

    def rules(self, row: Json) -> Instrument:
        decimals = row["szDecimals"]
        step = grid(decimals)
        return Instrument(
            tick_size=grid(max(_MOST_DECIMALS - decimals, 0)),
            size_step=step,
            min_size=step,
            min_notional=Decimal(10),
            significant_figures=5,
            maintenance_margin=0.5 / float(positive(row["maxLeverage"])),
            active=not row.get("isDelisted"),
        )

    async def listings(self) -> list[Listing]:
        """Impact prices stand in for the best ones, which would cost a request for each market."""

        def describe(market: Market, rules: Instrument) -> Listing:
            row = market.row
            best, hourly = tuple(row["impactPxs"]), float(amount(row["funding"]))
            fees_bp = builders.scaled_fees(row, *self.base_fees_bp)
            return market.listing(rules, best, row["dayNtlVlm"], hourly, fees_bp)

        return self.describe_markets(describe)

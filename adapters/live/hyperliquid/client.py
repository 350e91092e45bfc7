"""Hyperliquid's reads and market rules."""

import asyncio
from collections.abc import Mapping
from decimal import Decimal
from typing import Final

import msgspec
from pydantic import Field

from adapters.live.client import Client
from adapters.live.http import JSON, HttpRequest
from adapters.live.markets import Market
from adapters.live.settings import Origins, VenueSettings
from adapters.live.values import Json, amount, grid, nanoseconds, positive
from bot.domain.instrument import Instrument
from bot.domain.limits import RateLimit
from bot.ports import Listing

SOCKET_PATH: Final = "/ws"
PING: Final = {"method": "ping"}
# Of most reads; a few small ones weigh 2.
READ_WEIGHT: Final = 20
# A history weighs one more for each twenty rows. This allows for a hundred.
HISTORY_WEIGHT: Final = READ_WEIGHT + 5

_START_WEIGHTS: Final = {
    "exchange": 1,
    **dict.fromkeys(("exchangeStatus", "clearinghouseState", "spotClearinghouseState"), 2),
    "userRole": 60,
}
_MOST_DECIMALS: Final = 6


class HyperliquidSettings(VenueSettings):
    vault_address: str | None = Field(
        None, pattern=r"^0x[0-9a-fA-F]{40}$", description="The sub-account or vault to trade for."
    )


def subscription(kind: str, **subject: object) -> Json:
    return {"method": "subscribe", "subscription": {"type": kind, **subject}}


class HyperliquidClient(Client):
    """ccxt is never given the key: with one, it approves a builder's fee and sets a referrer."""

    name = "hyperliquid"
    title = "Hyperliquid"
    main = Origins("https://api.hyperliquid.xyz", "wss://api.hyperliquid.xyz")
    test = Origins("https://api.hyperliquid-testnet.xyz", "wss://api.hyperliquid-testnet.xyz")
    base_fees_bp = (1.5, 4.5)
    start_limit = RateLimit("weight", 600, 60, {})
    start_weights = _START_WEIGHTS
    usual_weight = READ_WEIGHT

    def info(self, kind: str, **params: object) -> "asyncio.Task[Json]":
        body = msgspec.json.encode({"type": kind, **params})
        return self.send(lambda: HttpRequest("POST", "/info", JSON, body), kind)

    async def fetch_time(self) -> int:
        return nanoseconds((await self.info("exchangeStatus"))["time"])

    async def fetch_markets(self) -> list[Json]:
        return [self.ccxt.parse_market(row) for row in (await self.fetch_rows([])).values()]

    async def fetch_rows(self, markets: list[Market]) -> Mapping[str, Json]:
        """`baseId` is the place in the list, by which orders name their market."""
        meta, contexts = await self.info("metaAndAssetCtxs")
        rows = enumerate(zip(meta["universe"], contexts, strict=False))
        return {row["name"]: row | context | {"baseId": index} for index, (row, context) in rows}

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
            return market.listing(rules, best, row["dayNtlVlm"], hourly, self.base_fees_bp)

        return self.describe_markets(describe)

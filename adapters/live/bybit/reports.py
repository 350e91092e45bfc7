"""Bybit's orders and executions as the engine's events."""

from typing import Final

from adapters.live.markets import Market
from adapters.live.order_ids import our_client_id
from adapters.live.values import Json, Stamp, amount, nanoseconds, positive, text
from bot.domain.events import Fill, OrderStatus, OrderUpdate, RestingOrder
from bot.domain.sides import Side

DOLLARS: Final = ("USDT", "USDC")

_TRADES: Final = (
    *("Trade", "AdlTrade", "BustTrade", "Delivery"),
    *("BlockTrade", "MovePosition", "FutureSpread"),
)
_OPEN: Final = ("Created", "New", "PartiallyFilled", "Untriggered", "Triggered")


def side_of(row: Json) -> Side:
    return Side[row["side"].upper()]


def order_update(stamp: Stamp, market: Market, order: Json) -> OrderUpdate:
    said = text(order["orderStatus"])
    if said in _OPEN:
        status = OrderStatus.OPEN
    elif said == "Rejected" or order.get("rejectReason") == "EC_PostOnlyWillTakeLiquidity":
        status = OrderStatus.REJECTED
    else:
        status = OrderStatus.FILLED if said == "Filled" else OrderStatus.CANCELLED
    filled = market.size(order["cumExecQty"])
    return OrderUpdate(*stamp, market.pair, our_client_id(order["orderLinkId"]), status, filled)


def resting_order(market: Market, order: Json) -> RestingOrder:
    client_id = text(order["orderLinkId"] or order["orderId"])
    price = amount(order["price"] or 0) / market.multiplier
    sizes = market.size(order["qty"]), market.size(order["cumExecQty"])
    return RestingOrder(client_id, side_of(order), price, *sizes)


def moves_position(execution: Json) -> bool:
    """Funding is listed like a trade. So is a settlement, which on a delisting closes all."""
    kind = execution["execType"]
    return kind in _TRADES or (kind == "Settle" and bool(amount(execution.get("closedSize") or 0)))


def fill(stamp: Stamp, market: Market, row: Json) -> Fill:
    head = *stamp, market.pair, nanoseconds(row["execTime"]), text(row["execId"])
    price, size = market.price(row["execPrice"]), market.size(positive(row["execQty"]))
    fee, maker = amount(row["execFee"]), row["isMaker"] is True
    if (row.get("feeCurrency") or market.currency) not in DOLLARS:
        fee = price * size * amount(row["feeRate"])
    return Fill(*head, our_client_id(row["orderLinkId"]), side_of(row), price, size, fee, maker)

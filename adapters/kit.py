"""What an adapter for another venue is built from. docs/adapters.md builds one."""

from adapters.live.account import Account
from adapters.live.adapter import Adapter
from adapters.live.client import Client
from adapters.live.contract import Fees
from adapters.live.failures import NoAnswerError, RefusedError
from adapters.live.feed import Feed
from adapters.live.http import HttpRequest, Reply
from adapters.live.markets import Market
from adapters.live.order_ids import our_client_id
from adapters.live.order_socket import OrderSocket
from adapters.live.settings import Origins, VenueSettings, read_secret
from adapters.live.sockets import Channel, Stream
from adapters.live.values import amount, nanoseconds

__all__ = [
    "Account",
    "Adapter",
    "Channel",
    "Client",
    "Feed",
    "Fees",
    "HttpRequest",
    "Market",
    "NoAnswerError",
    "OrderSocket",
    "Origins",
    "RefusedError",
    "Reply",
    "Stream",
    "VenueSettings",
    "amount",
    "nanoseconds",
    "our_client_id",
    "read_secret",
]

"""Commands as signed actions, and the venue's error texts as reasons."""

from collections.abc import Mapping, Sequence
from typing import Final

import msgspec

from adapters.live.contract import Action
from adapters.live.markets import Market
from adapters.live.values import Json
from adapters.live.wallet import Wallet, keccak
from bot.domain.commands import Amend, Cancel, Place
from bot.domain.events import Reason
from bot.domain.sides import BUY
from bot.ports import LiveContext

ORDER_LIFETIME_MS: Final = 10_000
CAP_PHRASES: Final = ("open interest", "margin tier", "maximum position")
NOTHING_TO_MATCH: Final = "could not immediately match"

_AGENT_TYPE: Final = keccak(b"Agent(string source,bytes32 connectionId)")
# In lower case. The first that is found decides.
_PHRASES: Final = {
    Reason.WOULD_CROSS: ("post only order would have",),
    Reason.UNKNOWN_ORDER: ("order was never placed", "cannot modify canceled or filled"),
    Reason.RATE_LIMIT: ("too many cumulative requests",),
    Reason.CLOCK: ("nonce", "expired", "expiresafter", "too early"),
    Reason.UNSUPPORTED: ("scheduled cancel",),
    Reason.UNAVAILABLE: ("network upgrade",),
    Reason.AUTHENTICATION: ("does not exist", "must deposit", "vault not registered"),
    Reason.REDUCE_ONLY: ("reduce only",),
    Reason.MARGIN: ("insufficient margin", "margin tier", "maximum position"),
    Reason.MARKET_CLOSED: ("halted", "delisted", "open interest"),
    Reason.RULES: ("tick size", "invalid price", "size", "minimum value", "away from", "too far"),
}


def reason_for(error: str) -> Reason:
    said = error.lower()
    found = (reason for reason, phrases in _PHRASES.items() if any(p in said for p in phrases))
    return next(found, Reason.OTHER)


def for_orders(
    batch: Sequence[Action], markets: Mapping[str, Market], kept: Mapping[str, str]
) -> Json:
    """For commands of one kind. The keys are hashed in this order. `kept` is `Cloids.kept`."""
    if isinstance(batch[0], Cancel):
        cancels = [
            {
                "asset": markets[each.pair].row["baseId"],
                "cloid": f"0x{kept.get(each.client_id, each.client_id)}",
            }
            for each in batch
            if isinstance(each, Cancel)
        ]
        # Only a cancel that is marked as fast goes ahead of takers' orders.
        return {"type": "cancelByCloid", "cancels": cancels, "f": True}
    if isinstance(batch[0], Amend):
        modifies = [
            {"oid": f"0x{each.client_id}", "order": _order(each, markets[each.pair])}
            for each in batch
            if isinstance(each, Amend)
        ]
        return {"type": "batchModify", "modifies": modifies}
    orders = [_order(each, markets[each.pair]) for each in batch if isinstance(each, Place)]
    return {"type": "order", "orders": orders, "grouping": "na"}


def placed_id(command: Place | Amend) -> str:
    return command.new_client_id if isinstance(command, Amend) else command.client_id


def _order(command: Place | Amend, market: Market) -> Json:
    return {
        "a": market.row["baseId"],
        "b": command.side is BUY,
        "p": market.listed_price(command.price),
        "s": market.listed_size(command.size),
        "r": command.reduce_only,
        "t": {
            "limit": {"tif": "Alo" if isinstance(command, Amend) or command.post_only else "Ioc"}
        },
        "c": f"0x{placed_id(command)}",
    }


class Signer:
    def __init__(self, context: LiveContext) -> None:
        self.wallet = Wallet(context, "HYPERLIQUID", "Exchange", chain_id=1337)
        self.vault = (context.settings.vault_address or "").lower()
        self._for_whom = b"\x01" + bytes.fromhex(self.vault[2:]) if self.vault else b"\x00"
        self._head = _AGENT_TYPE + keccak(b"b" if context.settings.testnet else b"a")

    def envelope(self, action: Json, nonce: int, lapses_at: int = 0, *, dry: bool = False) -> Json:
        """An order lapses if it is held up on its way. A cancel never does."""
        envelope = {"action": action, "nonce": nonce}
        hashed = msgspec.msgpack.encode(action) + nonce.to_bytes(8) + self._for_whom
        if self.vault:
            envelope["vaultAddress"] = self.vault
        if action["type"] in ("order", "batchModify"):
            envelope["expiresAfter"] = lapses_at = lapses_at or nonce + ORDER_LIFETIME_MS
            hashed += b"\x00" + lapses_at.to_bytes(8)
        r, s, v = self.wallet.sign(self._head + keccak(hashed), dry=dry)
        envelope["signature"] = {"r": f"0x{r}", "s": f"0x{s}", "v": v}
        return envelope

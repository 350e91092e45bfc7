"""Client order ids: 32 hex digits, which every venue takes, and known as ours on sight."""

from typing import Final

_PREFIX: Final = b"pmkr".hex()
SESSION_BITS: Final = 56


def is_ours(client_id: str) -> bool:
    return len(client_id) == 32 and client_id.startswith(_PREFIX)


class ClientIds:
    """`session` is drawn at random for each start, so that no two processes share an id."""

    def __init__(self, session: int) -> None:
        self._last = int(f"{_PREFIX}{session % 2**SESSION_BITS:014x}{0:010x}", 16)

    def next(self) -> str:
        self._last += 1
        return hex(self._last)[2:]

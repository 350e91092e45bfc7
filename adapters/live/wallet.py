"""EIP-712 signatures in native code. The bytes are those of ccxt, in a twentieth of the time."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from secrets import token_hex
from typing import Any, Final

from adapters.live.settings import read_secret
from bot.domain.errors import BadInputError
from bot.ports import LiveContext

try:
    from sha3 import keccak_256
except ImportError:
    # Some tens of microseconds slower for each hash, where safe-pysha3 has no wheel.
    from Crypto.Hash.keccak import new

    def keccak_256(data: bytes) -> Any:
        return new(digest_bits=256, data=data)


# From a digest to 65 bytes: r, s and the recovery bit.
Sign = Callable[[bytes], bytes]

_ADDRESS: Final = r"0x[0-9a-fA-F]{40}"
_CURVE_ORDER: Final = 2**256 - 0x14551231950B75FC4402DA1732FC9BEBF
_DOMAIN: Final = (
    b"EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
)


def keccak(data: bytes) -> bytes:
    digest: bytes = keccak_256(data).digest()
    return digest


def _native(key: str) -> tuple[str, Sign]:
    """The key's address, and what signs with it."""
    from coincurve import PrivateKey

    private = PrivateKey(bytes.fromhex(key))
    address = keccak(private.public_key.format(compressed=False)[1:])[-20:]
    return f"0x{address.hex()}", partial(private.sign_recoverable, hasher=None)


def _through_ccxt(key: str) -> tuple[str, Sign]:
    """Milliseconds slower, for a Python that coincurve has no wheel for."""
    from ccxt import Exchange

    def sign(digest: bytes) -> bytes:
        parts = Exchange.ecdsa(digest.hex(), key, "secp256k1")
        return bytes.fromhex(f"{parts['r']:0>64}{parts['s']:0>64}{parts['v']:02x}")

    return Exchange().eth_get_address_from_private_key(key).lower(), sign


class Wallet:
    """An API wallet that signs for `account`, under one domain with no contract."""

    def __init__(self, context: LiveContext, prefix: str, domain: str, chain_id: int) -> None:
        prefix = context.settings.key_prefix or prefix
        form = "the main account's address (0x and 40 hex digits)"
        self.account = read_secret(context, f"{prefix}_ACCOUNT_ADDRESS", _ADDRESS, form).lower()
        self.key_name = f"{prefix}_API_WALLET_KEY"
        form = "the API wallet's private key (64 hex digits)"
        key = read_secret(context, self.key_name, r"(0x)?[0-9a-fA-F]{64}", form)
        if not 0 < int(key, 16) < _CURVE_ORDER:
            raise BadInputError(f"{self.key_name} is no valid key. Copy it again.")
        if find_spec("coincurve"):
            self.address, self._sign = _native(key[-64:])
            _, self._sign_dry = _native(token_hex(32))
        else:
            self.address, self._sign = _through_ccxt(key[-64:])
            # A dry run through ccxt would take longer than the rest between two of them.
            self._sign_dry = lambda digest: bytes(65)
        names = keccak(_DOMAIN) + keccak(domain.encode()) + keccak(b"1")
        self._prefix = b"\x19\x01" + keccak(names + chain_id.to_bytes(32) + bytes(32))

    def sign(self, encoded: bytes, *, dry: bool = False) -> tuple[str, str, int]:
        """r, s and v for a struct, given as its type's hash and then its fields.

        A `dry` signature is by a random key, which no venue knows.
        """
        signature = (self._sign_dry if dry else self._sign)(keccak(self._prefix + keccak(encoded)))
        return signature[:32].hex(), signature[32:64].hex(), 27 + signature[64]

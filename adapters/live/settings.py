"""The settings that belong to a real venue, and its secrets."""

import re
from typing import Final, NamedTuple
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from bot.domain.errors import BadInputError
from bot.ports import LiveContext

# The venues of these names have tables of their own, outside [venues].
_OWN_TABLES: Final = ("dex", "cex")
_PROXY: Final = re.compile(
    r"(?P<scheme>http|socks5h?)://(?P<address>(?:[^\s:@/?#\[\]]+:[^\s@/?#\[\]]+@)?"
    r"(?:[\w.-]+|\[[\da-f:]+\]):(?P<port>\d{1,5}))/?",
    re.ASCII | re.IGNORECASE,
)


class Origins(NamedTuple):
    rest: str
    socket: str


class VenueSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    rest_url: str | None = Field(
        None, description="The scheme and host of every request. Left out: `ws_url`'s host, if set."
    )
    ws_url: str | None = Field(None, description="The same for every socket.")
    testnet: bool = Field(False, description="Use the venue's test network.")
    key_prefix: str | None = Field(
        None,
        pattern=r"^[A-Z][A-Z0-9_]{0,63}$",
        description="For a second account: begins its keys' variables in place of, say, `BYBIT`.",
    )
    immediate_window_ms: int = Field(
        800,
        ge=100,
        le=5000,
        description="How long a hedge or a closing order stays valid on its way. Not on Aster.",
    )
    allow_isolated: bool = Field(
        False, description="Trade markets that are set to isolated margin, and top them up."
    )
    proxy_url: str | None = Field(
        None,
        repr=False,
        description="An `http://` or `socks5://` proxy that carries every request and socket.",
    )

    @field_validator("proxy_url")
    @classmethod
    def _check_the_proxy(cls, url: str | None) -> str | None:
        if url is None:
            return None
        found = _PROXY.fullmatch(url.strip())
        if not found or not 0 < int(found["port"]) < 2**16:
            raise ValueError(
                "must be like http://host:3128 or socks5://host:1080, with its port. A log-in "
                "goes before the host as user:password@, with any @, / or # in it percent-encoded"
            )
        # The proxy looks host names up in any case, which is all that the h asks for.
        return f"{found['scheme'].lower().removesuffix('h')}://{found['address']}"

    @field_validator("rest_url", "ws_url")
    @classmethod
    def _keep_the_origin(cls, url: str | None, info: ValidationInfo) -> str | None:
        if url is None:
            return None
        scheme = "http" if info.field_name == "rest_url" else "ws"
        parts = urlsplit(url.strip())
        is_host = re.fullmatch(r"[\w.:\[\]-]+", parts.netloc, re.ASCII) and parts.hostname
        if parts.scheme not in (scheme, f"{scheme}s") or not is_host or parts.port == 0:
            raise ValueError(f"must be an address like {scheme}s://host or {scheme}://host:8080")
        return f"{parts.scheme}://{parts.netloc}"

    @property
    def immediate_lifetime_s(self) -> float:
        """The window, and room for our error about the venue's clock."""
        return self.immediate_window_ms * 1.25 / 1000

    @property
    def origins(self) -> Origins | None:
        """One address alone replaces both, so that a rehearsal never half reaches the venue."""
        if self.rest_url:
            return Origins(self.rest_url, self.ws_url or self.rest_url.replace("http", "ws", 1))
        if self.ws_url:
            return Origins(self.ws_url.replace("ws", "http", 1), self.ws_url)
        return None


class SocketSettings(VenueSettings):
    order_socket: bool = Field(
        True, description="Where quotes rest here, place and cancel them over a websocket."
    )


class WalletSettings(VenueSettings):
    warm_signer: bool = Field(
        True, description="While quoting, spend about 5% of a core on making cancels quicker."
    )


def table_of(venue: str) -> str:
    """Returns the table that holds a venue's settings, for a message that names one of them."""
    return venue if venue in _OWN_TABLES else f"venues.{venue}"


def symbol_key(venue: str, pair: str) -> str:
    """Says where the configuration gives a pair's symbol on a venue."""
    return f"pairs.{pair}.{venue}_symbol" if venue in _OWN_TABLES else f"pairs.{pair}, on {venue}"


def read_secret(
    context: LiveContext, name: str, pattern: str = r"[!-~]+", form: str = "a key"
) -> str:
    value = context.secret(name)
    if not value:
        raise BadInputError(
            f"{name} is not set, and live trading needs it: {form}. Put it in the environment, "
            f"or in a file that {name}_FILE names."
        )
    if not re.fullmatch(pattern, value):
        raise BadInputError(f"{name} is malformed. It must be {form}, with no quotes around it.")
    return value

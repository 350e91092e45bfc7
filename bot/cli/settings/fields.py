"""What every table of a configuration has in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

# Far above any real account, and low enough that products of such figures stay exact enough.
MOST_USD = 1e12


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def key(default: Any, description: str, **bounds: Any) -> Any:
    """A key's default (`...` if it is required), its help, and pydantic's bounds."""
    return Field(default, description=description, **bounds)

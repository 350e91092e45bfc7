"""Grafana's dashboards as code. `make dashboards` writes their JSON."""

from pathlib import Path

from deploy.dashboards import overview, strategy, venues
from deploy.dashboards.parts import encode

FOLDER = Path(__file__).parents[1] / "grafana" / "dashboards"


def files() -> dict[Path, str]:
    pages = {"overview": overview, "strategy": strategy, "venues": venues}
    return {FOLDER / f"{name}.json": encode(page.build()) for name, page in pages.items()}

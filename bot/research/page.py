"""One self-contained HTML page that works offline. Every string given to it is shown as text."""

import json
import re
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Final, Literal, NamedTuple, Self

from plotly.offline import get_plotlyjs

from bot.domain.errors import BadInputError
from bot.research.chart import FONT, Chart
from bot.research.files import write_text

Tone = Literal["plain", "good", "warn", "bad"]

_POLICY: Final = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_NUMBER: Final = re.compile(r"[-+−±]?\$?[-−]?\d[\d,.]*(e[-+]?\d+)?(\s?\S{1,5})?( ± \S+)?|[-–—∞]")

_STYLE: Final = """
*{box-sizing:border-box}
body{margin:0;background:#f5f6f8;color:#1f2937;font-size:15px;line-height:1.5}
header{background:#111827;color:#f9fafb;padding:28px 0 22px}
header p{color:#c2c8d2;margin:4px 0 0}
header>div,main{max-width:1240px;margin:0 auto;padding:0 24px;overflow-wrap:anywhere}
main{padding-bottom:56px}
h1{margin:0;font-size:27px}
h2{margin:40px 0 12px;font-size:21px;padding-bottom:6px;border-bottom:1px solid #d9dde3}
h3{margin:26px 0 8px;font-size:16px}
p{max-width:80ch}
nav{display:flex;flex-wrap:wrap;gap:6px;margin-top:14px}
nav a{color:#e5e7eb;background:#283244;padding:3px 12px;border-radius:14px;font-size:13px;
  text-decoration:none}
.stat,figure,.table,.notice{background:#fff;border:1px solid #e2e5ea;border-radius:8px}
.stats,.charts{display:grid;gap:14px;margin:14px 0}
.stats{grid-template-columns:repeat(auto-fit,minmax(170px,1fr))}
.charts{grid-template-columns:repeat(auto-fill,minmax(min(480px,100%),1fr))}
.stat{padding:12px 16px}
.stat b{display:block;font-size:23px;font-variant-numeric:tabular-nums}
.stat span,.stat small,figcaption small{display:block;color:#5b6472;font-size:13px}
.good{--tone:#15936b}.warn{--tone:#b45309}.bad{--tone:#d1344b}.plain{--tone:#1f2937}
.stat b{color:var(--tone)}
.notice{border-left:4px solid var(--tone);padding:10px 16px;max-width:none}
figure{margin:0;padding:12px 14px 6px;min-width:0;break-inside:avoid;display:flex;
  flex-direction:column;justify-content:space-between}
figure.wide{grid-column:1/-1}
.plot{height:330px}
.table{overflow-x:auto;margin:14px 0}
table{border-collapse:collapse;width:100%;font-size:14px;overflow-wrap:normal}
th,td{padding:7px 14px;text-align:left}
th{color:#5b6472;font-weight:600}
td{border-top:1px solid #eef0f3}
.number{text-align:right;font-variant-numeric:tabular-nums}
td.number{white-space:nowrap}
"""

# A long page draws its first charts at once, and the rest as they scroll into view.
_DRAW: Final = """
const config = {responsive: true, displaylogo: false, typesetMath: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]]};
const draw = plot => {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, figure.data, figure.layout, config);
};
const watcher = new IntersectionObserver(entries => entries.forEach(entry => {
  if (entry.isIntersecting) { watcher.unobserve(entry.target); draw(entry.target); }
}), {rootMargin: "800px"});
document.querySelectorAll(".plot").forEach(
  (plot, index) => index < 40 ? draw(plot) : watcher.observe(plot));
"""


class Stat(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    note: str = ""
    tone: Tone = "plain"


class Page:
    """Built from top to bottom; the methods chain. Charts in a row share a grid."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._sections: list[str] = []
        self._blocks: list[str | Chart] = []

    def section(self, heading: str) -> Self:
        """A heading with a link at the top of the page."""
        self._sections.append(heading)
        return self._add(f'<h2 id="s{len(self._sections)}">{escape(heading)}</h2>')

    def subsection(self, heading: str) -> Self:
        return self._add(f"<h3>{escape(heading)}</h3>")

    def text(self, paragraph: str) -> Self:
        return self._add(f"<p>{escape(paragraph)}</p>")

    def notice(self, message: str, tone: Tone = "plain") -> Self:
        """A verdict or a warning that stands out."""
        return self._add(f'<p class="notice {tone}">{escape(message)}</p>')

    def bullets(self, items: Iterable[str]) -> Self:
        return self._add(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def stats(self, stats: Iterable[Stat]) -> Self:
        cards = "".join(
            f'<div class="stat {stat.tone}"><span>{escape(stat.label)}</span>'
            f"<b>{escape(stat.value)}</b><small>{escape(stat.note)}</small></div>"
            for stat in stats
        )
        return self._add(f'<div class="stats">{cards}</div>')

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Self:
        """Cells come formatted. A column that is mostly numbers is aligned to the right."""
        body = list(rows)
        numeric = [_mostly_numbers([row[at] for row in body]) for at in range(len(headers))]
        lines = [_row("th", headers, numeric), *(_row("td", row, numeric) for row in body)]
        return self._add(f'<div class="table"><table>{"".join(lines)}</table></div>')

    def charts(self, *charts: Chart) -> Self:
        self._blocks.extend(charts)
        return self

    def html(self) -> str:
        links = "".join(
            f'<a href="#s{number}">{escape(heading)}</a>'
            for number, heading in enumerate(self._sections, 1)
        )
        scripts = ""
        if any(isinstance(block, Chart) for block in self._blocks):
            scripts = f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script>"
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f'<link rel="icon" href="data:,"><title>{escape(self._title)}</title>'
            f"<style>body{{font-family:{FONT}}}{_STYLE}</style></head><body>"
            f"<header><div><h1>{escape(self._title)}</h1><p>{escape(self._subtitle)}</p>"
            f"<nav>{links}</nav></div></header>\n<main>{self._body()}</main>\n"
            f"{scripts}</body></html>\n"
        )

    def write(self, path: Path) -> None:
        """Create the folder if need be. An older page is replaced only by a whole new one."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_text(path, self.html())
        except OSError as error:
            raise BadInputError(
                f"cannot write {path}: {error.strerror}. Choose a folder that you can write to."
            ) from error

    def _add(self, markup: str) -> Self:
        self._blocks.append(markup)
        return self

    def _body(self) -> str:
        parts = []
        for are_charts, blocks in groupby(self._blocks, lambda block: isinstance(block, Chart)):
            markup = "\n".join(_figure(b) if isinstance(b, Chart) else b for b in blocks)
            parts.append(f'<div class="charts">{markup}</div>' if are_charts else markup)
        return "\n".join(parts)


def _mostly_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > len(filled)


def _row(tag: str, cells: Sequence[str], numeric: Sequence[bool]) -> str:
    openings = (f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric)
    markup = (f"{o}{escape(cell)}</{tag}>" for o, cell in zip(openings, cells, strict=True))
    return f"<tr>{''.join(markup)}</tr>"


def _figure(chart: Chart) -> str:
    # With no "<" in it, the JSON cannot end its script element.
    data = json.dumps(chart.figure(), separators=(",", ":")).replace("<", "\\u003c")
    opening = '<figure class="wide">' if chart.wide else "<figure>"
    return (
        f"{opening}<figcaption><b>{escape(chart.title)}</b><small>{escape(chart.caption)}</small>"
        f'</figcaption><div class="plot"></div><script type="application/json">{data}</script>'
        "</figure>"
    )

"""A plotly figure that cannot lack axis labels, and in which every string is plain text."""

import html
import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, Final, Self

import numpy as np

from bot.domain.units import MILLISECOND

BLUE: Final = "#2563eb"
ORANGE: Final = "#ea7317"
GREEN: Final = "#15936b"
RED: Final = "#d1344b"
GREY: Final = "#6b7280"
INK: Final = "#1f2937"
PALETTE: Final = (BLUE, ORANGE, GREEN, RED, "#7c3aed", "#0891b2", "#a16207", "#db2777", GREY)
FONT: Final = "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif"

_DIGITS: Final = 9
_DIVERGING: Final = [[0, RED], [0.5, "#f8fafc"], [1, BLUE]]

# Numbers (None and NaN leave a gap), or category names.
Values = Iterable[Any]


class Chart:
    """One figure. The labels carry the unit: "Depth (bp)". Drawing methods chain.

    With `x_time`, x values are nanoseconds since the epoch, shown in UTC.
    """

    def __init__(
        self,
        title: str,
        x_label: str,
        y_label: str,
        *,
        caption: str = "",
        wide: bool = False,
        x_time: bool = False,
        x_log: bool = False,
        y_log: bool = False,
        right_label: str = "",
    ) -> None:
        self.title = title
        self.caption = caption
        self.wide = wide
        self._x_time = x_time
        self._traces: list[dict[str, Any]] = []
        self._colours_used = 0
        self._layout: dict[str, Any] = {
            "font": {"family": FONT, "size": 12, "color": "#374151"},
            "margin": {"l": 56, "r": 16, "t": 28, "b": 44},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "hoverlabel": {"namelength": -1},
            "xaxis": _axis(x_label, "date" if x_time else "log" if x_log else "-"),
            "yaxis": _axis(y_label, "log" if y_log else "-"),
            "shapes": [],
        }
        if right_label:
            right = {"overlaying": "y", "side": "right", "showgrid": False, "zeroline": False}
            self._layout["yaxis2"] = _axis(right_label, "-") | right | {"tickmode": "auto"}

    def line(
        self,
        x: Values,
        y: Values,
        name: str = "",
        *,
        colour: str = "",
        dash: bool = False,
        step: bool = False,
        filled: bool = False,
        right: bool = False,
    ) -> Self:
        """A curve. A `step` holds each value until the next; `right` uses the right-hand axis."""
        style = {
            "color": self._colour(colour),
            "width": 1.8,
            "dash": "dash" if dash else "solid",
            "shape": "hv" if step else "linear",
        }
        fill = "tozeroy" if filled else "none"
        return self._add(
            x, y, name, mode="lines", line=style, fill=fill, yaxis="y2" if right else "y"
        )

    def points(
        self,
        x: Values,
        y: Values,
        name: str = "",
        *,
        colour: str = "",
        symbol: str = "circle",
        size: int = 8,
        errors: Values | None = None,
    ) -> Self:
        """Markers, with ± error bars if given. `symbol` is one of plotly's."""
        marker = {"color": self._colour(colour), "symbol": symbol, "size": size}
        return self._add(x, y, name, mode="markers", marker=marker, error_y=_error_bars(errors))

    def bars(
        self,
        x: Values,
        y: Values,
        name: str = "",
        *,
        colour: str = "",
        signed: bool = False,
        horizontal: bool = False,
        overlay: bool = False,
    ) -> Self:
        """Bars; `signed` ones are green or red. `horizontal` ones have their names in y."""
        x, y = list(x), list(y)
        lengths = x if horizontal else y
        colours = [RED if v < 0 else GREEN for v in lengths] if signed else self._colour(colour)
        if overlay:
            self._layout["barmode"] = "overlay"
        return self._add(
            x,
            y,
            name,
            type="bar",
            marker={"color": colours, "opacity": 0.75},
            orientation="h" if horizontal else "v",
        )

    def band(
        self, x: Values, low: Values, high: Values, name: str = "", *, colour: str = BLUE
    ) -> Self:
        """The area between two curves. `colour` is #rrggbb."""
        x = list(x)
        edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "x+y"}
        self._add(x, low, "", **edge)
        return self._add(x, high, name, fill="tonexty", fillcolor=f"{colour}2e", **edge)

    def heatmap(self, x: Values, y: Values, z: Iterable[Values], z_label: str) -> Self:
        """Colour for z, which has a row for each y: red below 0, and blue above."""
        return self._add(
            x,
            y,
            "",
            type="heatmap",
            z=[_plain(row) for row in z],
            zmid=0,
            colorscale=_DIVERGING,
            colorbar={"title": {"text": _text(z_label), "side": "right"}, "thickness": 12},
        )

    def vline(self, x: float, label: str = "", *, colour: str = GREY) -> Self:
        """A dotted mark across the plot."""
        [at] = self._x([x])
        return self._rule(label, colour, x0=at, x1=at, yref="paper", y0=0, y1=1)

    def hline(self, y: float, label: str = "", *, colour: str = GREY) -> Self:
        [at] = _plain([y])
        return self._rule(label, colour, y0=at, y1=at, xref="paper", x0=0, x1=1)

    def zoom(
        self, *, x: tuple[float, float] | None = None, y: tuple[float, float] | None = None
    ) -> Self:
        """Set the ranges first shown, in the data's units."""
        for name, ends in (("xaxis", x and self._x(x)), ("yaxis", y and _plain(y))):
            if ends:
                axis = self._layout[name]
                axis["range"] = [math.log10(end) if axis["type"] == "log" else end for end in ends]
        return self

    def figure(self) -> dict[str, Any]:
        """What plotly.js draws, ready for JSON."""
        named = any(trace["showlegend"] for trace in self._traces)
        return {"data": self._traces, "layout": self._layout | {"showlegend": named}}

    def _add(self, x: Values, y: Values, name: str, **style: Any) -> Self:
        data = {"x": self._x(x), "y": _plain(y)}
        for axis, values in data.items():
            # Otherwise plotly would read a name such as "1000" or "2024-01" as a number or date.
            if values and isinstance(values[0], str):
                self._layout[f"{axis}axis"]["type"] = "category"
        legend = {"name": _text(name), "showlegend": bool(name)}
        hover = {"hoverinfo": "all" if name else "x+y+z"}
        self._traces.append({"type": "scatter"} | data | legend | hover | style)
        return self

    def _rule(self, label: str, colour: str, **ends: Any) -> Self:
        if None not in ends.values():
            text: dict[str, Any] = {"text": _text(label), "textposition": "end"}
            text["font"] = {"color": colour}
            if "yref" in ends:
                text |= {"textangle": 0, "xanchor": "left", "yanchor": "top"}
            line = {"color": colour, "width": 1.2, "dash": "dot"}
            self._layout["shapes"].append({"type": "line", "line": line, "label": text} | ends)
        return self

    def _x(self, values: Values) -> list[Any]:
        if self._x_time:
            return [None if time is None else int(time) // MILLISECOND for time in values]
        return _plain(values)

    def _colour(self, chosen: str) -> str:
        if chosen:
            return chosen
        self._colours_used += 1
        return PALETTE[(self._colours_used - 1) % len(PALETTE)]


def time_chart(title: str, y_label: str, caption: str, *, wide: bool = False) -> Chart:
    return Chart(title, "Time (UTC)", y_label, caption=caption, x_time=True, wide=wide)


def _axis(label: str, kind: str) -> dict[str, Any]:
    return {
        "title": {"text": _text(label), "standoff": 8},
        "type": kind,
        "automargin": True,
        "ticklabelstandoff": 4,
        "gridcolor": "#eef0f3",
        "zerolinecolor": "#c7ccd4",
        "exponentformat": "power",
        "minexponent": 6,
        "separatethousands": True,
    }


def _error_bars(errors: Values | None) -> dict[str, Any]:
    if errors is None:
        return {"visible": False}
    return {"type": "data", "array": _plain(errors), "thickness": 1, "width": 3}


def _text(text: str) -> str:
    """Plotly reads tags and entities in every label."""
    return html.escape(text, quote=False)


def _plain(values: Values) -> list[Any]:
    items: Sequence[Any] = values.tolist() if isinstance(values, np.ndarray) else list(values)
    return [_plain_value(value) for value in items]


def _plain_value(value: Any) -> str | float | None:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, Integral):
        return int(value)
    if value is None or not math.isfinite(value):
        return None
    return float(f"{float(value):.{_DIGITS}g}")

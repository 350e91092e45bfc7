import json
import math

import numpy as np
import pytest

from bot.domain.errors import BadInputError
from bot.domain.units import DAY
from bot.research.chart import Chart
from bot.research.page import Page, Stat
from tests.browser import visit

MARKUP = "<b>=1+1</b> &amp; </script><i>"


def page_with_every_part(name):
    x = [1, 2, 3]
    return (
        Page(name, name)
        .section(name)
        .subsection(name)
        .text(name)
        .notice(name, "warn")
        .bullets([name])
        .stats([Stat(name, name, name)])
        .table([name, "Count"], [[name, "1"]])
        .charts(
            Chart(name, "Depth (bp)", name, caption=name, right_label="Share (%)")
            .line(x, [1, None, 2], name)
            .line(x, x, "right", right=True)
            .points(x, x, errors=[0.1] * 3)
            .band(x, [0, 1, 2], [2, 3, 4])
            .vline(2, name)
            .hline(1, name),
            Chart("Bars", "PnL (USD)", "Part").bars([-1], [name], signed=True, horizontal=True),
            Chart("Map", "a (bp)", "b (bp)").heatmap(x, x, np.eye(3), name),
            Chart("Dates", "Time (UTC)", "Lots", x_time=True, y_log=True)
            .line([0, DAY], [1, 10], step=True)
            .zoom(y=(1, 100)),
        )
    )


@pytest.mark.slow
def test_a_browser_draws_every_part_offline_with_markup_as_text(tmp_path):
    page_with_every_part(MARKUP).write(tmp_path / "page.html")
    seen = visit(tmp_path / "page.html")
    assert (seen.errors, seen.requests) == ([], [])
    curves, bars, heatmap, dates = seen.charts
    assert (curves.title, curves.x_label, curves.y_label) == (MARKUP, "Depth (bp)", MARKUP)
    assert curves.text.count(MARKUP) == 4
    assert MARKUP in bars.text
    assert MARKUP in heatmap.text
    assert "Jan 1, 1970" in dates.text


@pytest.mark.slow
def test_the_browser_reports_a_page_that_fails_or_reaches_out(tmp_path):
    (tmp_path / "bad.html").write_text('<img src="missing.png"><script>undefinedName()</script>')
    seen = visit(tmp_path / "bad.html")
    assert any("undefinedName" in error for error in seen.errors)
    assert seen.requests == [(tmp_path / "missing.png").as_uri()]


def test_markup_in_any_string_never_reaches_the_page_as_markup():
    html = page_with_every_part("<marquee>").html()
    assert "<marquee>" not in html
    assert "&lt;marquee&gt;" in html


def test_values_that_json_lacks_leave_gaps():
    chart = Chart("t", "x", "y").line(np.arange(4), [1.5, math.nan, math.inf, None])
    [trace] = json.loads(json.dumps(chart.figure(), allow_nan=False))["data"]
    assert (trace["x"], trace["y"]) == ([0, 1, 2, 3], [1.5, None, None, None])


def test_a_page_with_no_chart_carries_no_script():
    assert "<script" not in Page("Title").text("Words").html()


def test_a_path_that_cannot_be_written_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BadInputError, match="Choose a folder"):
        Page("Title").write(tmp_path / "file" / "page.html")

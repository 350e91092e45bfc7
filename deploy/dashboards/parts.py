"""The few kinds of panel that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

Panel = stat.Panel | timeseries.Panel
# PromQL by legend.
Queries = Mapping[str, str]
# The colour of the lowest values, then each colour with the value that it starts at.
Colours = Sequence[tuple[str, float | None]]

SOURCE = styles.DataSourceRef(type_val="prometheus", uid="prometheus")
PAIR = 'pair=~"$pair"'

USD = "currencyUSD"
SHARE = "percentunit"
SECONDS = "s"
NUMBER = "none"
BP = "suffix: bp"
LOTS = "suffix: lots"
PER_HOUR = "suffix: /h"
PER_SECOND = "suffix: /s"

PLAIN: Colours = [("text", None)]
GAIN: Colours = [("red", None), ("green", 0)]
ONE_IS_GOOD: Colours = [("red", None), ("green", 1)]
OF_A_LIMIT: Colours = [("green", None), ("orange", 0.8), ("red", 1)]


def page(title: str, question: str, rows: Mapping[str, Sequence[Panel]]) -> dashboard.Dashboard:
    board = (
        dashboard.Dashboard(f"perpmaker: {title}")
        .uid(f"perpmaker-{title.lower()}")
        .description(question)
        .tags(["perpmaker"])
        .readonly()
        .timezone("utc")
        .time("now-30m", "now")
        .refresh("5s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(_pair_selector())
        .link(_links_to_the_others())
    )
    for heading, panels in rows.items():
        board.with_row(dashboard.Row(heading))
        for panel in panels:
            board.with_panel(panel)
    return board


def encode(board: dashboard.Dashboard) -> str:
    built = board.build()
    for number, panel in enumerate(built.panels, start=1):
        panel.id_val = number
    return JSONEncoder(sort_keys=True, indent=2).encode(built) + "\n"


def figure(
    title: str, text: str, unit: str, queries: Queries, colours: Colours = PLAIN, width: int = 4
) -> stat.Panel:
    """The value now. A stale one would look like health, so the query is an instant one."""
    return (
        _described(stat.Panel(), title, text, unit, colours)
        .targets([query.instant() for query in _targets(queries)])
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(styles.BigValueGraphMode.NONE)
        .color_mode(styles.BigValueColorMode.VALUE)
        .span(width)
        .height(4)
    )


def words(
    title: str, text: str, queries: Queries, colours: Colours = PLAIN, width: int = 4
) -> stat.Panel:
    """Shows the legends alone. The values choose their colours."""
    panel = figure(title, text, NUMBER, queries, colours, width)
    return panel.text_mode(styles.BigValueTextMode.NAME)


def graph(
    title: str, text: str, unit: str, queries: Queries, lines: Colours = PLAIN, width: int = 12
) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(styles.LegendPlacement.BOTTOM)
    modes = styles.GraphThresholdsStyleMode
    mode = modes.DASHED if len(lines) > 1 else modes.OFF
    return (
        _described(timeseries.Panel(), title, text, unit, lines)
        .targets([query.range() for query in _targets(queries)])
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.PALETTE_CLASSIC))
        .thresholds_style(common.GraphThresholdsStyleConfig().mode(mode))
        .legend(legend.display_mode(styles.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI))
        .show_points(styles.VisibilityMode.NEVER)
        .line_width(1)
        .span(width)
        .height(8)
    )


def _described(panel: Panel, title: str, text: str, unit: str, colours: Colours) -> Panel:
    steps = [models.Threshold(value=start, color=colour) for colour, start in colours]
    thresholds = dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)
    return panel.title(title).description(text).unit(unit).datasource(SOURCE).thresholds(thresholds)


def _targets(queries: Queries) -> list[prometheus.Dataquery]:
    return [
        prometheus.Dataquery().ref_id(letter).expr(query).legend_format(legend).datasource(SOURCE)
        for letter, (legend, query) in zip(ascii_uppercase, queries.items(), strict=False)
    ]


def _pair_selector() -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable("pair")
        .label("Pair")
        .datasource(SOURCE)
        .query("label_values(perpmaker_inventory_lots, pair)")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value(".+")
        .current(models.VariableOption(selected=True, text="All", value="$__all"))
    )


def _links_to_the_others() -> dashboard.DashboardLink:
    return (
        dashboard.DashboardLink("perpmaker")
        .type(models.DashboardLinkType.DASHBOARDS)
        .tags(["perpmaker"])
        .include_vars(True)
        .keep_time(True)
    )

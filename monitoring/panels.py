"""The kinds of panel, in one style. `queries` maps each legend to its PromQL."""

from typing import TypeVar

from grafana_foundation_sdk.builders import bargauge, common, prometheus, stat, table, timeseries
from grafana_foundation_sdk.builders.dashboard import FieldColor, ThresholdsConfig
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

DATA_SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
_FAILOVER_MILLISECONDS = 120_000

Panel = stat.Panel | timeseries.Panel | bargauge.Panel | table.Panel
_Kind = TypeVar("_Kind", stat.Panel, timeseries.Panel, bargauge.Panel, table.Panel)


def colours(base: str, **from_value: float) -> ThresholdsConfig:
    steps = [model.Threshold(value, colour) for colour, value in from_value.items()]
    return (
        ThresholdsConfig()
        .mode(model.ThresholdsMode.ABSOLUTE)
        .steps([model.Threshold(None, base), *steps])
    )


def figure(title: str, description: str, unit: str, query: str, legend: str = "") -> stat.Panel:
    shown = options.BigValueTextMode.VALUE_AND_NAME if legend else options.BigValueTextMode.VALUE
    return (
        _described(stat.Panel(), title, description, unit)
        .span(4)
        .height(4)
        .with_target(_query(query, legend or title).instant())
        .reduce_options(_last_value())
        .text_mode(shown)
        .graph_mode(options.BigValueGraphMode.NONE)
        .thresholds(colours("text"))
    )


def lines(title: str, description: str, unit: str, queries: dict[str, str]) -> timeseries.Panel:
    return (
        _over_time(title, description, unit, queries, "lastNotNull")
        .line_interpolation(options.LineInterpolation.STEP_AFTER)
        .span_nulls(_FAILOVER_MILLISECONDS)
    )


def events(title: str, description: str, queries: dict[str, str]) -> timeseries.Panel:
    return (
        _over_time(title, description, "short", queries, "sum")
        # Each bar needs two scrapes.
        .interval("2m")
        .draw_style(options.GraphDrawStyle.BARS)
        .fill_opacity(80)
        .stacking(common.StackingConfig().mode(options.StackingMode.NORMAL))
        .decimals(0)
    )


def ranking(title: str, description: str, unit: str, query: str, legend: str) -> bargauge.Panel:
    return (
        _described(bargauge.Panel(), title, description, unit)
        .with_target(_query(query, legend).instant())
        # Grafana leaves out the name of a lone bar unless it is set here.
        .display_name(legend.replace("{{", "${__field.labels.").replace("}}", "}"))
        .reduce_options(_last_value())
        .orientation(options.VizOrientation.HORIZONTAL)
        .display_mode(options.BarGaugeDisplayMode.BASIC)
        .thresholds(colours("blue"))
        .min(0)
    )


def listing(title: str, description: str, query: str) -> table.Panel:
    only_labels = {"excludeByName": {"Time": True, "Value": True}}
    return (
        _described(table.Panel(), title, description, "none")
        .with_target(_query(query, title).instant().format(PromQueryFormat.TABLE))
        .with_transformation(model.DataTransformerConfig("organize", options=only_labels))
        .filterable(True)
        .no_value("None")
    )


def _over_time(
    title: str, description: str, unit: str, queries: dict[str, str], summary: str
) -> timeseries.Panel:
    legend = (
        common.VizLegendOptions()
        .show_legend(True)
        .display_mode(options.LegendDisplayMode.TABLE)
        .placement(options.LegendPlacement.BOTTOM)
        .calcs([summary, "max"])
    )
    tooltip = (
        common.VizTooltipOptions()
        .mode(options.TooltipDisplayMode.MULTI)
        .sort(options.SortOrder.DESCENDING)
    )
    targets = [
        _query(query, name).range().ref_id(chr(ord("A") + place))
        for place, (name, query) in enumerate(queries.items())
    ]
    return (
        _described(timeseries.Panel(), title, description, unit)
        .targets([*targets])
        .legend(legend)
        .tooltip(tooltip)
        .color_scheme(FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .show_points(options.VisibilityMode.NEVER)
        .axis_soft_min(0)
    )


def _described(panel: _Kind, title: str, description: str, unit: str) -> _Kind:
    return (
        panel.title(title)
        .description(description)
        .unit(unit)
        .datasource(DATA_SOURCE)
        .span(8)
        .height(9)
    )


def _query(expression: str, legend: str) -> prometheus.Dataquery:
    query = prometheus.Dataquery().datasource(DATA_SOURCE).ref_id("A")
    return query.expr(expression).legend_format(legend)


def _last_value() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"]).values(False)

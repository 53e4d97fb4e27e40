"""Writes the chart's Grafana dashboard: `python -m monitoring.dashboard`."""

import itertools
from pathlib import Path

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from monitoring.panels import DATA_SOURCE
from monitoring.rows import ROWS

PATH = Path(__file__).resolve().parent.parent / "helm/fogmarket/files/dashboard.json"


def render() -> str:
    board = (
        dashboard.Dashboard("fogmarket")
        .uid("fogmarket")
        .description("Prices, shares and health of the market for node resources.")
        .tags(["fogmarket", "kubernetes"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        # `.*` keeps a thousand names out of every query.
        .with_variable(_variable("namespace", "fogmarket_service_budget").all_value(".*"))
        .with_variable(_variable("node", "fogmarket_node_supply").all_value(".*"))
        .with_variable(_variable("resource", "fogmarket_node_supply"))
    )
    ids = itertools.count(1)
    for title, panels in ROWS.items():
        board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in panels():
            board.with_panel(panel.id(next(ids)))
    return JSONEncoder(sort_keys=True, indent=2).encode(board.build()) + "\n"


def _variable(label: str, metric: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(DATA_SOURCE)
        .query(f"label_values({metric}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .current(model.VariableOption(selected=True, text="All", value="$__all"))
    )


if __name__ == "__main__":
    PATH.write_text(render())
    print(f"Wrote {PATH}")

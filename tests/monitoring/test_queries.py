"""Panels' queries on made-up series, for what one operator on a small cluster cannot show."""

import json
from string import Template

import pytest

from monitoring.dashboard import PATH
from tests.monitoring.promtool import promtool_test

PANELS = {panel["title"]: panel for panel in json.loads(PATH.read_text())["panels"]}
# The steps are long because promtool lets a query load few samples.
VARIABLES = {
    "namespace": ".*",
    "node": ".*",
    "resource": "cpu",
    "__range": "10m",
    "__interval": "10m",
}
WEB = 'namespace="shop",service="web"'

# Each case: a panel, its input with a sample a minute, and what it shows at minute 20.
CASES = {
    "two replicas do not double a total": (
        "Pods waiting",
        {f'fogmarket_service_pods{{{WEB},state="waiting",pod="{pod}"}}': "3x20" for pod in "ab"},
        {"": 3},
    ),
    "evictions add up across a failover, without older ones": (
        "Most evicted services",
        {
            f'fogmarket_evictions_total{{{WEB},pod="a"}}': "7x11 9x3 stale",
            f'fogmarket_evictions_total{{{WEB},pod="b"}}': "_x17 1x3",
        },
        {WEB: 3},
    ),
    "the first refused write counts": (
        "Failed writes",
        {'fogmarket_write_failures_total{code="403"}': "_x19 1 1"},
        {'code="403"': 1},
    ),
    "a thousand nodes give the ten dearest": (
        "Price of $resource",
        {
            f'fogmarket_node_price{{node="n{index}",resource="cpu",unit="core"}}': f"{index}x20"
            for index in range(1000)
        },
        {f'node="n{index}",unit="core"': index for index in range(990, 1000)},
    ),
}


@pytest.mark.parametrize(("title", "series", "shown"), CASES.values(), ids=CASES)
def test_the_panel_shows(title, series, shown, tmp_path):
    targets = {target["refId"]: target["expr"] for target in PANELS[title]["targets"]}
    check = {
        "expr": Template(targets["A"]).substitute(VARIABLES),
        "eval_time": "20m",
        "exp_samples": [{"labels": f"{{{key}}}", "value": value} for key, value in shown.items()],
    }
    case = {
        "interval": "1m",
        "input_series": [{"series": key, "values": values} for key, values in series.items()],
        "promql_expr_test": [check],
    }
    result = promtool_test(tmp_path, [case])
    assert result.returncode == 0, result.stdout + result.stderr

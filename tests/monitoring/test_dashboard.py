import itertools
import json
import re
import time
from string import Template
from urllib.parse import urlencode

import pytest

from fogmarket.sandbox.builders import fog_market, node, service
from fogmarket.sandbox.programs import Server
from monitoring.dashboard import PATH, render
from tests.support.cluster import eventually
from tests.support.operating import apply, runs, sized, team
from tests.support.prometheus import start_prometheus

BOARD = json.loads(PATH.read_text())
PANELS = {panel["title"]: panel for panel in BOARD["panels"] if panel["type"] != "row"}
QUERIES = [(panel, target) for panel in PANELS.values() for target in panel["targets"]]
EVERYTHING = {"namespace": ".*", "node": ".*", "resource": "(cpu|memory)"}
RANGE_SECONDS = 60


def test_the_shipped_json_is_what_the_generator_writes():
    assert PATH.read_text() == render(), "run `python -m monitoring.dashboard`"


def test_every_panel_is_explained_and_follows_the_data_source_variable():
    for panel, target in QUERIES:
        assert panel["description"]
        assert panel["fieldConfig"]["defaults"]["unit"]
        assert target["legendFormat"]
        assert panel["datasource"]["uid"] == target["datasource"]["uid"] == "${datasource}"


def test_panels_fill_the_grid_without_overlapping():
    cells = [
        cell
        for at in (panel["gridPos"] for panel in BOARD["panels"])
        for cell in itertools.product(
            range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
        )
    ]
    assert sorted(cells) == list(itertools.product(range(24), range(len(cells) // 24)))


class Viewer:
    """Asks Prometheus what Grafana would, on a time scale of seconds."""

    def __init__(self, prometheus):
        self._server = Server(prometheus.process, prometheus.url.removeprefix("http://"))
        self.now = time.time()

    def get(self, path, **parameters):
        code, text = self._server.fetch(f"/api/v1/{path}?{urlencode(parameters)}")
        if code != 200:
            raise ValueError(f"Prometheus refused {parameters}: {text}")
        return json.loads(text)["data"]

    def options(self, variable):
        metric, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        return self.get(f"label/{label}/values", **{"match[]": metric})

    def series(self, panel, target, **chosen):
        times = {
            "__range": f"{RANGE_SECONDS}s",
            "__interval": panel.get("interval", "1s"),
            "__rate_interval": "10s",
        }
        query = Template(target["expr"]).substitute(EVERYTHING | times | chosen)
        if target.get("instant"):
            return self.get("query", query=query, time=self.now)["result"]
        span = {"start": self.now - RANGE_SECONDS, "end": self.now, "step": 1}
        return self.get("query_range", query=query, **span)["result"]

    def latest(self, title, **chosen):
        """The last value of each series of a panel, by its legend."""
        return {
            legend(target, each): float((each.get("value") or each["values"][-1])[1])
            for target in PANELS[title]["targets"]
            for each in self.series(PANELS[title], target, **chosen)
        }

    def faults(self, queries, **chosen):
        self.now = time.time()
        exported = self.get("metadata")
        found = []
        for panel, target in queries:
            series = self.series(panel, target, **chosen)
            points = [point for each in series for point in each.get("values") or [each["value"]]]
            # One side of an `or` could be misspelt, and the other still give data.
            names = re.findall(r"(fogmarket_\w+?)(?:_bucket|_sum|_count)?\b", target["expr"])
            checks = {
                "no data": not points,
                "not a number": any(value in ("NaN", "+Inf", "-Inf") for _, value in points),
                "unknown metric": any(
                    name not in exported and name.removesuffix("_total") not in exported
                    for name in names
                ),
                "split by replica": any("instance" in each["metric"] for each in series),
            }
            found += [(panel["title"], fault) for fault, failed in checks.items() if failed]
        return found


BOUNDS = {
    "namespaceGuarantees": {"default": {"cpu": "1m"}},
    "namespaceLimits": {"default": {"cpu": 100}},
}


def legend(target, series):
    return re.sub(
        r"\{\{(\w+)\}\}", lambda name: series["metric"].get(name[1], ""), target["legendFormat"]
    )


def test_every_query_has_data_from_a_real_operator(cluster, market):
    viewer = Viewer(start_prometheus(cluster, [market.operator.address]))
    spares = [node(f"spare-{index:02}", 1, unschedulable=True) for index in range(11)]
    apply(
        cluster,
        fog_market(intervalSeconds=1, halfLifeSeconds=86400, **BOUNDS),
        node("n"),
        *spares,
        *team("default/a", 8),
    )
    runs(cluster, a=8)
    apply(
        cluster,
        sized("shop/web", budget=1, maxUnits=4),
        service("shop/lost", baseDemand={"example.com/absent": 1}),
        *team("default/b", 2, budget=2),
    )
    runs(cluster, a=3, b=2, web=1)

    def all_is_shown():
        time.sleep(0.5)  # Nothing changes between scrapes.
        assert viewer.faults(QUERIES) == []
        assert viewer.latest("Most evicted services") == {"default/a": 5}
        assert viewer.latest("Pods waiting") == {"Pods waiting": 5}
        assert viewer.latest("Units against cap", namespace="shop") == {"shop/web": 0.75}

    eventually(all_is_shown)
    assert viewer.latest("Worst-off service") == {"shop/lost": 0}
    assert viewer.latest("Leaders") == {"Leaders": 1}
    dearest = viewer.latest("Dearest nodes: $resource", resource="cpu")
    assert dearest == pytest.approx({"n, per core": 1 / 3}, rel=1e-3)
    # Three buyers spend 8/3 credits in all, of budgets that total 4.
    shares = viewer.latest("Share of spending against share of budget", namespace="default")
    assert shares == pytest.approx({"default/a": 1.5, "default/b": 0.5}, rel=1e-3)
    assert len(viewer.latest("Fullest nodes")) == 10

    options = {each["name"]: viewer.options(each) for each in BOARD["templating"]["list"][1:]}
    assert {"default", "shop"} <= set(options["namespace"])
    assert "n" in options["node"]
    assert {"cpu", "memory"} <= set(options["resource"])
    assert viewer.faults(QUERIES, namespace="(default|shop)", node="n", resource="cpu") == []

    for title, faults in {
        "Utilisation by resource": ["no data", "unknown metric"],
        "Failed writes": ["unknown metric"],
    }.items():
        (target,) = PANELS[title]["targets"]
        misspelt = target["expr"].replace("utilisation", "utilization").replace("write", "wrote")
        found = viewer.faults([(PANELS[title], target | {"expr": misspelt})])
        assert found == [(title, fault) for fault in faults]

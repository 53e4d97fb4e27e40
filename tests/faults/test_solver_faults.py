from fogmarket.sandbox.builders import fog_market, node
from fogmarket.sandbox.programs import launch
from tests.support.cluster import eventually
from tests.support.operating import (
    apply,
    condition,
    edit,
    get_service,
    runs,
    sized,
    status,
    versions,
)
from tests.support.planning import ROOT
from tests.support.prometheus import start_prometheus

# Python runs this as it starts, so the operator itself needs no switch for it.
SABOTAGE = """
import pathlib, time
from dataclasses import replace
from fogmarket.market import clearing

order = pathlib.Path(__file__).with_name("order")

def sabotaged(solver):
    def answers(problem, *rest):
        while order.read_text() == "hang":
            time.sleep(0.1)
        if order.read_text() == "raise":
            raise ZeroDivisionError("sabotage")
        if order.read_text() == "lie":
            honest = next(solver(problem, *rest))
            return iter([replace(honest, amounts=honest.amounts / 2)])
        return solver(problem, *rest)
    return answers

clearing.SOLVERS.update({name: sabotaged(each) for name, each in clearing.SOLVERS.items()})
"""


def test_the_last_allocation_stands_and_status_and_an_alert_say_so(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE)
    order = tmp_path / "order"
    order.write_text("")
    apply(cluster, fog_market(), node("n"), sized("default/a"), sized("default/b"))
    operator = launch(
        cluster, "run", "--deadline", "3", env={"PYTHONPATH": str(tmp_path)}
    ).once_ready()
    prometheus = start_prometheus(
        cluster, [operator.address], [ROOT / "helm/fogmarket/files/alerts.yaml"]
    )
    runs(cluster, a=1, b=1)
    eventually(lambda: prometheus.query("fogmarket_clearing_failures_total"))
    before = versions(cluster, "Pod")

    faults = {"lie": "CertificateFailed", "raise": "InternalError", "hang": "DeadlineExceeded"}
    for budget, (fault, reason) in enumerate(faults.items(), start=5):
        order.write_text(fault)
        edit(cluster, "b", budget=budget)
        eventually(
            lambda r=reason: (
                condition(cluster.get("FogMarket", "default")["status"], "Cleared")["reason"] == r
            )
        )
        eventually(
            lambda r=reason: (
                condition(get_service(cluster, "a")["status"], "Stale").get("reason") == r
            )
        )
        assert [get_service(cluster, app)["status"]["grantedUnits"] for app in "ab"] == [4, 4]
        assert operator.fetch("/readyz")[0] == 503
    assert versions(cluster, "Pod") == before
    assert eventually(lambda: prometheus.query('ALERTS{alertname="FogMarketCertificateFailed"}'))

    order.write_text("")
    assert status(cluster, "b")["grantedUnits"] == 7

"""`explain` on a running market, as a tenant and as an admin."""

from fogmarket.sandbox.builders import fog_market, node
from tests.support.batch import job
from tests.support.cluster import eventually
from tests.support.objects import apart_from
from tests.support.operating import (
    apply,
    disruption_budget,
    enforced,
    enrolled,
    pods,
    runs,
    status,
    workload,
    workload_status,
)
from tests.support.planning import fogmarket
from tests.support.tenants import explained, tenant_kubeconfig


def names(cluster, app, *, waiting):
    own = (each for each in pods(cluster, app) if ("nodeName" not in each["spec"]) == waiting)
    return {each["metadata"]["name"] for each in own}


def test_a_tenant_learns_why_a_pod_waits_or_was_evicted_and_an_admin_what_would_do(teams):
    apply(teams, node("n", 8), *enrolled("lab", "shop"), workload("lab/train", 6))
    runs(teams, train=6)
    before = names(teams, "train", waiting=False)
    apply(teams, workload("shop/secret", 8))
    runs(teams, train=4, secret=4)
    eventually(lambda: workload_status(teams, "lab/default", "train")["wanted"] == 6)
    tenant, waiting = tenant_kubeconfig(teams, "lab"), min(names(teams, "train", waiting=True))

    found = explained(tenant, f"pod/{waiting}", "-n", "lab")
    assert (found["obstacles"], found["granted"], found["pod"]) == (["Budget"], 4, waiting)
    assert "secret" not in found["text"]
    evicted = min(before - names(teams, "train", waiting=False))
    assert "is over its quota on n" in explained(tenant, f"lab/pod/{evicted}")["text"]
    (own,) = explained(tenant, "lab")["services"]
    assert own["workloads"] == status(teams, "lab/default")["workloads"]
    assert "A team budget of 3" in explained(teams.kubeconfig, "lab/train")["text"]

    for name, words in ("shop", "forbidden"), ("lab/pod/trian", "the nearest names are lab/train-"):
        result = fogmarket("explain", name, "--kubeconfig", tenant)
        assert (result.returncode, words in result.stderr) == (1, True), result.stderr


def test_a_disruption_budget_is_named_and_no_more_nodes_are_advised(teams):
    apply(teams, node("n", 8), *enrolled("lab", "shop"), workload("lab/train", 8))
    runs(teams, train=8)
    apply(teams, disruption_budget("train", 8, "lab"), workload("shop/web", 4))
    eventually(lambda: enforced(teams, "shop/default")["reason"] == "DisruptionBudget")
    found = explained(teams.kubeconfig, "shop/web")
    assert (found["obstacles"][0], found["running"]) == ("DisruptionBudget", 0)
    assert "keep-train" in found["text"]
    assert "more nodes" not in found["text"]


def test_a_limit_the_queue_and_the_scheduler_are_named(teams):
    apply(teams, fog_market(namespaceLimits={"intern": {"cpu": 0}}), node("n", 4))
    apply(teams, *enrolled("lab", "intern"), workload("intern/toy", 1))
    apply(teams, workload("lab/apart", 2, affinity=apart_from("apart")), job("lab/first", 3))
    runs(teams, apart=1, first=3)
    apply(teams, job("lab/second", 2))
    eventually(lambda: workload_status(teams, "lab/default", "second")["wanted"] == 2)
    for name, obstacle in (
        ("intern/toy", "Limit"),
        ("lab/second", "Queue"),
        ("lab/apart", "Scheduler"),
    ):
        assert explained(teams.kubeconfig, name)["obstacles"][0] == obstacle

"""Running work is left alone. `tests/planning/` has more stories of each kind."""

from fogmarket.sandbox.builders import fog_market, node, pod
from tests.support.batch import asking_for, finish, job
from tests.support.cluster import eventually
from tests.support.operating import (
    annotated,
    apply,
    cores,
    enrolled,
    evictions,
    holds_still,
    runs,
    workload,
    workload_status,
)


def test_a_lone_teams_jobs_queue_behind_its_web_pods_and_one_another(teams, market):
    apply(teams, node("n1", 8), node("n2", 8), *enrolled("a"), workload("a/web", 8))
    apply(teams, job("a/first", 8))
    runs(teams, web=8, first=8)
    apply(teams, job("a/second", 8))
    eventually(lambda: workload_status(teams, "a/default", "second").get("wanted") == 8)
    holds_still(teams, 2)
    finish(teams, "a/first")
    runs(teams, web=8, second=8)
    assert evictions(market) == 0


def test_gpu_jobs_that_cannot_start_cost_their_teams_api_nothing(teams, market):
    trainers = [asking_for(job(f"a/train{i}", 1), **{"nvidia.com/gpu": 1}) for i in range(10)]
    apply(teams, node("n", 16, extra={"nvidia.com/gpu": 2}), *enrolled("a", "b"))
    apply(teams, workload("a/api", 6), *trainers[:2])
    runs(teams, api=6, train0=1, train1=1)
    apply(teams, workload("b/rival", 16), *trainers[2:])
    runs(teams, rival=8)
    holds_still(teams, 2)
    assert evictions(market) == 0


def test_a_pod_that_never_preempts_waits_and_critical_pods_stay(teams, market):
    polite = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "value": 1000}
    apply(teams, polite | {"metadata": {"name": "polite"}, "preemptionPolicy": "Never"})
    apply(teams, node("n", 8), *enrolled("a", "b"))
    apply(teams, workload("a/dns", 6, priorityClassName="system-cluster-critical"))
    runs(teams, dns=6)
    apply(teams, workload("b/intern", 8))
    runs(teams, intern=2)
    apply(teams, workload("b/polite", 1, priorityClassName="polite"))
    eventually(lambda: workload_status(teams, "b/default", "polite").get("reason") == "Queued")
    holds_still(teams, 2)
    assert evictions(market) == 0
    (warning,) = teams.get("FogMarket", "default")["status"]["warnings"]
    assert "take team a over its share" in warning


def test_a_replica_set_that_never_turns_ready_costs_its_predecessor_one_pod(teams, market):
    stable, new = (workload(f"a/{name}", 4) | {"kind": "ReplicaSet"} for name in ("stable", "new"))
    new["spec"]["template"]["metadata"]["labels"] = {
        "app": "new",
        "sandbox.fogmarket.io/hold": "start",
    }
    apply(teams, node("n", 4), *enrolled("a"), stable)
    runs(teams, stable=4)
    apply(teams, new)
    runs(teams, stable=3)
    holds_still(teams)
    assert evictions(market) == 1


def test_replicas_and_an_unmarked_job_go_before_notebooks_and_a_marked_job(teams, market):
    marked = annotated(job("a/marked", 2), {"karpenter.sh/do-not-disrupt": "true"})
    notebooks = [pod(f"a/book-{index}", labels={"app": "book"}) for index in range(4)]
    apply(teams, node("n1", 7), node("n2", 7), *enrolled("a", "b"), job("a/other", 2))
    apply(teams, workload("a/api", 6), marked, *notebooks)
    runs(teams, api=6, other=2, marked=2, book=4)
    apply(teams, workload("b/web", 7))
    runs(teams, web=7, api=1, other=0, marked=2, book=4)


def test_a_team_with_nearly_all_budgets_gets_its_large_pods_from_those_over_their_share(teams):
    budgets = {"prod": 1000, "a": 3, "b": 1}
    nodes = [node(f"n{index}", 14) for index in range(4)]
    apply(teams, fog_market(namespaceBudgets=budgets), *nodes, *enrolled(*budgets))
    apply(teams, workload("a/a", 14, 3), workload("b/b", 4, 4))
    eventually(lambda: sum(cores(teams).values()) >= 48)
    apply(teams, workload("prod/prod", 8, 2))
    runs(teams, 60, prod=8)

"""Who lends room to a team that restarts its Deployment again and again, on the virtual clock."""

from dataclasses import replace
from itertools import count

from fogmarket.records.revisions import ReplicaSetRecord
from fogmarket.sandbox.builders import fog_market, node
from tests.support.operating import disruption_budget, enrolled, workload
from tests.support.simulation import Simulation


class Rolling(Simulation):
    """`shop/web` has 2 replicas, and rolls with a surge of one and none unavailable."""

    def __init__(self, *objects):
        super().__init__(*enrolled("lab", "shop", "over"), workload("shop/web", 2), *objects)
        self.revision, self._serial = 1, count()
        self._template = self._web()[0]
        self.end("web")
        self.play(10)
        self.evictions.clear()

    def _web(self):
        return [each for each in self.pods if each.labels["app"] == "web" and each.live]

    def make_again(self, pod):
        if pod.labels["app"] != "web":
            super().make_again(pod)

    def play(self, seconds):
        for _ in range(2 * seconds):
            self._control()
            self.run(0.5)

    def restart_every(self, seconds, times):
        for _ in range(times):
            self.revision += 1
            self.play(seconds)

    def _control(self):
        name, pods = f"web-{self.revision}", self._web()
        for old in sorted((p for p in pods if p.owner_name != name), key=lambda p: p.ready):
            if not old.ready or sum(each.ready for each in self._web()) > 2:
                self.stop(old)
        while len(self._web()) < 3 and sum(p.owner_name == name for p in self._web()) < 2:
            labels = {"app": "web", "pod-template-hash": str(self.revision)}
            named = {"name": f"{name}-{next(self._serial)}", "labels": labels}
            self.add(replace(self._template, owner_kind="ReplicaSet", owner_name=name, **named))
        for number in range(1, self.revision + 1):
            ready = sum(p.ready and p.owner_name == f"web-{number}" for p in self._web())
            self.records["ReplicaSet"][f"shop/web-{number}"] = ReplicaSetRecord(number, ready)


def test_a_neighbour_at_its_share_lends_one_pod_in_ten_minutes():
    cluster = Rolling(fog_market(namespaceBudgets={"lab": 2}), node("n", 6), workload("lab/lab", 8))
    cluster.restart_every(8, times=5)
    cluster.restart()
    cluster.restart_every(8, times=5)
    assert cluster.evicted()["lab"] == 1
    cluster.play(10)
    assert {each.owner_name for each in cluster.pods if each.namespace == "shop"} == {"web-11"}
    cluster.run(520)
    cluster.restart_every(8, times=1)
    assert cluster.evicted()["lab"] == 2


def test_the_teams_own_replicas_lend_before_a_neighbours():
    cluster = Rolling(node("n", 8), workload("shop/cart", 2), workload("lab/lab", 8))
    assert cluster.running() == {"web": 2, "cart": 2, "lab": 4}
    cluster.restart_every(8, times=10)
    assert cluster.evicted().keys() == {"cart"}


def test_replicas_that_a_disruption_budget_keeps_are_not_asked_to_lend():
    cart = workload("shop/cart", 2), disruption_budget("cart", 2, "shop")
    cluster = Rolling(node("n", 8), *cart, workload("lab/lab", 8))
    cluster.restart_every(8, times=1)
    assert cluster.evicted() == {"lab": 1}


def test_a_team_over_its_share_lends_before_one_within_it():
    budgets = fog_market(namespaceBudgets={"shop": 2, "lab": 3.5, "over": 2.5})
    cluster = Rolling(budgets, node("n", 8), workload("lab/lab", 3), workload("over/over", 8))
    cluster.apply(workload("lab/lab", 8))
    cluster.play(10)
    assert cluster.running() == {"web": 2, "lab": 3, "over": 3}
    cluster.restart_every(8, times=1)
    assert cluster.evicted() == {"over": 1}

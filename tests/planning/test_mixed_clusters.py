"""The soak's cluster on the virtual clock: sized pods beside whole pods with disruption budgets."""

import random

import pytest

from benchmarks import soak
from fogmarket.sandbox.builders import fog_market, node, service_of_pods
from tests.support.operating import disruption_budget, sized, team
from tests.support.simulation import Simulation


def services(chance):
    budgets = [0.2, 0.5, 1, 2, 4]
    return [
        *(service_of_pods(name, budget=chance.choice(budgets)) for name in soak.WHOLE),
        *(sized(name, need, budget=chance.choice(budgets)) for name, need in soak.SIZED.items()),
    ]


# With these seeds, a service's share falls below what its disruption budget keeps running.
@pytest.mark.parametrize("seed", [4, 11, 15])
def test_after_budget_edits_the_cluster_comes_to_rest(seed):
    chance = random.Random(seed)
    others = (each for each in soak.objects() if each["kind"] != "FogService")
    cluster = Simulation(*others, *services(chance))
    cluster.run(40)
    for _ in range(2):
        edited = [chance.choice(services(chance)) for _ in range(2)]
        budgets = {"default": 5} | {team: chance.choice([1, 2, 4]) for team in soak.TEAMS}
        cluster.apply(*edited, fog_market(namespaceBudgets=budgets))
        cluster.run(8)
    cluster.run(60)  # It may take 14 s to learn of each of three disruption budgets in turn.
    evictions = len(cluster.evictions)
    cluster.run(90)
    assert len(cluster.evictions) == evictions
    running = cluster.running()
    assert all(running[name] == cluster.status(f"default/{name}").nodes for name in soak.SIZED)


def test_a_sized_pod_gets_the_room_of_as_many_pods_as_a_disruption_budget_lets_go():
    cluster = Simulation(node("n", 8), *team("default/batch", 8), disruption_budget("batch", 6))
    cluster.run(5)
    cluster.apply(sized("video", {"cpu": 1}))
    cluster.run(120)
    assert (cluster.running(), cluster.cores()["default"]) == ({"batch": 6, "video": 1}, 8)
    assert cluster.outcomes() == {"Started": 1}

    cluster.apply(disruption_budget("batch", 2))
    cluster.run(60)
    assert (cluster.running(), cluster.cores()["default"]) == ({"batch": 4, "video": 1}, 8)

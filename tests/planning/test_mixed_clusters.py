"""The soak's cluster on the virtual clock: sized pods beside whole pods with disruption budgets."""

import random

import pytest

from benchmarks import soak
from fogmarket.sandbox.builders import fog_market, service_of_pods
from tests.support.operating import sized
from tests.support.sized_simulation import SizedSimulation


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
    cluster = SizedSimulation(*others, *services(chance))
    cluster.run(40)
    for _ in range(2):
        edited = [chance.choice(services(chance)) for _ in range(2)]
        budgets = {"default": 5} | {team: chance.choice([1, 2, 4]) for team in soak.TEAMS}
        cluster.apply(*edited, fog_market(namespaceBudgets=budgets))
        cluster.run(8)
    cluster.run(30)
    evictions = len(cluster.evictions)
    cluster.run(90)
    assert len(cluster.evictions) == evictions
    running = cluster.running()
    assert all(running[name] == cluster.status(f"default/{name}").nodes for name in soak.SIZED)

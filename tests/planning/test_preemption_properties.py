"""What holds for evictions in any small cluster, whenever the operator dies. Seeded."""

import random

import pytest

from fogmarket.sandbox.builders import fog_market, node
from tests.support.batch import IGNORING_DISRUPTIONS, job
from tests.support.objects import HOSTNAME
from tests.support.operating import disruption_budget, enrolled, workload
from tests.support.simulation import Simulation

TEAMS = ("a", "b", "c")


class Watched(Simulation):
    def __init__(self, seed):
        self.chance, self.is_shaky = random.Random(seed), True
        chance = self.chance
        market = fog_market(
            namespaceBudgets={name: chance.choice([1, 1, 3]) for name in TEAMS},
            maxDisruptionsPerRound=chance.choice([1, 3, 10]),
        )
        nodes = [node(f"n{i}", chance.choice([6, 8, 12])) for i in range(chance.randint(2, 3))]
        super().__init__(market, *nodes, *enrolled(*TEAMS))

    def arrive(self, team):
        chance = self.chance
        for index in range(chance.randint(2, 3)):
            app, pods, cores = (
                f"{team}{index}",
                chance.choice([4, 12, 20]),
                chance.choice([1, 1, 2, 3]),
            )
            spec = chance.choice([{}, {}, {"priority": 5}, {"nodeSelector": {HOSTNAME: "n0"}}])
            self.grace[app] = chance.choice([0, 3, 30])
            if chance.random() < 0.25:
                self.apply(job(f"{team}/{app}", 2, cores, gang=2, job_spec=IGNORING_DISRUPTIONS))
            else:
                self.apply(workload(f"{team}/{app}", pods, cores, **spec))
            if chance.random() < 0.4:
                self.apply(disruption_budget(app, chance.randint(1, 4), team))

    def crashes(self):
        return self.is_shaky and self.chance.random() < 0.03

    def on_eviction(self, eviction):
        under_way = [each for each in self.preemptions if not each.outcome]
        (record,) = (e for e in under_way if eviction.pod.uid in {v.uid for v in e.victims})
        granted = [
            grant.places_for(place.pod_set).pods
            for place in record.places
            for grant in self.records["FogService"][place.service].grants
            if grant.node == place.node
        ]
        assert any(granted), "its places are published first"


def play(seed):
    cluster = Watched(seed)
    for team in TEAMS:
        cluster.arrive(team)
        cluster.run(cluster.chance.choice([1, 10, 40]))
        cluster.restart()
    cluster.run(150)
    cluster.is_shaky = False
    cluster.run(150)
    return cluster


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7, 9])
def test_every_eviction_is_in_a_stored_record_and_with_demand_fixed_evictions_end(seed):
    cluster = play(seed)
    assert (evicted := len(cluster.evictions))
    cluster.run(60)
    cluster.restart()
    cluster.run(120)
    assert len(cluster.evictions) == evicted
    assert None not in cluster.outcomes()

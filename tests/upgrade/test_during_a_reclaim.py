"""The last release's own operator hands over to today's, while its victims are still stopping."""

from fogmarket.sandbox.builders import fog_market, node
from fogmarket.sandbox.programs import launch, start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.cluster import eventually
from tests.support.operating import apply, holds_still, runs, samples, team
from tests.support.releases import unpack_release
from tests.support.stopping import let_go, slow_to_stop, stopping


def test_an_upgrade_in_the_midst_of_a_reclaim_evicts_nobody_twice(cluster, tmp_path):
    service, lab = team("lab/lab", 24)
    apply(cluster, fog_market(maxDisruptionsPerRound=3), *(node(f"n{i}", 8) for i in range(3)))
    old = launch(cluster, "run", env=unpack_release(tmp_path))
    start_scheduler(cluster)
    apply(cluster, service, slow_to_stop(lab))
    runs(cluster, 60, lab=24)
    apply(cluster, *team("shop/web", 12))
    eventually(lambda: len(stopping(cluster)) >= 3)
    old.process.kill()
    assert "preemptions" not in cluster.get("FogMarket", "default").get("status", {})
    assert (before := len(stopping(cluster))) < 12

    operator = start_operator(cluster)
    eventually(lambda: len(stopping(cluster)) == 12)
    holds_still(cluster)
    for each in stopping(cluster):
        let_go(cluster, each)
    runs(cluster, lab=12, web=12)
    assert sum(samples(operator, "fogmarket_evictions_total")) == 12 - before

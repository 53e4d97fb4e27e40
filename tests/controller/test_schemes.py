from fogmarket.sandbox.builders import fog_market, node, service
from tests.support.cluster import eventually
from tests.support.operating import apply, prices, samples, status


def test_fairness_is_published_and_a_scheme_without_prices_withdraws_them(cluster, market):
    services = [
        service("default/a", baseDemand={"cpu": 1}),
        service("default/b", baseDemand={"cpu": 2}),
    ]
    apply(cluster, fog_market(), node("n", 12), *services)

    def fairness():
        return cluster.get("FogMarket", "default").get("status", {}).get("fairness", {})

    eventually(lambda: prices(cluster, "n") and status(cluster, "b")["units"] == 3)
    eventually(lambda: fairness() == {"envyFree": 1, "proportionality": 1, "sharingIncentive": 1})

    cluster.patch("FogMarket", "default", {"spec": {"scheme": "mm"}})
    eventually(lambda: not prices(cluster, "n") and fairness()["envyFree"] == 0.5)
    assert [status(cluster, name)["grantedUnits"] for name in "ab"] == [4, 4]
    assert "unitPrice" not in status(cluster, "a")
    eventually(lambda: samples(market.operator, "fogmarket_node_price") == [])
    envy = samples(
        market.operator, "fogmarket_fairness_index", measure="envy_free", shares="granted"
    )
    assert envy == [0.5]

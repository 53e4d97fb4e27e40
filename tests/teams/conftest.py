import pytest

from fogmarket.sandbox.builders import fog_market
from tests.support.operating import apply, wait_for_admission


@pytest.fixture
def teams(market, cluster):
    """A cluster with the operator, its scheduler and the webhook, that evicts briskly."""
    apply(cluster, fog_market(maxDisruptionsPerRound=100))
    wait_for_admission(cluster)
    return cluster

import pytest

from fogmarket.sandbox.builders import fog_market
from tests.support.operating import apply, install_enroll_policy


@pytest.fixture
def teams(market, cluster):
    """A cluster with the operator, its scheduler and the admission policy, that evicts briskly."""
    apply(cluster, fog_market(maxDisruptionsPerRound=100))
    install_enroll_policy(cluster)
    return cluster

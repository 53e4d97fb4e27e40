import json

import pytest

from fogmarket.api.fogmarket import parse_market_spec
from fogmarket.api.fogservice import parse_service_spec
from fogmarket.api.names import API_VERSION
from fogmarket.api.quantity import format_quantity
from tests.api import spec_cases


@pytest.fixture
def create(cluster, tmp_path):
    def run(kind, spec, *flags, name="default"):
        body = {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}
        path = tmp_path / "object.json"
        path.write_text(json.dumps(body))
        return cluster.kubectl("create", "-f", str(path), "-o", "json", *flags, check=False)

    return run


def test_good_services_are_stored_with_their_meaning_unchanged(create):
    for name, spec in spec_cases.GOOD_SERVICES.items():
        result = create("FogService", spec, "--dry-run=server")
        assert result.returncode == 0, f"{name}: {result.stderr}"
        assert parse_service_spec(json.loads(result.stdout)["spec"]) == parse_service_spec(spec)


@pytest.mark.parametrize(
    ("kind", "faults"),
    [("FogService", spec_cases.SCHEMA_FAULTS), ("FogMarket", spec_cases.MARKET_FAULTS)],
)
def test_faults_that_the_schema_can_see_are_refused(create, kind, faults):
    for name, (spec, field, _) in faults.items():
        result = create(kind, spec, "--dry-run=server")
        assert result.returncode != 0, name
        assert field.rpartition(".")[2] in result.stderr, name


def test_market_defaults_match_the_types(create):
    stored = json.loads(create("FogMarket", None).stdout)["spec"]
    assert stored["intervalSeconds"] == 30
    assert parse_market_spec(stored) == parse_market_spec(None)


def test_market_must_be_named_default(create):
    assert "must be named default" in create("FogMarket", {}, name="other").stderr


def test_get_shows_the_status(cluster, create):
    create("FogService", spec_cases.FULL_SERVICE, name="video")
    status = {"units": 12.5, "cap": 600, "unitPrice": 0.16, "nodes": 3, "state": "Allocated"}
    patch = json.dumps({"status": status})
    cluster.kubectl("patch", "fogsvc", "video", "--subresource=status", "--type=merge", "-p", patch)
    header, row = (line.split() for line in cluster.kubectl("get", "fogsvc").stdout.splitlines())
    assert header == ["NAME", "BUDGET", "UNITS", "CAP", "PRICE", "NODES", "STATE", "AGE"]
    assert row[:-1] == ["video", "2", "12.5", "600", "0.16", "3", "Allocated"]


def test_server_keeps_formatted_quantities_as_they_are(cluster):
    amounts = [0, 0.25, 1.5, 1000, 1024, 1536.7, 512e6, 1.5 * 2**30, 1000 * 2**20, 123456789012]
    hard = {
        f"example.com/{resource}-{index}": format_quantity(resource, amount)
        for resource in ("memory", "bandwidth")
        for index, amount in enumerate(amounts)
    } | {"cpu": format_quantity("cpu", 1.5), "limits.cpu": format_quantity("cpu", 2000)}
    metadata = {"name": "spelling", "namespace": "default"}
    cluster.apply(
        [
            {
                "apiVersion": "v1",
                "kind": "ResourceQuota",
                "metadata": metadata,
                "spec": {"hard": hard},
            }
        ]
    )
    stored = json.loads(cluster.kubectl("get", "quota", "spelling", "-o", "json").stdout)
    assert stored["spec"]["hard"] == hard

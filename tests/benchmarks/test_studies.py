import numpy as np
import pytest

from benchmarks import melbourne, replay, studies
from fogmarket import Market
from fogmarket.sandbox.builders import node, pod


def test_sites_are_placed_in_kilometres(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("LATITUDE,LONGITUDE\n-60.005,145\n-59.995,145.01\n")
    south, north = melbourne.read_sites(path)
    assert north - south == pytest.approx([1.112, 0.556], abs=1e-3)


def test_a_service_may_use_exactly_the_sites_within_its_radius():
    sites = np.array([[0, 0], [0, 1], [0, 9.0]])
    market = melbourne.radius_market(sites, 30, (2, 3), seed=0)
    assert {tuple(row) for row in market.eligible} == {(True, True, False), (False, False, True)}


def test_a_seed_fixes_the_market():
    sites = np.random.default_rng(0).random((20, 2))
    first, again, other = (melbourne.radius_market(sites, 5, (0.2, 0.5), s) for s in (1, 1, 2))
    assert np.array_equal(first.eligible, again.eligible)
    assert not np.array_equal(first.eligible, other.eligible)


def test_rows_match_a_market_worked_by_hand():
    market = Market([[8], [4]], [[1], [1]], [1, 1], [10, 10], [[True, False], [True, True]])
    geg, _, prop = studies.rows("Two", [market])
    assert geg == "| Two, 2 x 2 | `geg` | 12 | 60.0 | 1.00 | 1.00 | 0 | 0 |"
    assert prop == "|  | `prop` | 10 | 50.0 | 1.00 | 1.00 | 0 | 1 |"


def test_seeds_that_differ_show_their_range():
    assert studies.summarise([1, 2, 6], ".1f") == "3.0 (1.0 to 6.0)"


def test_both_areas_of_melbourne_are_read(shared_data):
    shapes = [markets[0].shape for _, markets in studies.melbourne_cases(shared_data, 1)]
    assert shapes == [(40, 125, 3), (100, 1464, 3)]


def test_missing_data_is_named(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("sys.argv", ["studies", str(tmp_path), "--only", "melbourne"])
    with pytest.raises(SystemExit):
        studies.main()
    assert melbourne.CENTRE in capsys.readouterr().err


def test_the_replay_lets_a_latecomer_in_under_the_market_and_not_under_the_plain_scheduler():
    def arrival(key, at):
        body = pod(key, labels={"app": key.partition("/")[2]})
        body["spec"]["containers"][0]["resources"]["requests"][replay.GPU] = "1"
        body["metadata"]["ownerReferences"] = [{"kind": "Job", "name": key[-1], "controller": True}]
        return replay.Arrival(at, 1000, body)

    nodes = [node("n", extra={replay.GPU: 2})]
    arrivals = [arrival("even/a", 0), arrival("even/b", 0), arrival("batch/c", 500)]
    plain, market = (replay.replay(nodes, arrivals, each, 3000) for each in ("fcfs", "market"))
    assert (plain["of entitlement"]["batch"], plain["evictions"]) == (0.67, 0)
    # The latecomer waits 5 s before a Job's pod is evicted for it.
    assert (market["of entitlement"]["batch"], market["evictions"]) == (0.99, 1)
    assert plain["finished"] == market["finished"] == 3

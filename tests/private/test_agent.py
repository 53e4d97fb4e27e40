"""The agent's files and its connection."""

import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from fogmarket.cli.main import app
from fogmarket.private import link, tls
from fogmarket.private.files import FileError, read_demand
from fogmarket.private.participant import Caution, demand_on
from fogmarket.private.terms import Offer
from fogmarket.sandbox.credentials import write_credentials
from tests.private.harness import in_a_loop, name_of, token_of, until, venue


def written(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "demand.yaml"
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_demand_file_may_be_in_any_unicode_encoding(tmp_path, encoding):
    spec = read_demand(
        written(tmp_path, "---\r\nbaseDemand: {cpu: 250m}\r\nmaxUnits: 7\r\n", encoding)
    )
    assert (spec.base_demand, spec.max_units) == ({"cpu": 0.25}, 7)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "is empty"),
        ("- 737", "must hold one mapping"),
        ("baseDemand: {cpu: 1}\n---\nmaxUnits: 737", "must hold one mapping"),
        ("baseDemand: {cpu: 737", "line 2: not valid YAML"),
        ("maxUnits: 737", "baseDemand: is required"),
        ("baseDemand: {cpu: 1}\nmaxunit: 737", 'maxunit: unknown field; did you mean "maxUnits"'),
        ("baseDemand: {cpu: 1}\nbudget: 737", "budget: unknown field"),
        ("baseDemand: {cpu: 1}\nmaxUnits: -737", "maxUnits: must be 0 or more"),
        ("baseDemand: {memory: 737 MB}", "baseDemand.memory: "),
        ("baseDemand: {cpu: 0}", "baseDemand: is all zero"),
        ("baseDemand: {cpu: 1}\nnodeDemands: [{demand: {cpu: 737}}]", "nodeDemands[0]: needs"),
    ],
)
def test_a_bad_demand_names_the_file_and_field_and_logs_no_value(tmp_path, text, problem):
    path = written(tmp_path, text)
    with pytest.raises(FileError) as refused:
        read_demand(path)
    assert str(refused.value).startswith(f"{path}: {problem}")
    assert "737" not in refused.value.discreet.removeprefix(str(path))


def test_a_node_is_usable_if_it_has_all_that_is_demanded_there(tmp_path):
    text = """
    baseDemand: {cpu: 1, bandwidth: 1M}
    nodeDemands:
      - {nodeNames: [fast], demand: {cpu: 500m}}
      - {nodeSelector: {matchLabels: {gpu: "yes"}}, demand: {nvidia.com/gpu: 1}}
    """
    offer = Offer(
        ["fast", "lacks-gpu", "unmetered", "full"],
        [{"gpu": "yes"}, {"gpu": "yes"}, {}, {}],
        ["cpu", "bandwidth"],
        np.array([[4, 1e9], [4, 1e9], [4, np.inf], [0, 1e9]]),
    )
    demand, usable = demand_on(read_demand(written(tmp_path, text)), offer)
    assert usable.tolist() == [True, False, True, False]
    assert demand[usable].tolist() == [[0.5, 1e6], [1, 0]]


@in_a_loop
async def test_an_agent_follows_its_files_and_outlives_their_faults(tmp_path, caplog):
    async with venue(tmp_path) as place:
        settings = place.settings(0)
        settings.token_file.write_text("expired")
        place.start(settings)
        await until(lambda: "does not accept this token" in caplog.text)
        settings.token_file.write_text(token_of(name_of(0)))
        await place.seated(0)

        settings.demand.write_text(json.dumps(place.demand(0) | {"maxUnits": 2.5}))
        await until(lambda: place.changes == 2)
        settings.demand.write_text("baseDemand: {cpu: 737 cores}")
        await until(lambda: "the last good demand stands" in caplog.text)
        assert "737 cores" not in caplog.text

        place.coordinator.expel(name_of(0))
        await place.seated(0)
        await place.clear()
        await until(settings.result.exists)
    result = json.loads(settings.result.read_text())
    assert result["units"] == pytest.approx(2.5, rel=1e-3)
    assert (result["unitPrice"], result["satiated"]) == (0, True)


@in_a_loop
async def test_an_agent_does_not_trust_an_unknown_certificate(tmp_path, caplog):
    (tmp_path / "other").mkdir()
    keys, other = write_credentials(tmp_path), write_credentials(tmp_path / "other")
    async with venue(tmp_path, tls=tls.server_context(keys.certificate, keys.key)) as place:
        place.start(place.settings(0, ca_file=other.authority))
        await until(lambda: "CERTIFICATE_VERIFY_FAILED" in caplog.text)
        assert place.changes == 0


@in_a_loop
async def test_the_coordinator_hears_why_an_agent_refuses(tmp_path):
    async with venue(tmp_path) as place:
        place.start(place.settings(0, caution=Caution(min_agents=3)))
        await place.seated(0)
        assert (await place.clear()).dropped == {name_of(0): link.REFUSED}


@pytest.mark.parametrize(
    ("option", "problem"),
    [
        ("--name=video", "is not NAMESPACE/NAME"),
        ("--coordinator=http://market.invalid", "would send the token unencrypted"),
        ("--coordinator=market.invalid:8443", "is not a URL"),
        ("--ca-file=demand.yaml", "demand.yaml: not a PEM certificate"),
        ("--token-file=demand.yaml", "demand.yaml: must hold one token"),
        ("--result=nowhere/result.json", "its directory does not exist"),
        ("--demand=absent.yaml", "absent.yaml: No such file"),
    ],
)
def test_bad_options_stop_the_agent_before_it_dials(tmp_path, monkeypatch, option, problem):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fogmarket.private.agent.Agent.run", lambda _: pytest.fail("it started"))
    written(tmp_path, "baseDemand: {cpu: 1}")
    (tmp_path / "token").write_text("secret")
    usual = [
        "--name=a/b",
        "--demand=demand.yaml",
        "--token-file=token",
        "--coordinator=https://[::1]",
    ]
    result = CliRunner().invoke(app, ["agent", *usual, option])
    assert result.exit_code == 1
    assert problem in result.stderr


def test_the_agent_loads_no_solver_and_no_kubernetes_client():
    script = "import sys, fogmarket.cli.main, fogmarket.private.agent; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"kopf", "kubernetes", "scipy", "cvxpy"}.isdisjoint(loaded)

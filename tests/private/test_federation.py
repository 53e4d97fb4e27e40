"""The coordinator without a cluster."""

import asyncio
import shutil
import subprocess
import sys
from contextlib import asynccontextmanager

import pytest
from typer.testing import CliRunner
from yarl import URL

from fogmarket.cli.loading import load_snapshot
from fogmarket.cli.main import app
from fogmarket.kube.serving import Address
from fogmarket.private.agent import Agent, Settings
from fogmarket.private.federation import Federation, serve
from fogmarket.private.participant import Caution
from fogmarket.sandbox.processes import free_port
from tests.private.harness import in_a_loop
from tests.support.planning import EXAMPLES

EXAMPLE = EXAMPLES / "private"


@pytest.fixture
def files(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    for name in ("video", "cache", "batch", "sensors"):
        (tmp_path / f"{name}.token").write_text(f"secret-{name}")
    return tmp_path


def test_the_example_converges_over_tls():
    output = subprocess.check_output([sys.executable, EXAMPLE / "run.py"], text=True)
    learnt = [line.split() for line in output.partition("agent learns:\n")[2].splitlines()]
    units = {words[0]: float(words[1]) for words in learnt}
    expected = {"demo/batch": 31.71, "demo/cache": 80.9, "demo/sensors": 10, "demo/video": 39.98}
    assert units == pytest.approx(expected, rel=2e-3)
    assert [words[0] for words in learnt if "satiated" in words] == ["demo/sensors"]


@in_a_loop
async def test_a_federation_clears_again_when_a_demand_changes(files):
    snapshot = load_snapshot([str(files / "nodes.yaml")], False, None, None)
    federation, rounds = Federation(snapshot, files / "members.yaml", peers=2), asyncio.Queue()
    address, demand = Address("127.0.0.1", free_port()), files / "demands/sensors.yaml"
    url = URL.build(scheme="http", host=address.host, port=address.port)
    jobs = asyncio.gather(
        serve(federation, address, None, quorum=1, once=False, publish=rounds.put_nowait),
        Agent(Settings("demo/sensors", demand, url, files / "sensors.token")).run(),
    )
    first = await rounds.get()
    demand.write_text("baseDemand: {cpu: 1}\nmaxUnits: 5")
    second = await rounds.get()
    jobs.cancel()
    await asyncio.gather(jobs, return_exceptions=True)
    won = [each["bundles"]["demo/sensors"].values() for each in (first, second)]
    assert [sum(node["cpu"] for node in each) for each in won] == pytest.approx([2, 5], rel=1e-3)
    assert first["absent"] == ["demo/video", "demo/cache", "demo/batch"]


MEMBER = "{name: a/b, tokenFile: video.token}"


@pytest.mark.parametrize(
    ("members", "options", "problem"),
    [
        (f"{MEMBER}, {MEMBER}", [], "members.yaml: members[1].name: a/b appears twice"),
        (f"{MEMBER}, {MEMBER.replace('a/b', 'a/c')}", [], "a/b and a/c have the same token"),
        ("{name: a/b, tokenFile: video.token, budget: -1}", [], "members[0].budget: must be 0"),
        ("{name: a/b, tokenFile: absent}", [], "absent: No such file"),
        (MEMBER, ["--quorum=2"], "is more than the 1 members"),
        (MEMBER, ["--listen=market.invalid:8443"], "tokens would travel unencrypted"),
        (MEMBER, ["--tls-cert=nodes.yaml"], "go together"),
        (MEMBER, ["--tls-cert=nodes.yaml", "--tls-key=nodes.yaml"], "not a PEM certificate"),
    ],
)
def test_bad_input_stops_the_coordinator(files, monkeypatch, members, options, problem):
    monkeypatch.chdir(files)
    monkeypatch.setattr(
        "fogmarket.private.federation.serve", lambda *_, **__: pytest.fail("served")
    )
    (files / "members.yaml").write_text(f"members: [{members}]")
    result = CliRunner().invoke(
        app, ["coordinator", "-f", "nodes.yaml", "--members=members.yaml", *options]
    )
    assert result.exit_code == 1
    assert problem in result.stderr


@asynccontextmanager
async def market_of_three(files, **settings):
    """Gives the results that are published, and each agent's task."""
    snapshot = load_snapshot([str(files / "nodes.yaml")], False, None, None)
    federation, rounds = Federation(snapshot, files / "members.yaml", peers=2), asyncio.Queue()
    address = Address("127.0.0.1", free_port())
    url = URL.build(scheme="http", host=address.host, port=address.port)
    jobs = {
        "serve": serve(federation, address, None, quorum=3, once=False, publish=rounds.put_nowait)
    }
    for name in ("video", "cache", "sensors"):
        demand, token = files / f"demands/{name}.yaml", files / f"{name}.token"
        jobs[name] = Agent(Settings(f"demo/{name}", demand, url, token, **settings)).run()
    tasks = {name: asyncio.create_task(job) for name, job in jobs.items()}
    try:
        yield rounds, tasks
    finally:
        for task in tasks.values():
            task.cancel()
        await asyncio.gather(*tasks.values(), return_exceptions=True)


async def logged(caplog, words):
    while words not in caplog.text:  # noqa: ASYNC110
        await asyncio.sleep(0.02)


@in_a_loop
async def test_nothing_is_published_below_quorum_and_the_log_says_why(files, caplog):
    async with market_of_three(files, caution=Caution(min_agents=3)) as (rounds, tasks):
        assert len((await rounds.get())["bundles"]) == 3
        caplog.clear()
        tasks["cache"].cancel()
        await logged(
            caplog, "no round until 3 members are connected; there are 2, without demo/cache"
        )
        assert rounds.empty()


@in_a_loop
async def test_an_agent_that_can_buy_nothing_says_so_and_is_no_cover(files, caplog):
    (demand := files / "demands/sensors.yaml").write_text("baseDemand: {cpus: 1}")
    async with market_of_three(files) as (rounds, _):
        await logged(caplog, "sensors.yaml: No node has cpus; did you mean cpu?")
        await logged(caplog, "2 agents left and a quorum of 3; demo/sensors found no node")
        assert rounds.empty()
        demand.write_text("baseDemand: {cpu: 1}")
        assert (await rounds.get())["hidden"]

"""The example worker on three unequal real nodes, behind Envoy."""

import asyncio
import time

import aiohttp
import yaml

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox.processes import LOOPBACK
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.recipes import GATEWAY_CRDS
from tests.real_node.envoy import PORTS, gateway
from tests.real_node.images import BASE, BUSYBOX
from tests.real_node.shell import ROOT, say
from tests.support.cluster import eventually
from tests.support.operating import edit, enforced, sized, status
from tests.support.routes import backends_of

EXAMPLE = ROOT / "examples" / "serving"
MILLICORES = 100, 300, 600
BOUND_SECONDS, GOOD_PART = 0.5, 0.99
RATES, STEP_SECONDS = range(10, 140, 10), 8
EDIT_RATE, EDIT_SECONDS = 25, 20


def try_serving(cluster, cache, cgroup, archives):
    for number, millicores in enumerate(MILLICORES, start=1):
        cluster.join_node(cgroup, archives, number, millicores)
    routes = yaml.safe_load_all((cluster.tools / GATEWAY_CRDS.name).read_text())
    cluster.apply([*custom_resource_definitions(), *filter(None, routes)])
    start_operator(cluster)
    cluster.kubectl("create", "configmap", "worker", f"--from-file={EXAMPLE / 'worker.py'}")
    worker = yaml.safe_load((EXAMPLE / "service.yaml").read_text())
    worker["spec"]["template"]["spec"]["containers"][0]["image"] = BASE
    idle = {"containers": [{"name": "main", "image": BUSYBOX}]}
    cluster.apply([worker, sized("rival", {"cpu": "100m"}, pod=idle, budget=0)])
    weights = [(10 * each, [each / 100]) for each in MILLICORES]
    eventually(lambda: backends_of(cluster, "worker") == weights, 180)

    (binary,) = (each for each in (cache / "envoy").glob("*/_bin/envoy"))
    with gateway(cluster, binary, "worker"):
        eventually(lambda: asyncio.run(_offer("weighted", 10, 1)) == (10, 0))
        best = {name: _highest_rate(name) for name in PORTS}
        say(f"Requests a second with {GOOD_PART:.0%} answered in {BOUND_SECONDS} s: {best}")
        assert best["weighted"] > best["even"], best
        for budget in 1, 0.25, 0:
            edit(cluster, "rival", budget=budget)
            good, failed = asyncio.run(_offer("weighted", EDIT_RATE, EDIT_SECONDS))
            slow = EDIT_RATE * EDIT_SECONDS - good - failed
            say(
                f"With the rival's budget set to {budget}: {good} in time, {slow} slow, {failed} "
                f"failed; weights {backends_of(cluster, 'worker')}"
            )
            assert status(cluster, "worker")["grantedUnits"] == 10 / (1 + budget)
            eventually(lambda: enforced(cluster, "worker")["reason"] == "PodsSized")


def _highest_rate(name):
    best = 0
    for rate in RATES:
        good, failed = asyncio.run(_offer(name, rate, STEP_SECONDS))
        say(f"  {name}, {rate} a second: {good / STEP_SECONDS:.1f} in time, {failed} failed")
        if good < GOOD_PART * rate * STEP_SECONDS:
            break
        best = rate
    time.sleep(3)
    return best


async def _offer(name, rate, seconds):
    """At a steady rate, however slow the answers. Returns those in time, and the failures."""

    async def ask(session, delay):
        await asyncio.sleep(delay)
        started = time.perf_counter()
        try:
            async with session.get(f"http://{LOOPBACK}:{PORTS[name]}/") as response:
                await response.read()
                return time.perf_counter() - started if response.status == 200 else None
        except aiohttp.ClientError:
            return None

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        times = await asyncio.gather(*(ask(session, n / rate) for n in range(rate * seconds)))
    return sum(each is not None and each <= BOUND_SECONDS for each in times), times.count(None)

import json
import sys

import pytest
import yaml

from fogmarket.api.quantity import parse_quantity
from fogmarket.sandbox import SandboxError, free_port
from fogmarket.sandbox.audit import violations
from fogmarket.sandbox.builders import IMAGE, fog_market, node, service
from fogmarket.sandbox.programs import start_operator
from tests.support.cluster import consistently, eventually
from tests.support.operating import apply, condition, edit, enforced, pods, samples, status
from tests.support.planning import EXAMPLES, plan_of, units

NODES = [node("e1", 16, "32Gi"), node("e2", 8, "64Gi"), node("e3", 12, "24Gi")]
PUBLIC = [
    service("default/p1", baseDemand={"cpu": "500m", "memory": "1Gi"}),
    service("default/p2", budget=2, baseDemand={"cpu": "250m", "memory": "2Gi"}),
    service("default/p3", baseDemand={"cpu": 1, "memory": "1Gi"}, maxUnits=3),
]
SECRETS = {
    "s1": {"baseDemand": {"cpu": "0.317313", "memory": "713173131"}},
    "s2": {"baseDemand": {"cpu": "0.731713", "memory": "3173171313"}, "maxUnits": 2.713137},
    "s3": {"baseDemand": {"cpu": "0.137171", "memory": "1371731317"}},
}
TEMPLATE = {
    "metadata": {"labels": {"app": "s1"}},
    "spec": {"containers": [{"name": "main", "image": IMAGE}]},
}


def private(name, **spec):
    account = {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": name}}
    return account, service(f"default/{name}", private={"serviceAccountName": name}, **spec)


class Agents:
    def __init__(self, cluster, folder):
        self.cluster, self.folder, self.address = cluster, folder, f"127.0.0.1:{free_port()}"
        files = cluster.directory
        self.flags = ["--private-listen", self.address, "--private-grace", "6"]
        self.flags += ["--tls-cert", str(files / "tls.crt"), "--tls-key", str(files / "tls.key")]

    def start(self, name, account=None, audience="fogmarket", env=None):
        path = f"/api/v1/namespaces/default/serviceaccounts/{account or name}/token"
        answer = self.cluster.request(
            "POST", path, {"spec": {"audiences": [audience] if audience else []}}
        )
        token = self.folder / f"{name}-{account}-{audience}.token"
        token.write_text(answer["status"]["token"])
        (self.folder / f"{name}.yaml").write_text(yaml.safe_dump(SECRETS[name]))
        flags = {
            "name": f"default/{name}",
            "coordinator": f"https://{self.address}",
            "demand": self.folder / f"{name}.yaml",
            "token-file": token,
            "ca-file": self.cluster.directory / "ca.crt",
            "result": self.folder / f"{name}.json",
        }
        command = [sys.executable, "-m", "fogmarket", "agent"]
        return self.cluster.spawn(
            name, command + [f"--{flag}={value}" for flag, value in flags.items()], env
        )

    def units(self, name):
        result = self.folder / f"{name}.json"
        return result.exists() and json.loads(result.read_text())["units"]


def reason(cluster, name):
    return condition(status(cluster, name), "Allocated")["reason"]


def test_three_private_and_three_public_services_clear_as_if_all_were_public(cluster, tmp_path):
    agents = Agents(cluster, tmp_path)
    apply(
        cluster,
        fog_market(),
        *NODES,
        *PUBLIC,
        *private("s1", template=TEMPLATE),
        *private("s2"),
        *private("s3"),
    )
    operator = start_operator(cluster, "--verbose", *agents.flags)
    assert reason(cluster, "s1") == "AwaitingAgent"

    impostors = [agents.start("s1", account="s2"), agents.start("s1", audience=None)]
    eventually(
        lambda: all("does not accept this token" in each.log_path.read_text() for each in impostors)
    )
    assert reason(cluster, "s1") == "AwaitingAgent"
    for each in impostors:
        each.kill()

    running = {"s1": agents.start("s1")}
    eventually(lambda: reason(cluster, "s1") == "TooFewToHide")
    running |= {name: agents.start(name) for name in ("s2", "s3")}
    expected = units(
        plan_of(*NODES, *PUBLIC, *(service(name, **spec) for name, spec in SECRETS.items()))
    )

    def as_if_public():
        found = {name: status(cluster, name)["units"] for name in ("p1", "p2", "p3")}
        assert found | {name: agents.units(name) for name in SECRETS} == pytest.approx(
            expected, rel=1e-3
        )
        assert [reason(cluster, name) for name in SECRETS] == ["Private"] * 3
        cores = parse_quantity(status(cluster, "s3")["quota"]["cpu"])
        assert cores == pytest.approx(expected["s3"] * 0.137171, abs=0.006)
        assert enforced(cluster, "s1")["reason"] == "PodsSized"

    eventually(as_if_public)
    assert violations(cluster) == []
    assert pods(cluster, "s1")

    kinds = ("FogService", "FogMarket", "Pod", "Node", "Event")
    logs = [each.log_path.read_text() for each in (operator.process, *running.values())]
    everything = (
        json.dumps([cluster.list(kind) for kind in kinds])
        + operator.fetch("/metrics")[1]
        + "".join(logs)
    )
    figures = ["317313", "713173131", "731713", "3173171313", "713137", "137171", "1371731317"]
    assert [figure for figure in figures if figure in everything] == []
    for name in SECRETS:
        found = status(cluster, name)
        assert not found.keys() & {"units", "grantedUnits", "unitPrice", "satiated", "cap", "spent"}
        assert all("units" not in each for each in found["allocations"])
        assert samples(operator, "fogmarket_service_units", service=name) == []
    assert all(
        "fogmarket.io/units" not in pod["metadata"]["annotations"] for pod in pods(cluster, "s1")
    )

    # An agent dies: its quota stands for the grace period, and the public market goes on.
    quota = status(cluster, "s3")["quota"]
    running["s3"].kill()
    eventually(lambda: reason(cluster, "s3") == "AgentAbsent")
    edit(cluster, "p3", maxUnits=2)
    assert status(cluster, "p3")["units"] == 2
    consistently(lambda: status(cluster, "s3")["quota"] == quota, 1)
    eventually(lambda: reason(cluster, "s3") == "AwaitingAgent")
    eventually(lambda: status(cluster, "p2")["units"] > expected["p2"] * 1.1)
    assert violations(cluster) == []
    assert "Traceback" not in operator.process.log_path.read_text()


RUBBISH = """
from fogmarket.market.admm import Bidder
honest = Bidder.step
Bidder.step = lambda self, signal: honest(self, signal) - 1000
"""


def test_rubbish_ends_the_private_round_and_the_public_services_still_clear(cluster, tmp_path):
    agents = Agents(cluster, tmp_path)
    apply(cluster, *NODES, *PUBLIC, *private("s1"), *private("s2"))
    start_operator(cluster, *agents.flags)
    (tmp_path / "sitecustomize.py").write_text(RUBBISH)
    agents.start("s1")
    quota = eventually(lambda: status(cluster, "s1")["quota"])
    agents.start("s2", env={"PYTHONPATH": str(tmp_path)})
    eventually(
        lambda: [reason(cluster, name) for name in ("s1", "s2")] == ["PrivateRoundFailed"] * 2
    )
    edit(cluster, "p3", maxUnits=1)
    assert status(cluster, "p3")["units"] == 1
    assert (status(cluster, "s1")["quota"], status(cluster, "s2")["quota"]) == (quota, {})


def test_a_private_services_demand_is_never_stored(cluster):
    with pytest.raises(SandboxError, match="must not validate the schema"):
        apply(cluster, *private("s1", maxUnits=3))


def test_the_example_is_accepted_and_waits_while_private_clearing_is_off(cluster, market):
    cluster.kubectl("apply", "-f", EXAMPLES / "in-cluster" / "private-service.yaml")
    apply(cluster, node("e1"))
    eventually(lambda: reason(cluster, "video") == "PrivateClearingOff")

"""`plan -f` says what it could not count."""

import pytest

from fogmarket.sandbox.builders import node, pod_spec, service
from tests.cli.test_explaining import invoke
from tests.support.applications import lws_group, ray
from tests.support.objects import namespaced

TEMPLATE = {"spec": pod_spec()}
RAY = namespaced("RayCluster", "a/rc", "ray.io/v1", headGroupSpec={"template": TEMPLATE})
LWS = namespaced("LeaderWorkerSet", "a/llm", "leaderworkerset.x-k8s.io/v1", replicas=2)
OTHERS = [
    RAY,
    LWS,
    namespaced("JobSet", "a/j", "x.io/v1", jobs=[{"template": {"spec": {"template": TEMPLATE}}}]),
    namespaced("SparkApplication", "a/s", "x.io/v1", executor={"instances": 4}),
    namespaced("Rollout", "a/r", "x.io/v1", workloadRef={"name": "r"}),
]


def said(*objects):
    result = invoke("plan", "--enroll-all", objects=[node("edge"), *objects])
    assert result.exit_code == 0
    return " ".join(result.output.split())


@pytest.mark.parametrize("body", OTHERS, ids=lambda body: body["kind"])
def test_a_workload_of_another_kind_is_named_without_advice_that_was_followed(body):
    output = said(body)
    assert f"{body['kind']} a/{body['metadata']['name']} is ignored" in output
    assert "--enroll-all" not in output


def test_each_of_many_is_named():
    output = said(*(namespaced("Trainer", f"a/t{n:02}", "x.io/v1", replicas=1) for n in range(30)))
    assert [n for n in range(30) if f"Trainer a/t{n:02}" not in output] == []


def test_nothing_is_said_of_workloads_whose_pods_were_read_nor_of_other_objects():
    scaler = namespaced("ScaledObject", "a/x", "keda.sh/v1", maxReplicaCount=3)
    assert "warning" not in said(RAY, LWS, scaler, *ray("a/rc", 1), *lws_group("a/llm", 0, gpus=0))


def test_a_demand_in_bytes_is_doubted_and_shown_without_an_exponent():
    output = said(service("a/web", baseDemand={"cpu": 1, "memory": 512}))
    assert "spec.baseDemand.memory: 512 is in bytes; did you mean 512Mi?" in output
    assert "e-0" not in output


def test_a_list_without_a_kind_is_recognised():
    items = [{"metadata": {"name": "edge"}, "status": {"allocatable": {"cpu": "8"}}}]
    assert "looks like a NodeList" in " ".join(
        invoke("plan", objects=[{"items": items}]).output.split()
    )

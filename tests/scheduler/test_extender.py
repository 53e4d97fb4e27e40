"""The extender behind a real kube-scheduler. No operator runs: the tests publish the quotas."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from fogmarket.api.names import SCHEDULER_NAME, WAKE_ANNOTATION
from fogmarket.sandbox.builders import deployment, fog_market, node, pod, service, service_of_pods
from fogmarket.sandbox.errors import ApiRefusal
from fogmarket.sandbox.programs import launch
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.cluster import consistently, eventually
from tests.support.operating import apply, condition, samples

BINDINGS = {
    "apiGroups": [""],
    "apiVersions": ["v1"],
    "operations": ["CREATE"],
    "resources": ["pods/binding"],
}
# The scheduler finds no node for such a pod, so it cannot bind it before the test does.
BOUND_BY_THE_TEST = {"nodeSelector": {"no": "where"}}


def grant(cluster, name, **nodes):
    allocations = [{"node": node, "units": 1, **share} for node, share in nodes.items()]
    cluster.patch("FogService", name, {"status": {"allocations": allocations}}, None, "status")


def grant_the_rest(cluster, *nodes):
    """To an advisory service, so that no room is free."""
    apply(cluster, service("default/rest", baseDemand={"cpu": 1}))
    grant(cluster, "rest", **{name: {"resources": {"cpu": "64"}} for name in nodes})


def our_pod(name, app, cpu="100m", **spec):
    return pod(f"default/{name}", cpu, labels={"app": app}, schedulerName=SCHEDULER_NAME, **spec)


def bound(cluster, app):
    pods = cluster.list("Pod", selector=f"app={app}")
    return sorted(each["spec"]["nodeName"] for each in pods if each["spec"].get("nodeName"))


def wake(cluster, app):
    for each in cluster.list("Pod", selector=f"app={app}"):
        patch = {"metadata": {"annotations": {WAKE_ANNOTATION: str(time.time())}}}
        cluster.patch("Pod", each["metadata"]["name"], patch)


def wait_for_message(cluster, app, text):
    def says_so():
        pods = cluster.list("Pod", selector=f"app={app}")
        messages = [condition(p["status"], "PodScheduled").get("message", "") for p in pods]
        assert any(text in message for message in messages)

    eventually(says_so)


def post(extender, verb, **arguments):
    status, text = extender.fetch(f"/{verb}", json.dumps(arguments).encode())
    assert status == 200
    return json.loads(text)


def bind(extender, body, node, **changes):
    metadata = body["metadata"]
    names = {"PodName": metadata["name"], "PodNamespace": "default", "PodUID": metadata["uid"]}
    return post(extender, "bind", **names | changes, Node=node)["Error"]


def test_a_quota_of_two_holds_through_a_burst_and_a_restart(cluster):
    apply(cluster, node("a", 64), node("b", 64), service_of_pods("default/web"))
    grant(cluster, "web", a={"pods": 2})
    grant_the_rest(cluster, "a", "b")
    extender = start_scheduler(cluster)

    apply(cluster, deployment("default/web", 30, "100m"))
    eventually(lambda: bound(cluster, "web"))
    extender.process.kill()
    extender = launch(cluster, "extender", address=extender.address).once_ready()
    wake(cluster, "web")

    wait_for_message(cluster, "web", "2 fogmarket: no free room and no unused quota on this node")
    # Nothing deletes or unbinds a pod here, so a third would still be there.
    consistently(lambda: bound(cluster, "web") == ["a", "a"], 1)

    # Binds that skip the filter, all at once, are held to the quota too.
    apply(cluster, service_of_pods("default/rush"))
    apply(cluster, *(our_pod(f"rush-{i}", "rush", **BOUND_BY_THE_TEST) for i in range(20)))
    pods = cluster.list("Pod", selector="app=rush")
    grant(cluster, "rush", b={"pods": 3})
    eventually(lambda: post(extender, "filter", Pod=pods[0], NodeNames=["b"]).get("NodeNames"))
    with ThreadPoolExecutor(20) as pool:
        errors = list(pool.map(lambda body: bind(extender, body, "b"), pods))
    assert errors.count("") == 3
    eventually(lambda: samples(extender, "fogmarket_extender_reservations") == [0])
    assert bound(cluster, "rush") == ["b"] * 3

    with cluster.api_server_down():
        eventually(lambda: not extender.ready())
        assert "not ready" in post(extender, "filter", Pod=pods[0], NodeNames=["b"])["Error"]
        assert extender.fetch("/healthz")[0] == 200
        extender.process.kill()


def admission(kind, **fields):
    api_version = "admissionregistration.k8s.io/v1"
    return {"apiVersion": api_version, "kind": kind, "metadata": {"name": "binds"}, **fields}


def try_a_bind(cluster, name):
    """The API server's answer, which shows when a new admission rule is in force."""
    body = {"metadata": {"name": name}, "target": {"name": "a"}}
    with pytest.raises(ApiRefusal) as refusal:
        cluster.request("POST", f"/api/v1/namespaces/default/pods/{name}/binding", body)
    return str(refusal.value)


def refuse_binds_of(cluster, name):
    rule = {"expression": f"request.name != '{name}'", "message": "not this one"}
    policy = {"matchConstraints": {"resourceRules": [BINDINGS]}, "validations": [rule]}
    binding = {"policyName": "binds", "validationActions": ["Deny"]}
    cluster.apply([admission("ValidatingAdmissionPolicy", spec=policy)])
    cluster.apply([admission("ValidatingAdmissionPolicyBinding", spec=binding)])
    eventually(lambda: "not this one" in try_a_bind(cluster, name))


def stall_binds_of(cluster, name, port):
    webhook = {
        "name": "stall.fogmarket.io",
        "clientConfig": {"url": f"https://127.0.0.1:{port}/"},
        "rules": [BINDINGS],
        "matchConditions": [{"name": "pod", "expression": f"request.name == '{name}'"}],
        "timeoutSeconds": 1,
        "sideEffects": "None",
        "admissionReviewVersions": ["v1"],
    }
    cluster.apply([admission("ValidatingWebhookConfiguration", webhooks=[webhook])])
    eventually(lambda: "stall.fogmarket.io" in try_a_bind(cluster, name))


@pytest.fixture
def extender(cluster, residents):
    """It runs on from one test to the next, since its scheduler takes seconds to start."""
    residents.start(with_the_operator=False)
    apply(cluster, node("a", 64), node("b", 64), node("tiny", 1))
    grant_the_rest(cluster, "a", "b", "tiny")
    asking = {"Pod": our_pod("x", "x"), "NodeNames": ["a", "b", "tiny"]}

    def has_seen_it_all():
        answer = post(residents.extender, "filter", **asking)
        assert answer["NodeNames"] == []
        assert "not seen" not in str(answer)

    eventually(has_seen_it_all)
    return residents.extender


def test_a_refused_bind_gives_its_place_back(cluster, extender):
    apply(cluster, service_of_pods("default/one"))
    grant(cluster, "one", a={"pods": 1})
    refuse_binds_of(cluster, "refused")
    apply(cluster, our_pod("refused", "one"))
    wait_for_message(cluster, "one", "not this one")
    apply(cluster, our_pod("accepted", "one"))
    eventually(lambda: wake(cluster, "one") or bound(cluster, "one") == ["a"])


def test_a_bind_that_times_out_keeps_its_place_until_the_pod_is_seen_unbound(cluster, extender):
    apply(cluster, service_of_pods("default/doubt"))
    grant(cluster, "doubt", a={"pods": 1})
    asking = {"Pod": our_pod("next", "doubt"), "NodeNames": ["a"]}
    with socket.create_server(("127.0.0.1", 0)) as silent:
        stall_binds_of(cluster, "stalled", silent.getsockname()[1])
        apply(cluster, our_pod("stalled", "doubt", **BOUND_BY_THE_TEST))
        stalled = cluster.get("Pod", "stalled")
        eventually(lambda: "may have failed" in bind(extender, stalled, "a"))
    answer = post(extender, "filter", **asking)
    assert "no unused quota" in answer["FailedAndUnresolvableNodes"]["a"]
    assert "may still succeed" in bind(extender, stalled, "b")
    eventually(lambda: post(extender, "filter", **asking)["NodeNames"])
    assert bound(cluster, "doubt") == []


def test_malformed_requests_are_refused_and_the_next_is_served(extender):
    for verb, body, code, words in [
        ("filter", b"{", 400, "not JSON"),
        ("prioritize", b'{"Pod": 3}', 400, "Pod: expected a mapping"),
        ("bind", b"{}", 400, "PodNamespace: expected a string"),
        ("filter", b" " * (33 * 2**20), 413, "larger than 32 MiB"),
    ]:
        status, text = extender.fetch(f"/{verb}", body)
        assert status == code
        assert words in json.loads(text)["Error"]
    answer = post(extender, "filter", Pod=pod("default/other"), Nodes={"items": [node("a")]})
    assert answer["Nodes"] == {"items": [node("a")]}
    assert samples(extender, "fogmarket_extender_requests_total", outcome="malformed") == [2, 1, 1]


def test_pods_without_a_quota_are_told_what_to_do(cluster, extender):
    apply(cluster, service_of_pods("default/new"))
    apply(cluster, our_pod("stray", "stray"), our_pod("new", "new"))
    wait_for_message(cluster, "stray", "3 fogmarket: no FogService selects this pod; create one")
    wake(cluster, "new")
    wait_for_message(cluster, "new", "(FogService new: no status yet)")


def test_held_back_places_wait(cluster, extender):
    apply(cluster, service_of_pods("default/held"))
    grant(cluster, "held", b={"pods": 3, "heldBack": 2})
    apply(cluster, *(our_pod(f"held-{i}", "held") for i in range(3)))
    wait_for_message(cluster, "held", "1 fogmarket: quota on this node waits for other pods")
    eventually(lambda: bound(cluster, "held") == ["b"])
    grant(cluster, "held", b={"pods": 3})
    # Nothing but the extender tells the scheduler of this.
    eventually(lambda: bound(cluster, "held") == ["b"] * 3)


def test_a_high_priority_pod_preempts_nobody(cluster, extender):
    urgent = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "value": 1000}
    apply(cluster, urgent | {"metadata": {"name": "urgent"}}, service_of_pods("default/urgent"))
    grant(cluster, "urgent", tiny={"pods": 1})
    apply(cluster, pod("default/humble", 1, nodeName="tiny"))
    only_tiny = {"nodeSelector": {"kubernetes.io/hostname": "tiny"}}
    apply(cluster, our_pod("urgent", "urgent", 1, priorityClassName="urgent", **only_tiny))
    wait_for_message(cluster, "urgent", "1 fogmarket: quota on this node waits")
    assert "nominatedNodeName" not in cluster.get("Pod", "urgent")["status"]
    assert "deletionTimestamp" not in cluster.get("Pod", "humble")["metadata"]


def test_bind_trusts_only_the_api_server(cluster, extender):
    apply(cluster, service_of_pods("default/urgent"))
    grant(cluster, "urgent", tiny={"pods": 1})
    apply(cluster, our_pod("urgent", "urgent", **BOUND_BY_THE_TEST))
    apply(cluster, pod("default/foreign", labels={"app": "urgent"}, schedulerName="another"))
    foreign, ours = cluster.get("Pod", "foreign"), cluster.get("Pod", "urgent")
    assert "does not have schedulerName fogmarket" in bind(extender, foreign, "tiny")
    assert "another UID" in bind(extender, ours, "tiny", PodUID="wrong")
    assert "not found" in bind(extender, ours, "tiny", PodName="absent")
    eventually(lambda: "no unused quota" in bind(extender, ours, "a"))
    assert bound(cluster, "urgent") == []


def test_answers_for_many_nodes_are_short(cluster, extender):
    apply(cluster, service_of_pods("default/wide"))
    grant(cluster, "wide", a={"pods": 1}, b={"pods": 5})
    many = {"Pod": our_pod("x", "wide"), "NodeNames": ["a", "b", *map(str, range(100))]}
    passed = {"NodeNames": ["a", "b"], "FailedAndUnresolvableNodes": {}}
    eventually(lambda: post(extender, "filter", **many) == passed)
    assert post(extender, "prioritize", **many) == []
    many["Pod"] = our_pod("x", "stray")
    assert len(post(extender, "filter", **many)["FailedAndUnresolvableNodes"]) == 102


def test_dry_run_passes_everything(cluster, extender):
    apply(cluster, our_pod("stray", "stray"))
    wait_for_message(cluster, "stray", "no FogService selects this pod")
    apply(cluster, fog_market(dryRun=True))
    eventually(lambda: wake(cluster, "stray") or bound(cluster, "stray"))


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_pod_with_a_volume_keeps_its_offer_only_while_it_exists(cluster, is_deleted):
    volumes = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]
    apply(cluster, node("a", 1), service_of_pods("default/web"))
    apply(cluster, our_pod("db", "web", 1, volumes=volumes), our_pod("next", "web", 1))
    db, following = cluster.get("Pod", "db"), cluster.get("Pod", "next")
    if is_deleted:
        cluster.delete("Pod", "db", grace=0)  # The scheduler has yet to hear of it.
    extender = launch(cluster, "extender").once_ready()

    def passes(body):
        return post(extender, "filter", Pod=body, NodeNames=["a"])["NodeNames"]

    assert passes(db)
    if is_deleted:
        eventually(lambda: passes(following), 10)
    else:
        consistently(lambda: not passes(following), 1.5)

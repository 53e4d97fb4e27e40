"""Dumps and application manifests as people have them."""

import copy
import json

import pytest
import yaml
from typer.testing import CliRunner

from fogmarket.cli.main import app
from fogmarket.sandbox.builders import deployment, fog_market, node, pod, service, service_of_pods
from tests.support.operating import apply, runs, workload

N1, BATCH = node("n1", 8, "16Gi"), service("lab/batch", baseDemand={"cpu": 1})
SIDECAR = {"name": "proxy", "resources": {"requests": {"cpu": "500m"}}}


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def plan(*objects, source="-", flags=()):
    result = run("plan", "-f", source, "-o", "json", *flags, stdin=yaml.safe_dump_all(objects))
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def cores(*objects, **options):
    return plan(*objects, **options)["nodes"][0]["supply"]["cpu"]


def cause(*objects):
    return plan(*objects)["services"][0]["reason"]


def web(replicas, cpu=1, **spec):
    return deployment("shop/web", replicas, cpu, **{"schedulerName": None, **spec})


def running(count, cpu=1, *, containers=(), **spec):
    labels = {"app": "web", "pod-template-hash": "abc"}
    pods = [
        pod(f"shop/web-abc-{i}", cpu, labels=labels, nodeName="n1", **spec) for i in range(count)
    ]
    for each in pods:
        owner = {"kind": "ReplicaSet", "name": "web-abc", "controller": True}
        each["metadata"]["ownerReferences"] = [owner]
        each["spec"]["containers"] += containers
    return pods


def replica_set(workload):
    owner = {"kind": "Deployment", "name": "web", "controller": True}
    metadata = {"name": "web-abc", "namespace": "shop", "ownerReferences": [owner]}
    return copy.deepcopy(workload) | {"kind": "ReplicaSet", "metadata": metadata}


def container(workload):
    return workload["spec"]["template"]["spec"]["containers"][0]


@pytest.mark.parametrize(
    "added",
    [
        {"containers": [SIDECAR]},
        {"initContainers": [SIDECAR | {"restartPolicy": "Always"}]},
        {"overhead": {"cpu": "500m"}},
    ],
)
def test_what_admission_added_stays_through_an_edit_and_goes_for_new_replicas(added):
    assert cores(N1, web(2), *running(2, **added)) == 5
    assert cores(N1, web(2, cpu=2), *running(2, **added)) == 3
    ours = {"schedulerName": "fogmarket"}
    granted = plan(N1, web(8, **ours), *running(2, **added, **ours), service_of_pods("shop/web"))
    assert granted["services"][0]["grantedUnits"] == 5


def test_a_default_request_stays():
    bare = web(2)
    del container(bare)["resources"]
    assert cores(N1, bare, *running(2, cpu=3)) == 2


def test_a_replica_set_tells_an_autoscalers_change_and_a_removed_container_from_admission():
    assert cores(N1, web(2), replica_set(web(2)), *running(2, cpu=3)) == 2
    assert cores(N1, web(2, cpu=2), replica_set(web(2)), *running(2, cpu=3)) == 4
    old = replica_set(web(2))
    old["spec"]["template"]["spec"]["containers"].append(SIDECAR)
    assert cores(N1, web(2), old, *running(2, containers=[SIDECAR])) == 6


def test_without_replicas_the_running_pods_stand():
    assert cores(N1, web(None), *running(4)) == 4
    assert cores(N1, web(1), *running(4)) == 7


def test_folders_are_entered_on_request_or_in_a_cluster_dump_and_otherwise_named(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop/pods.json").write_text(json.dumps(running(4)))
    (tmp_path / "shop/loop").symlink_to(tmp_path)
    (top := tmp_path / "machines.json").write_text(json.dumps(N1))
    skipped = plan(source=tmp_path)
    assert skipped["nodes"][0]["supply"]["cpu"] == 8
    assert "folders were skipped (shop); add -R" in skipped["warnings"][0]
    assert cores(source=tmp_path, flags=["-R"]) == 4
    top.rename(tmp_path / "nodes.json")
    assert cores(source=tmp_path) == 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("dump", [json.dumps, lambda body: "---\n" + yaml.safe_dump(body)])
def test_the_logs_between_objects_are_skipped(tmp_path, encoding, dump):
    marker = "==== {} logs for container c of pod shop/web ====\n"
    logs = marker.format("START") + '{"kind": "Pod"}\n\0' * 200_000 + "@" + marker.format("END")
    text = f"{dump(N1)}\n{logs}{dump(running(1)[0])}\n".encode(encoding)
    (file := tmp_path / "dump.txt").write_bytes(text.replace(b"@=", b"\xff="))
    assert cores(source=file) == 7
    file.write_bytes(text[: len(text) // 4 * 2])
    assert "it is incomplete" in run("plan", "-f", file).stderr


@pytest.mark.parametrize(
    ("marker", "command"),
    [("kustomization.yaml", "kubectl kustomize"), ("Chart.yaml", "helm template")],
)
def test_a_tools_inputs_are_refused_with_the_command_that_renders_them(tmp_path, marker, command):
    (folder := tmp_path / "my app").mkdir()
    (folder / marker).write_text("resources: []")
    for source in ([folder], [folder / marker], [tmp_path, "-R"]):
        result = run("plan", "-f", *source)
        assert result.exit_code == 1
        assert f"{command} '{folder}' | fogmarket plan -f -" in result.stderr


def test_replicas_that_are_nowhere_are_warned_of_unless_the_market_places_them():
    (warning,) = plan(N1, web(6), BATCH)["warnings"]
    assert "replicas of Deployment shop/web are not counted" in warning
    assert "kubectl get pods -A" in warning
    assert plan(N1, web(6), BATCH, flags=["--enroll-all"])["warnings"] == []


@pytest.mark.parametrize(
    ("kind", "spec", "labels", "pods"),
    [
        ("Job", {"parallelism": 3}, {"batch.kubernetes.io/job-name": "web"}, 3),
        ("Job", {"parallelism": 3}, {"job-name": "web"}, 3),
        ("StatefulSet", {}, {"statefulset.kubernetes.io/pod-name": "web-1"}, 1),
    ],
)
def test_controllers_add_labels_of_their_own(kind, spec, labels, pods):
    workload = deployment("shop/web", 4) | {"kind": kind}
    workload["spec"] |= spec
    selecting = service("shop/web", podSelector={"matchLabels": labels})
    assert plan(N1, workload, selecting)["services"][0]["grantedUnits"] == pods


@pytest.mark.parametrize(
    ("change", "labels", "words"),
    [
        ({}, {"app": "wbe"}, "did you mean app=web?"),
        ({}, {"name": "web"}, "did you mean app=web?"),
        ({"metadata": {"name": "web", "namespace": "prod"}}, {"app": "web"}, "in namespace prod"),
        ({"apiVersion": "app/v1"}, {"app": "web"}, "did you mean apps/v1?"),
        ({"apiVersion": "argoproj.io/v1", "kind": "Rollout"}, {"app": "web"}, "Rollout shop/web"),
    ],
)
def test_a_selector_that_finds_nothing_is_told_its_near_miss(change, labels, words):
    selecting = service("shop/web", podSelector={"matchLabels": labels})
    assert words in cause(N1, deployment("shop/web", 4) | change, selecting)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"resources": {"requests": {"memory": "512m"}}}, "did you mean 512Mi?"),
        ({"resources": {"limits": {"memory": 512}}}, "did you mean 512Mi?"),
        ({"resources": {"cpu": 4}}, "resources.cpu asks for nothing"),
        ({"requests": {"cpu": 4}}, "put it under resources"),
    ],
)
def test_an_unlikely_request_is_warned_of(fields, words):
    workload = deployment("shop/web", 4)
    container(workload).update(fields)
    (warning,) = plan(N1, workload, service_of_pods("shop/web"))["warnings"]
    assert "Deployment shop/web: spec.template.spec.containers[0]" in warning
    assert words in warning


def test_each_cause_of_having_no_node_is_named():
    taints = [{"key": "dedicated", "effect": "NoSchedule"}]
    tainted = node("healthy", taints=taints, extra={"nvidia.com/gpu": 1})
    said = cause(tainted, node("drained", unschedulable=True), BATCH)
    assert "healthy would need a toleration for dedicated" in said
    assert "a cordon or an outage rules out drained" in said
    assert "like nvidia.com/gpu" in cause(N1, service("a/b", baseDemand={"gpu": 1}))
    said = cause(N1, tainted, service("a/b", baseDemand={"nvidia.com/gpu": 1}))
    assert "Node healthy would do, but it does not tolerate the taint dedicated" in said


def test_headroom_takes_no_device():
    jetson = node("jetson", 10, extra={"nvidia.com/gpu": 1})
    supply = plan(fog_market(headroomPercent=10), jetson)["nodes"][0]["supply"]
    assert (supply["cpu"], supply["pods"], supply["nvidia.com/gpu"]) == (9, 99, 1)


def test_one_line_says_what_was_read_and_ignored():
    ingress = {"apiVersion": "networking.k8s.io/v1", "kind": "Ingress"}
    objects = yaml.safe_dump_all([N1, N1, *running(3), ingress, ingress])
    assert run("plan", "-f", "-", stdin=objects).stderr == (
        "Read from standard input: 3 Pods, 2 Nodes; ignored 2 Ingresses; "
        "1 replaced by a later one of the same name.\n"
    )


@pytest.mark.parametrize("objects", [[], [N1], [BATCH]])
def test_an_empty_market_is_neither_certified_nor_scored(objects):
    text = yaml.safe_dump_all(objects)
    assert "Certified" not in run("plan", "-f", "-", stdin=text).output
    scored = run("compare", "-f", "-", stdin=text)
    assert (scored.exit_code, scored.stdout) == (1, "")
    assert run("plan", "-f", "-", "--fail-if-starved", stdin=text).exit_code == 3


def test_a_real_cluster_info_dump_gives_the_plan_of_its_cluster(cluster, tmp_path):
    apply(cluster, N1, workload("shop/web", 3))
    runs(cluster, web=3)
    flags = "cluster-info", "dump", "-A", "--pod-running-timeout=1s"
    cluster.kubectl(*flags, f"--output-directory={tmp_path / 'dump'}")
    (tmp_path / "dump.txt").write_text(cluster.kubectl(*flags).stdout)
    assert [cores(source=tmp_path / name) for name in ("dump", "dump.txt")] == [5, 5]

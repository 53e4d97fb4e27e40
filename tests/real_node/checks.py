"""A user's steps, in order. Each asserts what it expects, and returns what it saw."""

import resource
import time

import pytest
from kubernetes.utils import parse_quantity

from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.sandbox.builders import deployment, service_of_pods
from tests.real_node.images import BUSYBOX, OPERATOR, SCHEDULER
from tests.real_node.sealing import CGROUPS, NODE
from tests.real_node.shell import ROOT, run
from tests.support.batch import has_failed, job
from tests.support.cluster import consistently, eventually
from tests.support.operating import (
    apply,
    edit,
    enrolled,
    is_ready,
    label,
    pods,
    prices,
    runs,
    scheduler_given,
    sized,
    status,
    workload,
)

NAMESPACE = "fogmarket-system"
SIZED = ("transcoder", "indexer")
PATIENCE = 90


def the_charts_pods_become_ready(cluster):
    repository, _, tag = OPERATOR.partition(":")
    started = time.monotonic()
    _helm(
        cluster,
        *("install", "fogmarket", ROOT / "helm" / "fogmarket", "--create-namespace", "--wait"),
        f"--set=image.repository={repository},image.tag={tag}",
        # The chart must find the tag by itself.
        f"--set=scheduler.image.repository={SCHEDULER.partition(':')[0]}",
    )
    seconds = time.monotonic() - started
    ours = cluster.list("Pod", NAMESPACE)
    assert [is_ready(pod) for pod in ours] == [True] * 3, ours
    assert _restarts(ours) == {"operator": 0, "kube-scheduler": 0, "extender": 0}, _restarts(ours)
    return f"installed in {seconds:.0f} s"


def the_operator_is_not_root_and_cannot_write_its_image(cluster):
    probe = "id -u; awk '$2 == \"/\" {print substr($4, 1, 2)}' /proc/mounts"
    command = ["exec", "-n", NAMESPACE, "deployment/fogmarket-operator", "--", "sh", "-c", probe]
    user, mode = cluster.kubectl(*command).stdout.split()
    assert (user, mode) == ("65532", "ro"), (user, mode)
    return f"uid {user}, / is {mode}"


def a_job_whose_pods_are_slow_to_stop_counts_no_eviction(cluster):
    script = "trap 'sleep 5; exit 143' TERM; until [ -e /dev/shm/done ]; do sleep 1; done"
    free = parse_quantity(cluster.get("Node", NODE)["status"]["allocatable"]["cpu"]) * 1000 - 300
    size = f"{free // 4}m", "32Mi"
    train = job("lab/train", 4, *size, job_spec={"backoffLimit": 1})
    web = workload("shop/web", 2, *size, terminationGracePeriodSeconds=1)
    train["spec"]["template"]["spec"]["containers"][0] |= {
        "image": BUSYBOX,
        "command": ["sh", "-c", script],
    }
    web["spec"]["template"]["spec"]["containers"][0]["image"] = BUSYBOX
    apply(cluster, *enrolled("lab", "shop"))
    # Each replica's webhook learns on its own that the scheduler leads.
    eventually(lambda: all(scheduler_given(cluster, "lab") == SCHEDULER_NAME for _ in range(100)))
    apply(cluster, train)
    runs(cluster, PATIENCE, train=4)
    assert {pod["spec"]["schedulerName"] for pod in pods(cluster, "train")} == {SCHEDULER_NAME}
    started = time.monotonic()
    apply(cluster, web)
    runs(cluster, PATIENCE, train=2, web=2)
    seconds = time.monotonic() - started
    cluster.delete("Deployment", "web", "shop")
    runs(cluster, PATIENCE, train=4)
    for pod in filter(is_ready, pods(cluster, "train")):
        command = "sh", "-c", ": > /dev/shm/done"
        cluster.kubectl("exec", "-n", "lab", pod["metadata"]["name"], "--", *command)
    eventually(lambda: cluster.get("Job", "train", "lab")["status"]["succeeded"] == 4, PATIENCE)
    assert not has_failed(cluster, "lab/train")
    for name in "lab", "shop":
        label(cluster, name, None)
    return f"2 of its 4 pods made room in {seconds:.0f} s, and it completed with no failure"


def sized_pods_run_with_their_quota_in_their_cgroup(cluster):
    demand = {"cpu": "100m", "memory": "32Mi"}
    application = {"containers": [{"name": "main", "image": BUSYBOX}]}
    cluster.apply([sized(name, demand, pod=application, budget=1) for name in SIZED])
    runs(cluster, PATIENCE, **dict.fromkeys(SIZED, 1))
    return eventually(lambda: _limits_at_ratio(cluster, 1), PATIENCE)


def a_budget_edit_changes_the_cgroups_with_no_restart(cluster):
    before = _containers(cluster)
    started = time.monotonic()
    edit(cluster, "transcoder", budget=3)
    limits = eventually(lambda: _limits_at_ratio(cluster, 3), PATIENCE)
    assert _containers(cluster) == before, (before, _containers(cluster))
    return f"{limits} after {time.monotonic() - started:.1f} s"


def the_application_reads_its_new_units(cluster):
    def units_agree(name):
        script = 'echo "$FOGMARKET_UNITS"; cat "$FOGMARKET_UNITS_FILE"'
        pod = _pod(cluster, name)["metadata"]["name"]
        output = cluster.kubectl("exec", pod, "--", "sh", "-c", script).stdout
        at_start, now = map(float, output.split())
        granted = status(cluster, name)["grantedUnits"]
        assert now == pytest.approx(granted, rel=1e-3), (name, now, granted)
        return f"{name} {at_start:g} to {now:g}"

    started = time.monotonic()
    seen = eventually(lambda: [units_agree(name) for name in SIZED], PATIENCE)
    return f"{', '.join(seen)}, {time.monotonic() - started:.1f} s later"


def the_charts_scheduler_binds_whole_pods_up_to_their_quota(cluster):
    workload = deployment("web", 3, "100m", "32Mi", terminationGracePeriodSeconds=1)
    workload["spec"]["template"]["spec"]["containers"][0]["image"] = BUSYBOX
    cluster.apply([service_of_pods("web", budget=4, maxUnits=2), workload])
    runs(cluster, PATIENCE, web=2)
    consistently(lambda: sum("nodeName" in pod["spec"] for pod in pods(cluster, "web")) == 2, 3)
    binders = {
        event.get("reportingComponent")
        for event in cluster.list("Event", "default")
        if event["reason"] == "Scheduled" and event["involvedObject"]["name"].startswith("web-")
    }
    assert binders == {SCHEDULER_NAME}, binders
    return "2 of 3 run, as maxUnits allows"


def uninstalling_removes_the_prices_and_leaves_the_tenants_running(cluster):
    assert prices(cluster, NODE), "the node has no prices to remove"
    assert not any(_restarts(cluster.list("Pod", NAMESPACE)).values()), "a container restarted"
    before = _containers(cluster)
    assert len(before) == 4, before
    started = time.monotonic()
    _helm(cluster, "uninstall", "fogmarket", "--wait")
    seconds = time.monotonic() - started
    eventually(lambda: not cluster.list("Pod", NAMESPACE), PATIENCE)
    consistently(lambda: not prices(cluster, NODE), 2)
    consistently(lambda: _containers(cluster) == before, 3)
    return f"uninstalled in {seconds:.0f} s, and {len(before)} containers run on"


CHECKS = (
    the_charts_pods_become_ready,
    the_operator_is_not_root_and_cannot_write_its_image,
    a_job_whose_pods_are_slow_to_stop_counts_no_eviction,
    sized_pods_run_with_their_quota_in_their_cgroup,
    a_budget_edit_changes_the_cgroups_with_no_restart,
    the_application_reads_its_new_units,
    the_charts_scheduler_binds_whole_pods_up_to_their_quota,
    uninstalling_removes_the_prices_and_leaves_the_tenants_running,
)


def _helm(cluster, *arguments):
    env = cluster.env() | {"HOME": str(cluster.directory)}
    run(cluster.tools / "helm", *arguments, f"--namespace={NAMESPACE}", "--timeout=150s", env=env)


def _restarts(some_pods):
    states = (state for pod in some_pods for state in pod["status"]["containerStatuses"])
    return {state["name"]: state["restartCount"] for state in states}


def _pod(cluster, name):
    ready = [pod for pod in pods(cluster, name) if is_ready(pod)]
    assert len(ready) == 1, f"{name} has {len(ready)} ready pods"
    return ready[0]


def _container_id(pod):
    return pod["status"]["containerStatuses"][0]["containerID"].removeprefix("containerd://")


def _containers(cluster):
    """The tenants' running containers. A restarted one would have a new id."""
    return {_container_id(pod) for pod in cluster.list("Pod", "default") if is_ready(pod)}


def _cgroup_value(container, file):
    (path,) = (CGROUPS / file.partition(".")[0]).glob(f"*/kubepods/**/{container}/{file}")
    return int(path.read_text())


def _limits(cluster, name):
    """Millicores and bytes as the kernel enforces them, if they are the service's quota."""
    container = _container_id(_pod(cluster, name))
    period = _cgroup_value(container, "cpu.cfs_period_us")
    millicores = _cgroup_value(container, "cpu.cfs_quota_us") * 1000 // period
    memory = _cgroup_value(container, "memory.limit_in_bytes")
    quota = status(cluster, name)["quota"]
    page = resource.getpagesize()
    wanted = parse_quantity(quota["cpu"]) * 1000, parse_quantity(quota["memory"]) // page * page
    assert (millicores, memory) == wanted, f"{name} has {millicores}m and {memory}, not {quota}"
    return millicores, memory


def _limits_at_ratio(cluster, ratio):
    limits = {name: _limits(cluster, name) for name in SIZED}
    for first, second in zip(*limits.values(), strict=True):
        assert first / second == pytest.approx(ratio, rel=0.02), limits
    return ", ".join(f"{name} {m}m {size / 2**20:.0f}Mi" for name, (m, size) in limits.items())

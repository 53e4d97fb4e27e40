import pytest

from fogmarket.manifests import read_manifests
from fogmarket.records.requests import effective_request


def container(cpu=None, name="c", limit=None, **fields):
    resources = {"requests": {"cpu": cpu} if cpu else None, "limits": limit and {"cpu": limit}}
    return {"name": name, "resources": resources, **fields}


def sidecar(cpu):
    return container(cpu, restartPolicy="Always")


@pytest.mark.parametrize(
    ("spec", "cpu"),
    [
        pytest.param({"containers": [container(1), container("500m")]}, 1.5, id="containers add"),
        pytest.param({"containers": [container(limit=2)]}, 2, id="a limit stands in"),
        pytest.param(
            {"containers": [container(1)], "initContainers": [container(3), container(2)]},
            3,
            id="the largest init container",
        ),
        pytest.param(
            {"containers": [container(1)], "initContainers": [sidecar(2)]}, 3, id="a sidecar adds"
        ),
        pytest.param(
            {
                "containers": [container(1)],
                "initContainers": [sidecar(2), container(4), sidecar(1)],
            },
            6,
            id="an init container runs beside earlier sidecars only",
        ),
        pytest.param(
            {"containers": [container(1)], "overhead": {"cpu": "250m"}}, 1.25, id="overhead"
        ),
        pytest.param(
            {"containers": [container(1)], "resources": {"requests": {"cpu": 4}}}, 4, id="pod level"
        ),
        pytest.param(
            {"containers": [container(1)], "resources": {"limits": {"cpu": 4}}},
            1,
            id="a pod-level limit leaves the containers' requests alone",
        ),
    ],
)
def test_effective_request(spec, cpu):
    assert effective_request({"spec": spec}) == {"cpu": cpu}


@pytest.mark.parametrize(
    ("wanted", "reason", "cpu"), [(1, None, 2), (3, "Deferred", 3), (3, "Infeasible", 2)]
)
def test_a_resize_holds_the_larger_size_unless_it_is_infeasible(wanted, reason, cpu):
    status = {
        "containerStatuses": [container(2)],
        "conditions": [{"type": "PodResizePending", "reason": reason}],
    }
    pod = {"spec": {"containers": [container(wanted)]}, "status": status}
    assert effective_request(pod) == {"cpu": cpu}


def test_a_real_pod_with_an_init_container_and_a_sidecar(shared_data):
    (manifest,) = read_manifests([str(shared_data / "workloads" / "pod-init-and-sidecar.json")])
    assert effective_request(manifest.body) == {"cpu": 0.333, "memory": 333 * 2**20}


@pytest.mark.parametrize(
    ("wanted", "reason", "held"), [(2, "", 6), (8, "", 8), (8, "Infeasible", 6)]
)
def test_a_pod_level_resize_frees_nothing_until_the_status_shows_it(wanted, reason, held):
    spec = {"resources": {"requests": {"cpu": wanted}}, "containers": [container()]}
    status = {
        "resources": {"requests": {"cpu": 6}},
        "allocatedResources": {"cpu": 6},
        "conditions": [{"type": "PodResizePending", "reason": reason}],
    }
    assert effective_request({"spec": spec, "status": status}) == {"cpu": held}

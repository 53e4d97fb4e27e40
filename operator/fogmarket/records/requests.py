"""A pod's effective request, added up the way the scheduler does it."""

import json
from functools import lru_cache

from fogmarket.records.bodies import NOTHING, Body, Resources, dig, find_condition, read_resources
from fogmarket.records.resources import largest, total

CONTAINER_GROUPS = ("initContainers", "containers")


def stated_request(resources: Body | None, field: str) -> dict[str, float]:
    """The requests of one `resources` block; a missing request defaults to the limit."""
    resources = resources or NOTHING
    limits = read_resources(resources.get("limits"), f"{field}.limits")
    return limits | read_resources(resources.get("requests"), f"{field}.requests")


def effective_request(pod: Body, field: str = "spec") -> dict[str, float]:
    """What the pod takes from a node, without its slot in `pods`."""
    spec = pod.get("spec") or NOTHING
    statuses = {
        status.get("name"): status
        for kind in ("containerStatuses", "initContainerStatuses")
        for status in dig(pod, "status", kind) or ()
    }
    infeasible = find_condition(pod, "PodResizePending").get("reason") == "Infeasible"

    def held(container: Body, path: str) -> Resources:
        wanted = stated_request(container.get("resources"), f"{path}.resources")
        return while_resizing(wanted, statuses.get(container.get("name")))

    def while_resizing(wanted: Resources, status: Body | None) -> Resources:
        if not status or not status.get("resources"):
            return wanted
        # A shrink frees nothing until the status shows it.
        actual = [
            read_resources(status["resources"].get("requests"), "status.resources.requests"),
            read_resources(status.get("allocatedResources"), "status.allocatedResources"),
        ]
        return largest(actual if infeasible else [wanted, *actual])

    sidecars: Resources = {}
    peaks = []
    for index, container in enumerate(spec.get("initContainers") or ()):
        running = total([sidecars, held(container, f"{field}.initContainers[{index}]")])
        if container.get("restartPolicy") == "Always":
            sidecars = running
        peaks.append(running)
    containers = [
        held(container, f"{field}.containers[{index}]")
        for index, container in enumerate(spec.get("containers") or ())
    ]
    request = largest([total([sidecars, *containers]), *peaks])
    if own := _pod_level_request(spec.get("resources"), request, f"{field}.resources"):
        resized = while_resizing(own, pod.get("status"))
        request |= {name: resized.get(name, amount) for name, amount in own.items()}
    overhead = read_resources(spec.get("overhead"), f"{field}.overhead")
    return {name: amount for name, amount in total([request, overhead]).items() if amount > 0}


def _pod_level_request(resources: Body | None, containers: Resources, field: str) -> Resources:
    if not resources:
        return NOTHING
    # A pod-level limit stands in for the request only where no container asks for any.
    stated = resources.get("requests") or NOTHING
    return {
        name: amount
        for name, amount in stated_request(resources, field).items()
        if name in stated or name not in containers
    }


def requesting_parts(spec: Body) -> Body:
    """A pod spec with only what `effective_request` reads. Equal ones are one object."""
    parts = {name: spec[name] for name in ("resources", "overhead") if spec.get(name)}
    for group in CONTAINER_GROUPS:
        parts[group] = [
            {name: each.get(name) for name in ("name", "resources", "restartPolicy")}
            for each in spec.get(group) or ()
        ]
    return _parsed(json.dumps(parts, sort_keys=True, default=str))


@lru_cache(maxsize=8192)
def _parsed(text: str) -> Body:
    parts: Body = json.loads(text)
    return parts


def only_limits(spec: Body) -> Body:
    """A pod spec whose effective request is this one's effective limit, as a quota counts it."""

    def limited(part: Body) -> Body:
        return {**part, "resources": {"limits": dig(part, "resources", "limits")}}

    groups = {name: list(map(limited, spec.get(name) or ())) for name in CONTAINER_GROUPS}
    return {**limited(spec), **groups, "overhead": None}


def effective_limits(spec: Body) -> Resources:
    parts = (spec, *(each for name in CONTAINER_GROUPS for each in spec.get(name) or ()))
    if not any(dig(each, "resources", "limits") for each in parts):
        return NOTHING
    return effective_request({"spec": only_limits(spec)})

"""The parts of a pod template that the market sizes, and the parts that it pays for."""

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.planning.bodies import NOTHING, Body, dig
from fogmarket.planning.requests import effective_request


def pod_spec_of(spec: FogServiceSpec) -> Body:
    return dig(spec.template or NOTHING, "spec") or NOTHING


def sized_resources(spec: FogServiceSpec) -> set[str]:
    return {name for name, amount in (spec.base_demand or {}).items() if amount > 0}


def _without_the_share(spec: FogServiceSpec) -> Body:
    """The pod spec with the sized resources taken out of its first container."""
    pod, sized = pod_spec_of(spec), sized_resources(spec)
    containers = list(pod.get("containers") or ())
    for position, container in enumerate(containers[:1]):
        resources = {
            part: {name: amount for name, amount in stated.items() if name not in sized}
            for part in ("requests", "limits")
            if (stated := dig(container, "resources", part))
        }
        containers[position] = {**container, "resources": resources}
    return {**pod, "containers": containers}


def init_peak(spec: FogServiceSpec) -> dict[str, float]:
    return effective_request({"spec": _without_the_share(spec)})


def unsized_request(spec: FogServiceSpec) -> dict[str, float]:
    """The fixed cost of each pod: everything but the sized container's share."""
    pod, sized = _without_the_share(spec), sized_resources(spec)
    sidecars = [c for c in pod.get("initContainers") or () if c.get("restartPolicy") == "Always"]
    running = effective_request({"spec": {**pod, "initContainers": sidecars}})
    return running | {name: peak for name, peak in init_peak(spec).items() if name not in sized}

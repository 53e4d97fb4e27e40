"""What a Gateway would make of our routes."""

from fogmarket.api.names import UNITS_ANNOTATION
from tests.support.operating import is_ready


def usable(backends):
    """The part of all units in use once a pod is full. Each is a weight and its pods' units."""
    total = sum(weight for weight, _ in backends)
    most = min(min(units) * len(units) * total / weight for weight, units in backends if weight)
    return most / sum(sum(units) for _, units in backends)


def backends_of(cluster, name):
    """Each backend's weight, and the units of the ready pods that its Service selects."""
    route = cluster.get("HTTPRoute", name)
    assert route
    pods = [each["metadata"] for each in cluster.list("Pod", "default") if is_ready(each)]
    selectors = {
        each["metadata"]["name"]: each["spec"].get("selector") for each in cluster.list("Service")
    }
    found = []
    for backend in route["spec"]["rules"][0].get("backendRefs", ()):
        selector = selectors.get(backend["name"])
        assert selector
        selected = (each for each in pods if selector.items() <= each["labels"].items())
        found.append(
            (backend["weight"], [float(p["annotations"][UNITS_ANNOTATION]) for p in selected])
        )
    return sorted(found)

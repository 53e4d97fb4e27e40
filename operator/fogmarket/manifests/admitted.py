"""What a template's pods request once admission has added to them, judged by a pod that exists.

Webhooks inject sidecars, a LimitRange fills in requests and a RuntimeClass adds overhead. None of
it is in the template, and all of it will happen again to the next pod.
"""

from fogmarket.records.bodies import NOTHING, Body
from fogmarket.records.requests import CONTAINER_GROUPS, effective_request, stated_request


def admitted_request(template: Body, pod: Body, made_from: Body | None) -> dict[str, float]:
    """All three are pod specs. `made_from` is the pod's own template, where that is known."""
    before, now = _by_name(made_from or NOTHING), _by_name(template)
    found = _by_name(pod)
    if not found.keys() & now.keys():
        return effective_request({"spec": template})

    def admitted(container: Body) -> Body:
        name = container.get("name")
        stated, has = _request(container), _request(found.get(name, NOTHING))
        old = _request(before.get(name, NOTHING))
        # An autoscaler may have changed a request. It will again, if the template's is the same.
        kept = {key: amount for key, amount in has.items() if stated.get(key) == old.get(key)}
        return {**container, "resources": {"requests": stated | kept}}

    spec = {"overhead": pod.get("overhead"), **template}
    for group in CONTAINER_GROUPS:
        injected = [c for c in pod.get(group) or () if c.get("name") not in now.keys() | before]
        spec[group] = [*injected, *map(admitted, template.get(group) or ())]
    return effective_request({"spec": spec})


def _by_name(spec: Body) -> dict[str | None, Body]:
    return {each.get("name"): each for group in CONTAINER_GROUPS for each in spec.get(group) or ()}


def _request(container: Body) -> dict[str, float]:
    return stated_request(container.get("resources"), "resources")

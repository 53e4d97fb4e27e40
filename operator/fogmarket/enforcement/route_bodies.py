"""The HTTPRoute and the Services of a FogService with `traffic`.

The tenant names no backend and no selector, so the route can lead only to the service's own pods.
"""

import re
from collections.abc import Mapping

from fogmarket.api import names
from fogmarket.api.fogservice import Traffic
from fogmarket.enforcement.pod_bodies import owner_reference
from fogmarket.records.bodies import Body
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.templates import digest


def class_label(service: ServiceRecord, number: int) -> str:
    return f"{digest(service.uid)}-{number}"


def backend_name(service: ServiceRecord, number: int) -> str:
    """A Service's name starts with a letter, and has no dots."""
    stem = re.sub(r"^(?=\d)", "s", service.name.replace(".", "-"))[:48].rstrip("-")
    return f"{stem}-{class_label(service, number)}"


def backend_body(service: ServiceRecord, traffic: Traffic, number: int) -> Body:
    spec = {
        "selector": {names.SIZE_CLASS_LABEL: class_label(service, number)},
        "ports": [{"name": "http", "port": traffic.port, "targetPort": traffic.port}],
    }
    return {"metadata": _metadata(service, backend_name(service, number)), "spec": spec}


def route_body(service: ServiceRecord, traffic: Traffic, weights: Mapping[int, int]) -> Body:
    backends = [
        {"name": backend_name(service, number), "port": traffic.port, "weight": weight}
        for number, weight in weights.items()
    ]
    spec = {
        "parentRefs": [
            each.model_dump(by_alias=True, exclude_none=True) for each in traffic.parent_refs
        ],
        "hostnames": list(traffic.hostnames),
        "rules": [{"backendRefs": backends}],
    }
    return {"metadata": _metadata(service, service.name), "spec": spec}


def _metadata(service: ServiceRecord, name: str) -> Body:
    return {
        "name": name,
        "namespace": service.namespace,
        "labels": {names.MANAGED_BY_LABEL: "fogmarket"},
        "ownerReferences": [owner_reference(service)],
    }

"""What the market keeps of the HTTPRoutes and Services that it makes for sized pods."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fogmarket.records.bodies import NOTHING, Body, controller_of, dig, key_of
from fogmarket.records.phrases import ConditionState

_GATEWAY = {"group": "gateway.networking.k8s.io", "kind": "Gateway"}
_UNANSWERED = "no controller has accepted the route. Check that this Gateway exists."


@dataclass(frozen=True, slots=True)
class OwnedRecord:
    key: str
    uid: str
    owner_uid: str
    essence: object
    """The part of its spec that is ours, without what the API server fills in."""
    rejection: str = ""
    """Why a Gateway does not accept the route."""


@dataclass(frozen=True)
class Routing:
    routes: Mapping[str, OwnedRecord] = field(default_factory=dict)
    services: Mapping[str, OwnedRecord] = field(default_factory=dict)
    unavailable: ConditionState | None = None
    """Why neither can be kept."""


def route_essence(spec: Body) -> object:
    parents = [_GATEWAY | each for each in spec.get("parentRefs") or ()]
    fields = "name", "namespace", "port", "weight"
    rules = [
        [tuple(map(each.get, fields)) for each in rule.get("backendRefs") or ()]
        for rule in spec.get("rules") or ()
    ]
    return parents, spec.get("hostnames") or [], rules


def service_essence(spec: Body) -> object:
    ports = [(each.get("port"), each.get("targetPort")) for each in spec.get("ports") or ()]
    return spec.get("selector"), ports


def read_route(body: Body) -> OwnedRecord:
    spec, namespace = body.get("spec") or NOTHING, body["metadata"].get("namespace")

    def identity(reference: Body) -> object:
        return {**_GATEWAY, "namespace": namespace, **reference}

    # No controller writes an entry for a Gateway that does not exist, and some leave old ones.
    entries, rejections = dig(body, "status", "parents") or (), []
    for parent in spec.get("parentRefs") or ():
        own = (e for e in entries if identity(e.get("parentRef") or NOTHING) == identity(parent))
        said = [c for e in own for c in e.get("conditions") or () if c.get("type") == "Accepted"]
        if not any(each.get("status") == "True" for each in said):
            why = (said[0].get("message") or said[0].get("reason")) if said else _UNANSWERED
            rejections.append(f"Gateway {parent.get('name')}: {why}")
    return _owned(body, route_essence(spec), next(iter(rejections), ""))


def read_backend(body: Body) -> OwnedRecord:
    return _owned(body, service_essence(body.get("spec") or NOTHING), "")


def _owned(body: Body, essence: object, rejection: str) -> OwnedRecord:
    owner = controller_of(body).get("uid") or ""
    return OwnedRecord(key_of(body), body["metadata"]["uid"], owner, essence, rejection)

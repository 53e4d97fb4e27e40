"""Writes the HTTPRoutes and Services of sized pods, and never an object of someone else's."""

from fogmarket.acting.actions import KeepObject
from fogmarket.acting.history import History
from fogmarket.controller.writer import Writer
from fogmarket.kube.client import JSON_PATCH, MERGE_PATCH
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import HTTP_ROUTE, SERVICE, Kind
from fogmarket.kube.reflector import Reflectors
from fogmarket.kube.store import Store
from fogmarket.records.bodies import controller_of
from fogmarket.records.phrases import ConditionState
from fogmarket.records.sized.routes import Routing
from fogmarket.records.snapshot import Snapshot

_OFF = ConditionState(
    False,
    "TrafficOff",
    "The operator may not keep HTTPRoutes and Services. Ask the admin to set traffic.enabled in "
    "the chart. The pods run on.",
)
_NO_API = ConditionState(
    False,
    "NoGatewayAPI",
    "The cluster serves no HTTPRoutes. The pods run on, and get their route once the Gateway API "
    "is installed.",
)


def routing_of(snapshot: Snapshot, store: Store, reflectors: Reflectors) -> Routing:
    unavailable = None
    if any(each.spec and each.spec.traffic for each in snapshot.services):
        errors = list(filter(None, map(reflectors.absence, (SERVICE, HTTP_ROUTE))))
        unavailable = errors and (_OFF if errors[0].status == 403 else _NO_API)
    routes, services = (dict(store[kind.name].records) for kind in (HTTP_ROUTE, SERVICE))
    return Routing(routes, services, unavailable or None)


async def keep_object(writer: Writer, history: History, action: KeepObject, now: float) -> None:
    kind, what = HTTP_ROUTE if action.kind == HTTP_ROUTE.name else SERVICE, action.kind
    problem, backoff = await _write(writer, kind, action), (what, action.service.edition)
    earlier = history.backoffs.get(backoff)
    # The Services of one round are refused together, and count as one refusal.
    if earlier and earlier.retry_at > now:
        return
    if problem:
        message = f"{what} {action.key} {problem}"
        history.back_off(backoff, "RouteRefused", message, now, first=1, longest=30)
    else:
        history.backoffs.pop(backoff, None)


async def _write(writer: Writer, kind: Kind, action: KeepObject) -> str:
    """Returns what is wrong, if anything."""
    path, present, body = kind.path(action.key), action.present, action.body
    if body is None:
        assert present
        error = await writer.write(kind, "DELETE", path, {"preconditions": {"uid": present.uid}})
        await writer.refresh(kind, action.key, present.uid)
    elif present:
        patch = [{"op": "test", "path": "/metadata/uid", "value": present.uid}]
        patch += [{"op": "add", "path": f"/spec/{k}", "value": v} for k, v in body["spec"].items()]
        error = await writer.write(kind, "PATCH", path, patch, JSON_PATCH)
    else:
        # Only objects with our label are watched, so the name may be taken.
        try:
            metadata = (found := await writer.client.request("GET", path))["metadata"]
        except ClusterError:
            whole = {"apiVersion": kind.api_version, "kind": kind.name, **body}
            error = await writer.write(
                kind, "POST", kind.collection(action.service.namespace), whole
            )
        else:
            if controller_of(found).get("uid") != action.service.uid:
                return "is someone else's, and is left alone. Remove it, or rename the FogService."
            label = {"metadata": {"uid": metadata["uid"], "labels": body["metadata"]["labels"]}}
            error = await writer.write(kind, "PATCH", path, label, MERGE_PATCH)
    is_refused = isinstance(error, ApiError) and error.status != 404
    return f"is refused: {error}" if is_refused else ""

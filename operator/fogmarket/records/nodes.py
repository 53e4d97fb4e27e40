"""What the market keeps of a Node."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import orjson

from fogmarket.api.fogmarket import FogMarketSpec
from fogmarket.api.names import BANDWIDTH, BANDWIDTH_KEY, PREEMPTION_TAINT, PRICES_ANNOTATION
from fogmarket.api.quantity import QuantityError, parse_amount
from fogmarket.market.model import Floats
from fogmarket.records.bodies import (
    NOTHING,
    Body,
    Labels,
    Resources,
    dig,
    find_condition,
    read_resources,
    read_time,
    shared,
)
from fogmarket.records.constraints import Taint
from fogmarket.records.resources import SLOTS, comes_in_pieces

# These repeat the node's Ready condition and its cordon, which have rules of their own.
_NOT_READY_TAINTS = ("node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable")
_CORDON_TAINT = "node.kubernetes.io/unschedulable"
_PASSING_TAINTS = (*_NOT_READY_TAINTS, _CORDON_TAINT, PREEMPTION_TAINT)


@dataclass(frozen=True, slots=True)
class NodeRecord:
    name: str
    labels: Labels
    uid: str = ""
    allocatable: Resources = field(default_factory=dict)
    """Includes bandwidth, where the node states it."""
    bandwidth_problem: str = ""
    taints: tuple[Taint, ...] = ()
    cordoned: bool = False
    not_ready_since: float | None = None
    # We write these ourselves, so a change to them must not start a round.
    published_prices: str | None = field(default=None, compare=False)
    preemption_taint: str | None = field(default=None, compare=False)
    """Its value, if the node has it. It is not among `taints`."""


def read_node(body: Body) -> NodeRecord:
    metadata = body["metadata"]
    source = "allocatable" if dig(body, "status", "allocatable") else "capacity"
    allocatable = read_resources(dig(body, "status", source), f"status.{source}")
    problem = "" if allocatable.get(BANDWIDTH) else _read_bandwidth(metadata, allocatable)
    taints = [
        Taint(*(taint.get(name) or "" for name in Taint._fields))
        for taint in dig(body, "spec", "taints") or ()
        if taint.get("effect") != "PreferNoSchedule"
    ]
    ready = find_condition(body, "Ready")
    down = ready.get("status", "True") not in ("True", True) or any(
        taint.key in _NOT_READY_TAINTS for taint in taints
    )
    return NodeRecord(
        name=metadata["name"],
        uid=metadata.get("uid") or "",
        labels=metadata.get("labels") or NOTHING,
        allocatable=shared(allocatable),
        bandwidth_problem=problem,
        taints=tuple(t for t in taints if t.key not in _PASSING_TAINTS),
        cordoned=bool(dig(body, "spec", "unschedulable"))
        or any(taint.key == _CORDON_TAINT for taint in taints),
        not_ready_since=read_time(ready.get("lastTransitionTime")) if down else None,
        published_prices=dig(metadata, "annotations", PRICES_ANNOTATION),
        preemption_taint=next((t.value for t in taints if t.key == PREEMPTION_TAINT), None),
    )


def read_prices(annotation: str | None) -> dict[str, float]:
    """Empty if someone else has written there."""
    try:
        prices = {name: float(price) for name, price in orjson.loads(annotation or "{}").items()}
    except (ValueError, TypeError, AttributeError):
        return {}
    return prices if all(0 <= price < math.inf for price in prices.values()) else {}


def _read_bandwidth(metadata: Body, allocatable: dict[str, float]) -> str:
    """Fill in bandwidth from the annotation or label, and return what was unreadable.

    An allocatable of 0 gives way to them, because a restarting kubelet zeroes the resource.
    """
    problems = []
    for source in ("annotations", "labels"):
        text = dig(metadata, source, BANDWIDTH_KEY)
        if text is None:
            continue
        try:
            allocatable[BANDWIDTH] = parse_amount(BANDWIDTH, text)
            break
        except QuantityError as error:
            problems.append(f"metadata.{source}[{BANDWIDTH_KEY}]: {error}")
    return "; ".join(problems)


def allocatable_by_resource(
    nodes: Sequence[NodeRecord], settings: FogMarketSpec
) -> dict[str, Floats]:
    """Over the nodes; inf where a resource is unconstrained."""
    bandwidth = np.inf if settings.default_bandwidth is None else settings.default_bandwidth
    missing = {"cpu": 0.0, "memory": 0.0, BANDWIDTH: bandwidth, SLOTS: np.inf}
    others = {name for node in nodes for name, amount in node.allocatable.items() if amount}
    missing |= dict.fromkeys(sorted(others - missing.keys()), 0.0)
    return {
        name: np.array([node.allocatable.get(name, default) for node in nodes], dtype=float)
        for name, default in missing.items()
    }


def after_headroom(allocatable: Mapping[str, Floats], settings: FogMarketSpec) -> dict[str, Floats]:
    """Headroom takes no devices: the smallest part of a node's only GPU would be all of it."""
    kept = 1 - settings.headroom_percent / 100
    return {
        name: np.multiply(whole, kept, out=whole.copy(), where=np.isfinite(whole))
        if name == SLOTS or not comes_in_pieces(name)
        else whole
        for name, whole in allocatable.items()
    }

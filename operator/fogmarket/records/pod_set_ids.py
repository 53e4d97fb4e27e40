"""Names for pods that are alike, which the operator and the extender work out on their own.

A grant's places are each for one *pod set*. The operator chooses how finely to tell pods apart,
and lists the ids that it chose in the status. The extender takes the finest of a pod's ids there.
"""

import hashlib
import json
from functools import lru_cache
from typing import NamedTuple

from fogmarket.records.constraints import Constraints
from fogmarket.records.pods import PodRecord, once_for_each_pod


class PodSetIds(NamedTuple):
    with_volumes: str
    of_workload: str
    """Each revision of a Deployment has its own, and so has each application."""
    of_shape: str
    """For pods of any workload that have the same request, priority and constraints."""


@once_for_each_pod
def pod_set_ids(pod: PodRecord) -> PodSetIds:
    # The goods that a claim takes change with the cluster's devices, and an id must not.
    request = tuple((pod.request if pod.stated_request is None else pod.stated_request).items())
    extras = tuple(each.template or each.claim for each in pod.device_claims) + pod.shared_claims
    if pod.is_in_a_gang:
        extras += (f"gang of {pod.role.least}", pod.pod_group or pod.group or pod.owner_name)
    elif pod.role.is_head:
        extras += ("head",)
    part = (pod.role.application,) * bool(pod.role.application) + ("head",) * pod.role.is_head
    owner = pod.owner_kind, pod.owner_name, *part
    return _ids(request, pod.priority, pod.constraints, owner, pod.claims, extras)


@lru_cache(maxsize=32768)
def _ids(
    request: tuple[tuple[str, float], ...],
    priority: int,
    constraints: Constraints,
    owner: tuple[str, ...],
    claims: tuple[str, ...],
    extras: tuple[str, ...],
) -> PodSetIds:
    # Plain JSON, so that an id stays the same from one release to the next.
    rules = constraints.required, constraints.any_of, constraints.tolerations, constraints.rules
    shape = [
        sorted(request),
        priority,
        *rules,
        sorted(constraints.host_ports),
        constraints.spreads,
        *extras,
    ]
    parts = [*shape, *owner, claims], [*shape, *owner], shape
    return PodSetIds(
        *(hashlib.sha256(json.dumps(each).encode()).hexdigest()[:10] for each in parts)
    )

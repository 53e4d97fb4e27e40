"""What a sized pod takes besides its size, once admission has added to it.

A dry run says so in advance. The pods that exist say so too, and the service pays for the larger of
the two. With neither, there is only the template, and the defaults of the LimitRanges.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.names import BANDWIDTH
from fogmarket.records.bodies import Labels, Resources
from fogmarket.records.dra.devices import claim_references
from fogmarket.records.pods import PodRecord
from fogmarket.records.resource_quotas import with_defaults
from fogmarket.records.resources import SLOTS, largest, less, total
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.sizing import DryRun, Sizing, read_shape
from fogmarket.records.sized.templates import (
    pod_spec_of,
    revision_of,
    sized_container,
    sized_resources,
)
from fogmarket.records.snapshot import Snapshot

SMALLEST_SIZES = {"cpu": 0.01, "memory": 16 * 2.0**20, BANDWIDTH: 1000.0}
"""Below these, a container does not start or its limit is refused."""


class FixedCosts(NamedTuple):
    requests: Resources
    """With its slot among the node's pods."""
    limits: Resources
    least_size: Resources
    scopes: Labels


def fixed_costs(
    service: ServiceRecord,
    spec: FogServiceSpec,
    snapshot: Snapshot,
    made: Sequence[tuple[PodRecord, Sizing]] = (),
) -> FixedCosts:
    sized, revision = sized_resources(spec), revision_of(spec)
    ranges = snapshot.limit_ranges.get(service.namespace, ())
    dry_run, live = snapshot.dry_runs.get(service.key, DryRun()), [s for p, s in made if p.live]
    shapes = [each.shape for each in live if each.revision == revision]
    if dry_run.shape:
        shapes.append(dry_run.shape)
    elif not (shapes or (live and dry_run.refusal)):
        shapes.append(read_shape(with_defaults(pod_spec_of(spec), ranges), sized_container(spec)))
    # An outdated pod may be sized in other resources. Those are no part of each pod's cost.
    outdated = [each.shape.requests.others for each in live if each.revision != revision]
    requests = largest([*(each.requests.fixed(sized) for each in shapes), *outdated])
    least = [
        SMALLEST_SIZES,
        # An init container that is larger than the rest of the pod sets the pod's request.
        *(less(each.requests.init_peak, requests) for each in shapes),
        *(each.container.least for each in ranges),
        *(less(each.pod.least, requests) for each in ranges),
    ]
    claims = claim_references({"spec": pod_spec_of(spec)})
    devices, _ = snapshot.devices.needs(service.namespace, claims)
    return FixedCosts(
        total([requests, devices, {SLOTS: 1.0}]),
        largest(each.limits.fixed(sized) for each in shapes),
        largest(least),
        (shapes[-1] if shapes else live[0].shape).scopes,
    )

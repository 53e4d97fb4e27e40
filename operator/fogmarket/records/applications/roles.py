"""What a pod's labels and annotations say of its part in an application.

This is the one place that knows other operators. Any tenant can write these signals, so they only
order and group the pods of one FogService.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from fogmarket.api.errors import describe
from fogmarket.api.names import DEPENDED_ON_ANNOTATION, GROUP_ANNOTATION, MIN_PODS_ANNOTATION
from fogmarket.records.bodies import NOTHING, Body

MAX_GROUP_SIZE = 10_000
_LWS, _KUBEFLOW = "leaderworkerset.sigs.k8s.io", "training.kubeflow.org"


class Convention(NamedTuple):
    """The keys that one operator uses. Each may be a label or an annotation."""

    name: str
    application: tuple[str, ...] = ()
    """Pods with the same values of these are one application."""
    heads: Mapping[str, tuple[str, ...]] = NOTHING
    """The values that mark a pod on which the others depend."""
    group: tuple[str, ...] = ()
    """Pods with the same values of these start and stop together."""
    size: str | None = None
    """States the group's size. With "", the group is all its pods. With None, `min-pods` says."""


CONVENTIONS = (
    Convention("group", group=(GROUP_ANNOTATION,), heads={DEPENDED_ON_ANNOTATION: ("true",)}),
    Convention(
        "LeaderWorkerSet",
        group=(f"{_LWS}/name", f"{_LWS}/group-index"),
        size=f"{_LWS}/size",
        heads={f"{_LWS}/worker-index": ("0",)},
    ),
    Convention(
        "Kueue group",
        group=("kueue.x-k8s.io/pod-group-name",),
        size="kueue.x-k8s.io/pod-group-total-count",
    ),
    Convention("JobSet", group=("jobset.sigs.k8s.io/jobset-name",), size=""),
    Convention("Spark", application=("spark-app-selector",), heads={"spark-role": ("driver",)}),
    Convention(
        "Ray",
        application=("ray.io/cluster",),
        heads={"ray.io/node-type": ("head",)},
        group=("ray.io/worker-group-replica-name",),
        size="",
    ),
    Convention(
        "Kubeflow",
        application=(f"{_KUBEFLOW}/job-name",),
        heads={
            f"{_KUBEFLOW}/job-role": ("master", "launcher"),
            f"{_KUBEFLOW}/replica-type": ("master", "chief", "launcher"),
        },
    ),
    Convention("PodGroup", group=("scheduling.x-k8s.io/pod-group",)),
    Convention("PodGroup", group=("scheduling.k8s.io/group-name",)),
)

TEMPLATE_HASHES = {"rollouts-pod-template-hash": "Rollout", "pod-template-hash": "Deployment"}
"""The label that ends a ReplicaSet's name, and the kind of workload that has such ReplicaSets."""
REVISION_ANNOTATIONS = ("deployment.kubernetes.io/revision", "rollout.argoproj.io/revision")
_KNATIVE_NAMES = ("serving.knative.dev/configuration", "serving.knative.dev/service")
_KNATIVE_GENERATION = "serving.knative.dev/configurationGeneration"
_KNATIVE_KIND = "KnativeService"
ROLLING_KINDS = (*TEMPLATE_HASHES.values(), _KNATIVE_KIND)

_KEYS = frozenset(
    {MIN_PODS_ANNOTATION, _KNATIVE_GENERATION, *_KNATIVE_NAMES}.union(
        *((*each.application, *each.heads, *each.group, each.size or "") for each in CONVENTIONS)
    )
)


class Role(NamedTuple):
    application: str = ""
    is_head: bool = False
    group: str = ""
    least: int = 0
    """The fewest pods of its group, or else of its owner, that may run. 0 if it does not say."""
    needs_all: bool = False
    """Its group states no size, and runs all of its pods or none."""
    is_inferred: bool = False
    """Its group's size comes from another operator. Its author has not asked us for a gang."""
    workload: tuple[str, str] | None = None
    generation: int = 0
    """The kind, name and revision of a workload that has one Deployment for each revision."""
    doubt: str = ""
    """Names a signal that was ignored."""

    @property
    def is_in_our_group(self) -> bool:
        """Then any pod of that group may state the group's size."""
        return self.group.startswith(f"{CONVENTIONS[0].name} ")


NO_ROLE = Role()


def read_role(metadata: Body) -> Role:
    stated = tuple(
        (key, str(marks[key]).strip(), field)
        for field in ("labels", "annotations")
        if (marks := metadata.get(field))
        for key in sorted(_KEYS & marks.keys())
    )
    return _role(stated) if stated else NO_ROLE


def whole_number(text: object) -> int | None:
    digits = str(text).strip()
    return int(digits) if digits.isascii() and digits.isdecimal() and len(digits) < 19 else None


@lru_cache(maxsize=4096)
def _role(stated: tuple[tuple[str, str, str], ...]) -> Role:
    values, doubts = {key: value for key, value, _ in stated if value}, []

    def doubt(key: str, wanted: str) -> None:
        field = next(field for name, _, field in stated if name == key)
        doubts.append(f"metadata.{field}[{key}] must be {wanted}, not {describe(values[key])}")

    def number(key: str | None, most: int = MAX_GROUP_SIZE) -> int:
        found = whole_number(values.get(key or "", 0))
        if key and (found is None or found > most):
            doubt(key, f"a whole number up to {most:,}")
            return 0
        return found or 0

    def name(convention: Convention, keys: tuple[str, ...]) -> str:
        is_stated = keys and all(key in values for key in keys)
        return f"{convention.name} {'/'.join(values[key] for key in keys)}" if is_stated else ""

    if values.get(DEPENDED_ON_ANNOTATION, "true").lower() not in ("true", "false"):
        doubt(DEPENDED_ON_ANNOTATION, '"true" or "false"')
    least = number(MIN_PODS_ANNOTATION)
    # Other schedulers name a PodGroup for any pod, so that name alone ties no pods together.
    groups = [s for s in CONVENTIONS if name(s, s.group) and (least or s.name != "PodGroup")]
    group = name(groups[0], groups[0].group) if groups else ""
    sized = next((each for each in groups if each.size is not None and not least), None)
    knative = next((values[key] for key in _KNATIVE_NAMES if key in values), None)
    return Role(
        application=next(
            filter(None, (name(each, each.application) for each in CONVENTIONS)), group
        ),
        is_head=any(
            values.get(key, "").lower() in marks
            for each in CONVENTIONS
            for key, marks in each.heads.items()
        ),
        group=group,
        least=least or number(sized.size if sized else None),
        needs_all=bool(sized and not sized.size),
        is_inferred=bool(sized),
        workload=(_KNATIVE_KIND, knative) if knative else None,
        generation=number(_KNATIVE_GENERATION, 10**9),
        doubt="; ".join(doubts),
    )

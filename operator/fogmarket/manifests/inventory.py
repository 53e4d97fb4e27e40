"""What was read and what was not, so that no input changes an answer in silence."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

from fogmarket.api.errors import printable
from fogmarket.api.selectors import selects
from fogmarket.manifests.doubts import makes_pods, mapping_at, template_of, why_ignored
from fogmarket.records.bodies import Body
from fogmarket.records.membership import assign_pods
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.snapshot import Snapshot

_MOST_WARNINGS = 12
_MOST_NAMES = 500
_NOT_READ = (
    "this kind of workload is not read, so its pods are not counted; export its pods or "
    "ReplicaSets instead."
)


class _Unread(NamedTuple):
    """An ignored workload."""

    source: str
    body: Body
    subject: str
    cause: str

    @property
    def namespace(self) -> str:
        return str(mapping_at(self.body, "metadata").get("namespace") or "default")

    @property
    def labels(self) -> Body:
        """Of its pods."""
        return mapping_at(template_of(self.body) or {}, "metadata", "labels")

    def has_one_of(self, pods: Iterable[PodRecord]) -> bool:
        """By their owner, or by a label that the workload's own operator gives them."""
        own = self.body["kind"], mapping_at(self.body, "metadata").get("name")
        project = str(self.body.get("apiVersion")).partition(".")[0]
        return any(
            own in (pod.parent, owner_key(pod)[::2])
            or any(value == own[1] and project in key for key, value in pod.labels.items())
            for pod in pods
        )


@dataclass
class Inventory:
    read: Counter[str] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)
    """Both by kind."""
    replaced: int = 0
    warnings: list[str] = field(default_factory=list)
    without_pods: list[PodRecord] = field(default_factory=list)
    """One replica of each workload whose own pods were not read."""
    _unread: list[_Unread] = field(default_factory=list)

    def ignore(self, source: str, body: Body) -> None:
        self.ignored[printable(body["kind"])] += 1
        metadata, cause = mapping_at(body, "metadata"), why_ignored(body)
        name = "/".join(str(metadata[key]) for key in ("namespace", "name") if metadata.get(key))
        subject = f"{printable(body['kind'])} {printable(name, 320)}"
        if cause:
            self.warnings.append(f"{source}: {subject} is ignored: {cause}")
        elif makes_pods(body):
            cause = _NOT_READ
        if cause == _NOT_READ or template_of(body) is not None:
            cause = cause or "it has pods only while one of its Jobs runs."
            self._unread.append(_Unread(source, body, subject, cause))

    def summary(self) -> str:
        said = f"{counted(self.read)}; ignored {counted(self.ignored, 4)}"
        if self.replaced:
            said += f"; {self.replaced:,} replaced by a later one of the same name"
        return said

    def noted_in(self, snapshot: Snapshot) -> Snapshot:
        """For a snapshot whose enrolment is settled, since that decides which replicas count."""
        warnings = list(self.warnings)
        if (more := len(warnings) - _MOST_WARNINGS) > 1:
            warnings[_MOST_WARNINGS:] = [f"{more:,} more warnings are not shown"]
        warnings[:0] = [*self._uncounted(snapshot), *self._not_read(snapshot)]
        return replace(
            snapshot, near_misses=dict(self._near_misses(snapshot)), input_warnings=tuple(warnings)
        )

    def _uncounted(self, snapshot: Snapshot) -> Iterator[str]:
        _, unmanaged = assign_pods(snapshot.services, self.without_pods, snapshot.enrolled)
        if names := [printable("{} {}/{}".format(*owner_key(pod)), 320) for pod in unmanaged]:
            yield (
                f"the replicas of {some(names, _MOST_NAMES)} are not counted: they are outside the "
                "market, and nothing says where they run. Add the pods, from: "
                "kubectl get pods -A -o json"
            )

    def _not_read(self, snapshot: Snapshot) -> Iterator[str]:
        """The workloads of other kinds, but for those whose pods were read."""
        pods = defaultdict(list)
        for pod in {(p.namespace, p.parent, id(p.labels)): p for p in snapshot.pods}.values():
            pods[pod.namespace].append(pod)
        unread = [each for each in self._unread if each.cause == _NOT_READ]
        unread = [each for each in unread if not each.has_one_of(pods[each.namespace])]
        for each in unread[:_MOST_WARNINGS]:
            yield f"{each.source}: {each.subject} is ignored: {each.cause}"
        if others := [each.subject for each in unread[_MOST_WARNINGS:]]:
            yield f"nor are the pods of these counted: {some(others, _MOST_NAMES)}"

    def _near_misses(self, snapshot: Snapshot) -> Iterator[tuple[str, str]]:
        """Only for files: in a cluster, a tenant is told nothing of other namespaces."""
        if not self.read:
            return
        kinds = {(pod.namespace, id(pod.labels)): pod for pod in snapshot.pods if pod.live}
        by_namespace: dict[str, list[PodRecord]] = defaultdict(list)
        for pod in kinds.values():
            by_namespace[pod.namespace].append(pod)
        for service in snapshot.services:
            term, own = service.pod_selector, by_namespace[service.namespace]
            if not term or any(selects(term, pod.labels) for pod in own):
                continue
            here = (
                f"It would match the pods of {each.subject}, which is ignored: {each.cause}"
                for each in self._unread
                if each.namespace == service.namespace and selects(term, each.labels)
            )
            elsewhere = (
                f"It matches pods in namespace {printable(pod.namespace)}, but a FogService "
                "selects only in its own."
                for pod in kinds.values()
                if selects(term, pod.labels)
            )
            if said := next(chain(here, elsewhere), ""):
                yield service.key, said


def counted(kinds: Counter[str], most: int = 12) -> str:
    def named(kind: str, count: int) -> str:
        several = re.sub(r"(?<![aeiou])y$", "ie", kind) + "e" * kind.endswith("s") + "s"
        return f"{count:,} {kind if count == 1 else several}"

    return some([named(*each) for each in kinds.most_common() if each[1]], most) or "nothing"

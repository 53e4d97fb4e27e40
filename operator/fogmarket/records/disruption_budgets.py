"""What the market keeps of a PodDisruptionBudget."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fogmarket.api.selectors import Term, selects
from fogmarket.records.bodies import NOTHING, Body, Labels, dig, find_condition
from fogmarket.records.constraints import read_selector
from fogmarket.records.pods import PodRecord


@dataclass(frozen=True, slots=True)
class DisruptionBudgetRecord:
    namespace: str
    name: str
    selector: Term | None
    needs_scale: bool
    """It counts from the number of pods that their owner says it wants."""
    allowed: int
    """How many ready pods may be evicted now."""
    has_failed: bool
    """Kubernetes could not count its pods, and so lets none go."""

    def covers(self, labels: Labels) -> bool:
        return self.selector is not None and selects(self.selector, labels)


def read_disruption_budget(body: Body) -> DisruptionBudgetRecord:
    spec = body.get("spec") or NOTHING
    return DisruptionBudgetRecord(
        namespace=body["metadata"]["namespace"],
        name=body["metadata"]["name"],
        selector=None if spec.get("selector") is None else read_selector(spec["selector"]),
        needs_scale=spec.get("maxUnavailable") is not None
        or isinstance(spec.get("minAvailable"), str),
        allowed=dig(body, "status", "disruptionsAllowed") or 0,
        has_failed=find_condition(body, "DisruptionAllowed").get("reason") == "SyncFailed",
    )


class Overrun(NamedTuple):
    """A pod whose eviction would be one more than its budget allows."""

    pod: PodRecord
    budget: DisruptionBudgetRecord

    @property
    def cause(self) -> str:
        name = f"{self.budget.namespace}/{self.budget.name}"
        return f"PodDisruptionBudget {name} does not let enough pods go at once"

    @property
    def message(self) -> str:
        return f"No room can be made on {self.pod.node}, since {self.cause}."


def first_overrun(
    pods: Iterable[PodRecord], budgets: Mapping[str, Sequence[DisruptionBudgetRecord]]
) -> Overrun | None:
    """If all these pods were evicted. Each could pass a dry run on its own, and yet not all go."""
    taken: Counter[tuple[str, str]] = Counter()
    for pod in (each for each in pods if each.ready):
        for budget in (each for each in budgets.get(pod.namespace, ()) if each.covers(pod.labels)):
            taken[pod.namespace, budget.name] += 1
            if taken[pod.namespace, budget.name] > budget.allowed:
                return Overrun(pod, budget)
    return None

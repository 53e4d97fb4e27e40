"""What the market keeps of a PodDisruptionBudget."""

from dataclasses import dataclass

from fogmarket.api.selectors import Term, selects
from fogmarket.records.bodies import NOTHING, Body, Labels, dig, find_condition
from fogmarket.records.constraints import read_selector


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

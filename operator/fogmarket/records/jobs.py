"""What the market keeps of Jobs and PodGroups."""

import math
from dataclasses import dataclass

from fogmarket.records.applications.roles import read_role
from fogmarket.records.bodies import NOTHING, Body, dig, find_condition, parent_of, read_time

_EVICTED_EXIT_CODES = (137, 143)
"""Of a container that is killed, and of one that ends at the signal to stop."""


@dataclass(frozen=True, slots=True)
class JobRecord:
    fails_on_eviction: bool
    """It has asked to fail if it loses a pod that runs, by a limit of 0 or by a rule of its own."""
    pods_to_go: float
    """How many more must succeed."""
    created: float = 0.0
    parent: tuple[str, ...] = ()
    group: str = ""
    pods_at_once: float = 0
    """The group of its pods, and how many of them it wants now."""


def read_job(body: Body) -> JobRecord:
    spec, status = body.get("spec") or NOTHING, body.get("status") or NOTHING
    rules = dig(spec, "podFailurePolicy", "rules") or ()
    actions = {
        next((rule.get("action") for rule in rules if _matches_an_eviction(rule, code)), "Count")
        for code in _EVICTED_EXIT_CODES
    }
    allows_none = 0 in (spec.get("backoffLimit"), spec.get("backoffLimitPerIndex"))
    uncounted = dig(status, "uncountedTerminatedPods", "succeeded") or ()
    succeeded = (status.get("succeeded") or 0) + len(uncounted)
    # Without completions, no pod is made once one has succeeded.
    to_go = (
        spec["completions"] - succeeded if spec.get("completions") else 0 if succeeded else math.inf
    )
    ends = (find_condition(body, end).get("status") for end in ("Complete", "Failed"))
    parallelism = 1 if spec.get("parallelism") is None else spec["parallelism"]
    return JobRecord(
        fails_on_eviction=bool(actions & {"FailJob", "FailIndex"})
        or (allows_none and "Count" in actions),
        pods_to_go=to_go,
        created=read_time(body["metadata"].get("creationTimestamp")),
        parent=parent_of(body),
        group=read_role(dig(spec, "template", "metadata") or NOTHING).group,
        pods_at_once=0 if spec.get("suspend") or "True" in ends else min(parallelism, to_go),
    )


def _matches_an_eviction(rule: Body, exit_code: int) -> bool:
    if codes := rule.get("onExitCodes"):
        is_listed = exit_code in (codes.get("values") or ())
        return is_listed if codes.get("operator") == "In" else not is_listed
    return any(
        each.get("type") == "DisruptionTarget" and each.get("status") in (None, "True")
        for each in rule.get("onPodConditions") or ()
    )


def read_pod_group(body: Body) -> int:
    """The fewest of its pods that may run."""
    return int(dig(body, "spec", "schedulingPolicy", "gang", "minCount") or 0)

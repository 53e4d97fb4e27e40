"""What the market keeps of Jobs and PodGroups."""

import math
from dataclasses import dataclass

from fogmarket.records.bodies import NOTHING, Body, dig, read_time

_DEFAULT_BACKOFF_LIMIT = 6


@dataclass(frozen=True, slots=True)
class JobRecord:
    uid: str
    backoff_limit: float
    """How many of its pods may fail or be evicted, in all, before the Job fails."""
    failed: int
    uncounted: frozenset[str]
    """The UIDs of failed pods that are yet to be added to `failed`."""
    ignores_disruptions: bool
    pods_to_go: float
    """How many more must succeed."""
    created: float = 0.0


def read_job(body: Body) -> JobRecord:
    spec, status = body.get("spec") or NOTHING, body.get("status") or NOTHING
    rules = dig(spec, "podFailurePolicy", "rules") or ()
    action = next((rule.get("action") for rule in rules if _is_about_disruptions(rule)), "Count")
    per_index, limit = spec.get("backoffLimitPerIndex"), spec.get("backoffLimit")
    if limit is None:
        limit = _DEFAULT_BACKOFF_LIMIT if per_index is None else math.inf
    uncounted = status.get("uncountedTerminatedPods") or NOTHING
    succeeded = (status.get("succeeded") or 0) + len(uncounted.get("succeeded") or ())
    # Without completions, no pod is made once one has succeeded.
    to_go = (
        spec["completions"] - succeeded if spec.get("completions") else 0 if succeeded else math.inf
    )
    return JobRecord(
        uid=body["metadata"].get("uid") or "",
        backoff_limit=0 if action in ("FailJob", "FailIndex") or per_index == 0 else limit,
        failed=status.get("failed") or 0,
        uncounted=frozenset(uncounted.get("failed") or ()),
        ignores_disruptions=action == "Ignore",
        pods_to_go=to_go,
        created=read_time(body["metadata"].get("creationTimestamp")),
    )


def _is_about_disruptions(rule: Body) -> bool:
    return any(
        each.get("type") == "DisruptionTarget" and each.get("status") in (None, "True")
        for each in rule.get("onPodConditions") or ()
    )


def read_pod_group(body: Body) -> int:
    """The fewest of its pods that may run."""
    return int(dig(body, "spec", "schedulingPolicy", "gang", "minCount") or 0)

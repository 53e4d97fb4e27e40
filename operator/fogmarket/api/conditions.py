"""Every condition and reason that a status can show. The reference is generated from this."""

from typing import NamedTuple


class Reason(NamedTuple):
    status: str
    meaning: str


class ConditionType(NamedTuple):
    summary: str
    reasons: dict[str, Reason]


def _true(meaning: str) -> Reason:
    return Reason("True", meaning)


def _false(meaning: str) -> Reason:
    return Reason("False", meaning)


ALLOCATED = ConditionType(
    "On a FogService: whether it has a quota. Each entry of `status.workloads` has one of these "
    "reasons too.",
    {
        "Satiated": _true("It has reached its cap."),
        "BudgetLimited": _true("It spends its whole budget."),
        "SchemeLimited": _true("It has its share under a scheme without prices."),
        "Fragmented": _true("Its share covers all its pods, but not all of them fit whole."),
        "RoomKept": _true("Room that it would get is kept empty for a team whose demand flaps."),
        "NodeLimited": _true("It has all that its pods can use on its nodes."),
        "NamespaceLimited": Reason(
            "Either", "A ResourceQuota or LimitRange of its namespace lets it use no more."
        ),
        "TeamLimited": _true("Its namespace or group is at the limit that the FogMarket sets."),
        "PodRefused": _false("A dry run shows that the API server would refuse its sized pod."),
        "Capped": _true("A workload is short because its FogService is at `maxUnits`."),
        "Unaffordable": _false("A pod costs more than its team has left after those before it."),
        "Queued": _false("A workload is due a pod, and may not evict those that hold the room."),
        "GangWaits": _false("A gang cannot have its least number of pods, and so gets none."),
        "Private": _true("Its agent has won a quota."),
        "TooFewToHide": _true("Its agent has won a quota, among too few others to hide in."),
        "AgentAbsent": _true("Its agent is away, and its last quota stands for a while."),
        "AwaitingClearing": Reason("Either", "Its agent is connected, and a clearing is due."),
        "PrivateRoundFailed": Reason("Either", "Its last quota stands, if it has one."),
        "AwaitingAgent": _false("It is private, and has no agent."),
        "PrivateClearingOff": _false("It is private, and the operator accepts no agents."),
        "NeedsMarketScheme": _false("It is private, and the scheme is not `geg`."),
        "Paused": _false("`budget` is 0."),
        "ZeroCap": _false("`maxUnits` is 0."),
        "NoNamespaceBudget": _false("The FogMarket gives its namespace nothing."),
        "InvalidSpec": _false("The message names the field."),
        "NoPods": _false("`podSelector` finds no pod to bid for. The message says why."),
        "NoNodes": _false("No node is traded."),
        "NoMatchingNode": _false("Its selectors, volumes or host ports rule out every node."),
        "UntoleratedTaint": _false("Its nodes have taints that it does not tolerate."),
        "NodesUnavailable": _false("Its nodes are cordoned or not ready."),
        "MissingResource": _false("None of its nodes has a resource that it needs."),
        "DoesNotFit": _false("None of its nodes has room for one pod."),
        "UnboundedDemand": _false("It has no cap, and needs only unconstrained bandwidth."),
        "ShareTooSmall": _false("Its share is less than one pod or device, and none is left over."),
        "Unbindable": _false("The scheduler rules out every node. The message has the cause."),
        "NamespaceFull": _false("Its namespace has over `maxServicesPerNamespace` FogServices."),
        "MarketFull": _false("The market is at [its limits](files.md#limits)."),
    },
)

ENFORCED = ConditionType(
    "On a FogService: whether its pods are held to its quota.",
    {
        "PodsSized": _true("Its sized pods match the quota."),
        "WithinQuota": _true("Its whole pods are within the quota."),
        "OverQuota": _true("Some pods run beyond the quota, in room that nobody waits for."),
        "ResourceQuota": _true("It is advisory, but a ResourceQuota holds its namespace's total."),
        "Advisory": _false("It has neither `template` nor `podSelector`."),
        "DryRun": _false("The FogMarket has `dryRun`, so no pod is touched."),
        "InvalidSpec": _false("No pod is touched until the spec can be read."),
        "Starting": _false("Pods are being made or scheduled."),
        "Resizing": _false("A sized pod is being resized."),
        "RollingOut": _false("Pods are being replaced by a new revision."),
        "WaitingForRoom": _false("Other pods have yet to leave the room that it was granted."),
        "PodRefused": _false("The API server refuses a sized pod or its resize."),
        "PodFailed": _false("A sized pod has ended, and is in back-off."),
        "DisruptionBudget": _false("One forbids an eviction. Both services are told which."),
        "JobGrace": _false("An eviction would fail a Job, and is put off. Both teams are told."),
        "EvictionRefused": _false("Something else forbids one, such as a webhook."),
        "Unbindable": _false("A pod did not start in the room that it was given."),
        "RolloutBlocked": _false("A rolling update can neither buy nor borrow room."),
        "NotReclaimable": _false("A pod that cannot be reclaimed takes its team over budget."),
        "SharedPods": _false("Another service selects some of the same pods."),
        "SchedulerDown": _false("Our scheduler or its webhook is down. `state` says so too."),
        "OtherScheduler": _false(
            "Pods that tolerate every taint would take the room. It names them."
        ),
        "PodsBypassMarket": _false("Some selected pods lack our `schedulerName`."),
    },
)

ROUTED = ConditionType(
    "On a FogService with `traffic`: whether requests are spread by the sizes of its pods.",
    {
        "Weighted": _true("The route's weights follow the ready pods."),
        "NoReadyPods": _false("The route has no pod to send requests to."),
        "NotAccepted": _false("A Gateway does not accept the route. The message has its reason."),
        "NoGatewayAPI": _false("The cluster serves no HTTPRoutes."),
        "TrafficOff": _false("The operator lacks the rights; see the chart's `traffic.enabled`."),
        "RouteRefused": _false("The API server refuses an object, or someone else has its name."),
        "DryRun": _false("The FogMarket has `dryRun`, so no route is written."),
    },
)

CLEARED = ConditionType(
    "On the FogMarket: whether the last round gave a certified answer. While it is False, the "
    "last allocation stands, and each FogService has the condition `Stale` with the same reason.",
    {
        "Certified": _true("The last clearing passed its certificate."),
        "InvalidSpec": _false("The FogMarket cannot be read. The message names the field."),
        "CertificateFailed": _false("No solver's answer passed the certificate."),
        "DeadlineExceeded": _false("The clearing took longer than `--deadline`."),
        "InternalError": _false("A fault of ours. The operator's log has the traceback."),
    },
)

CONDITIONS = {"Allocated": ALLOCATED, "Enforced": ENFORCED, "Routed": ROUTED, "Cleared": CLEARED}

EVENTS = {
    "ShareChanged": "A FogService's granted units changed by over 5%.",
    "Evicted": "A pod was evicted. The message says for whom.",
    "Recreated": "A pod that waited for the wrong scheduler was removed, to be made again.",
    "UnreadableBandwidth": "A node's bandwidth is not a quantity, and is skipped.",
}
"""Besides those for a change of a condition's reason."""

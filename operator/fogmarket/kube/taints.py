"""Writing a Preemption's taint, and the tolerations for it. The taints of others stay."""

from collections.abc import Sequence

from fogmarket.api.names import PREEMPTION_TAINT
from fogmarket.kube.client import Client, Object
from fogmarket.kube.kinds import NODE, POD
from fogmarket.records.constraints import tolerated_preemptions


async def set_taint(client: Client, node: str, value: str | None) -> Object | None:
    """None lifts it. Returns the node, unless that is gone."""

    def patch_for(body: Object) -> Object | None:
        taints = body["spec"].get("taints") or []
        wanted = [_taint(value)] if value else []
        if [each for each in taints if each["key"] == PREEMPTION_TAINT] == wanted:
            return None
        others = [each for each in taints if each["key"] != PREEMPTION_TAINT]
        return {"spec": {"taints": others + wanted or None}}

    return await client.edit(NODE, node, patch_for)


async def add_tolerations(client: Client, pod: str, values: Sequence[str]) -> Object | None:
    def patch_for(body: Object) -> Object | None:
        spec, present = body["spec"], tolerated_preemptions(body["spec"])
        new = [_taint(each) | {"operator": "Equal"} for each in values if each not in present]
        if spec.get("nodeName") or not new:
            return None
        return {"spec": {"tolerations": [*(spec.get("tolerations") or ()), *new]}}

    return await client.edit(POD, pod, patch_for)


def _taint(value: str) -> Object:
    return {"key": PREEMPTION_TAINT, "value": value, "effect": "NoSchedule"}

"""Keeps the nodes' taints to those of the Preemptions that are under way."""

import asyncio
from collections.abc import Mapping, Sequence

from fogmarket.acting.actions import Tolerate
from fogmarket.controller.writer import Writer
from fogmarket.kube.kinds import NODE, POD
from fogmarket.kube.taints import add_tolerations, set_taint


async def keep_taints(
    writer: Writer, taints: Mapping[str, str], tolerations: Sequence[Tolerate] = ()
) -> dict[str, str]:
    """Returns a warning for each node on which no room may be made, since it would not hold."""
    client, nodes = writer.client, writer.store[NODE.name].records
    # These come first, or the scheduler would turn the claimants down in between.
    errors = await asyncio.gather(
        *(
            writer.edit(POD, each.pod.key, add_tolerations(client, each.pod.key, each.values))
            for each in tolerations
        )
    )
    refused = {
        v: error for t, error in zip(tolerations, errors, strict=True) if error for v in t.values
    }
    changed = [name for name, node in nodes.items() if node.preemption_taint != taints.get(name)]
    errors = await asyncio.gather(
        *(writer.edit(NODE, name, set_taint(client, name, taints.get(name))) for name in changed)
    )
    problems = {name: refused.get(value) for name, value in taints.items()}
    problems |= {name: error for name, error in zip(changed, errors, strict=True) if error}
    return {
        name: f"Nobody is evicted on {name}, as a taint or toleration cannot be written: {error}"
        for name, error in problems.items()
        if error
    }

"""When the next round starts."""

import asyncio
from dataclasses import replace

from fogmarket.controller import batcher as batching
from fogmarket.controller.batcher import QUIET_SECONDS, Batcher
from fogmarket.records.pods import read_pod
from fogmarket.sandbox.builders import pod

FOR_EVER = 3600.0


def test_a_change_that_can_wait_does_so_until_one_comes_that_cannot():
    async def play():
        batcher, leisure = Batcher(), [0.0]
        next_round = asyncio.create_task(batcher.next_round(FOR_EVER, lambda: leisure[0]))
        await asyncio.sleep(0)
        # How long it can wait depends on the cluster as the change has left it.
        leisure[0] = FOR_EVER
        batcher.note_change(can_wait=True)
        await asyncio.sleep(3 * QUIET_SECONDS)
        assert not next_round.done()
        batcher.note_change()
        await asyncio.wait_for(next_round, 30)

    asyncio.run(play())


def test_a_contested_cluster_waits_only_for_the_scheduler_to_try_a_new_pod():
    new = read_pod(pod("shop/web", schedulerName="fogmarket"))
    refused, elsewhere = replace(new, unschedulable=True), read_pod(pod("other/web"))

    def seconds(*pods, awaits_room=False):
        return batching.leisure_seconds(pods, 0.5, awaits_room=awaits_room)

    assert seconds(new) == 5
    assert seconds(new, refused) == seconds(new, awaits_room=True) == 0.25
    assert seconds(refused) == seconds(refused, elsewhere) == 0

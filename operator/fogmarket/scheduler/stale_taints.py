"""Lifting the taints of an operator that has died, which would close their nodes for good."""

import asyncio
import logging
import time

from fogmarket.kube.client import Client
from fogmarket.kube.errors import ClusterError
from fogmarket.kube.taints import set_taint
from fogmarket.scheduler.view import View

logger = logging.getLogger(__name__)

SILENCE_SECONDS = 25.0
"""While it has taints set, the operator clears the market every 10 s at the least."""


async def lift_stale_taints(client: Client, view: View) -> None:
    seen, since = None, time.monotonic()
    while True:
        await asyncio.sleep(1.0)
        tainted, cleared = view.tainted_nodes(), view.last_clearing_time()
        if cleared != seen or not tainted or view.problems():
            seen, since = cleared, time.monotonic()
        for node in tainted if time.monotonic() > since + SILENCE_SECONDS else ():
            since = time.monotonic()
            try:
                await set_taint(client, node, None)
                logger.warning("the operator is silent, so its taint is lifted from %s", node)
            except ClusterError as error:
                logger.warning("cannot lift the taint from %s: %s", node, error)

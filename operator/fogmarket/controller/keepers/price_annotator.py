"""Price annotations, written in the background: a thousand nodes must not hold up a status."""

import asyncio

from fogmarket.api.names import PRICES_ANNOTATION
from fogmarket.clearing.plan import Plan
from fogmarket.controller.writer import Writer
from fogmarket.kube.kinds import NODE
from fogmarket.status.statuses import prices_annotation

_AT_ONCE = 4
_TRICKLE_SECONDS = 0.25


class PriceAnnotator:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._due: dict[str, tuple[str, str | None]] = {}
        self._work = asyncio.Event()
        self.throttled = False
        """While a round runs, prices only trickle out."""

    def show(self, plan: Plan) -> None:
        """Newer prices replace those not yet written, and keep their place in the queue."""
        traded = {each.node.name: each for each in plan.nodes}
        due = {}
        for name, node in self._writer.store[NODE.name].records.items():
            tolerance = 0.0 if name in self._due else plan.clearing.tolerance
            wanted = prices_annotation(traded.get(name), node.published_prices, tolerance)
            if wanted != node.published_prices:
                due[name] = node.uid, wanted
        self._due = {name: due[name] for name in (*self._due, *due) if name in due}
        self._work.set()

    async def run(self) -> None:
        self._due.clear()  # Another replica may have led since these were worked out.
        while True:
            await self._work.wait()
            self._work.clear()
            await asyncio.gather(*(self._drain() for _ in range(_AT_ONCE)))

    async def _drain(self) -> None:
        while self._due:
            name = next(iter(self._due))
            uid, prices = self._due.pop(name)
            await self._writer.annotate(NODE, name, uid, PRICES_ANNOTATION, prices)
            if self.throttled:
                await asyncio.sleep(_TRICKLE_SECONDS)

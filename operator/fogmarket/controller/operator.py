"""`fogmarket run`: the parts of the operator, put together."""

import logging
import sys
import time
from dataclasses import replace
from importlib import import_module
from typing import Any

from aiohttp import web

from fogmarket.acting.history import History
from fogmarket.api.names import MANAGED_BY_LABEL
from fogmarket.controller.actuator import Actuator
from fogmarket.controller.batcher import Batcher
from fogmarket.controller.events import Events
from fogmarket.controller.keepers.price_annotator import PriceAnnotator
from fogmarket.controller.kopf_frame import run_in_kopf
from fogmarket.controller.leadership import Leadership
from fogmarket.controller.metrics import OperatorMetrics
from fogmarket.controller.own_certificate import certificate_from
from fogmarket.controller.private_market import PrivateMarket
from fogmarket.controller.publisher import Publisher
from fogmarket.controller.rounds import OperatorOptions, Rounds
from fogmarket.controller.usage_meter import UsageMeter
from fogmarket.controller.writer import Writer
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client
from fogmarket.kube.kinds import HTTP_ROUTE, SERVICE, SNAPSHOT_KINDS
from fogmarket.kube.reflector import FATAL_OUTAGE_SECONDS, Reflectors, require_access
from fogmarket.kube.serving import (
    Address,
    collect_garbage_seldom,
    serving,
    status_routes,
    until_one_ends,
)
from fogmarket.kube.store import Store
from fogmarket.records.disruption_budgets import DisruptionBudgetRecord
from fogmarket.records.dra.devices import DeviceClaimRecord
from fogmarket.records.jobs import JobRecord
from fogmarket.records.pods import PodRecord
from fogmarket.records.revisions import ReplicaSetRecord, StatefulSetRecord
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.routes import read_backend, read_route
from fogmarket.records.snapshot import READERS

logger = logging.getLogger(__name__)

_SOLVERS = "fogmarket.market.teams.on_pools", "fogmarket.market.team_fairness"


async def run_operator(access: ClusterAccess, listen: Address, options: OperatorOptions) -> None:
    # NumPy lets go of the interpreter at every call, and by default waits 5 ms to get it back.
    sys.setswitchinterval(0.0005)
    # Other commands load the solvers on first use. Here that would be while a pod waits.
    for module in _SOLVERS:
        import_module(module)
    collect_garbage_seldom()
    batcher, clock = Batcher(), time.time

    def on_change(kind: str, old: Any, new: Any) -> None:
        meter.is_stale = True
        if old != new:
            batcher.note_change(can_wait=_can_wait(old, new))

    kinds = dict.fromkeys(SNAPSHOT_KINDS, "") | dict.fromkeys(
        (HTTP_ROUTE, SERVICE), f"{MANAGED_BY_LABEL}=fogmarket"
    )
    store = Store(READERS | {HTTP_ROUTE.name: read_route, SERVICE.name: read_backend}, on_change)
    reflectors = Reflectors(access, store, kinds)
    meter = UsageMeter(store, reflectors.problems, options.namespace)
    # The Lease has a client of its own, so that a queue of writes cannot delay its renewal.
    async with Client(access) as client, Client(access) as lease_client:
        await require_access(client, kinds)
        if (agents := options.private) and agents.tls_secret:
            agents = replace(agents, tls=await certificate_from(client, agents.tls_secret))
        leadership = Leadership(lease_client, options.lease)
        client.may_write = leadership.leading
        writer, events = Writer(client, store), Events(client, clock)
        actuator = Actuator(writer, events, History(), clock)
        prices, metrics = (
            PriceAnnotator(writer),
            OperatorMetrics(writer, actuator, leadership.leading),
        )
        metrics.registry.register(meter)
        private = PrivateMarket(agents, writer, batcher.note_change, clock)
        rounds = Rounds(
            options,
            reflectors=reflectors,
            batcher=batcher,
            writer=writer,
            publisher=Publisher(writer, events),
            prices=prices,
            metrics=metrics,
            actuator=actuator,
            private=private,
            clock=clock,
        )

        async def lead() -> None:
            await until_one_ends(rounds.run(), prices.run(), events.run(), private.run())

        def unhealthy() -> list[str]:
            return reflectors.problems(FATAL_OUTAGE_SECONDS) + rounds.stuck()

        def unready() -> list[str]:
            own = rounds.unready() if leadership.leading() else [leadership.problem]
            return reflectors.problems() + rounds.stuck() + list(filter(None, own))

        application = web.Application()
        application.add_routes(
            status_routes(metrics.registry, unhealthy=unhealthy, unready=unready)
        )

        async def operate() -> None:
            async with serving(application, listen):
                logger.info("watching %s, and serving on %s:%d", access, *listen)
                try:
                    await until_one_ends(leadership.run(lead), reflectors.run(), meter.run())
                finally:
                    await leadership.resign()

        await run_in_kopf(access, operate)


def _can_wait(old: Any, new: Any) -> bool:
    """Whole pods come and go in free room without us, so long as none is turned down."""
    if isinstance(record := new or old, PodRecord):
        return not (record.sizing or (record.unschedulable and new))
    if isinstance(record, ServiceRecord):
        return old is None and record.mode.selects_pods and not record.is_private
    return isinstance(
        record,
        ReplicaSetRecord
        | StatefulSetRecord
        | DisruptionBudgetRecord
        | JobRecord
        | DeviceClaimRecord,
    )

"""What each team holds, is due and waits for at one moment. It takes no clearing to say."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from fogmarket.api.errors import FieldError
from fogmarket.api.selectors import selects
from fogmarket.bidding.budgets import budget_tree
from fogmarket.bidding.holdings import adopt_strays
from fogmarket.records.bodies import Resources, read_resources
from fogmarket.records.enrolment import missing_services
from fogmarket.records.membership import assign_pods
from fogmarket.records.node_index import term_of
from fogmarket.records.resources import SLOTS, is_cpu_memory_or_extended, less, total
from fogmarket.records.services import read_service
from fogmarket.records.snapshot import Snapshot

IDLE, OUTSIDE_THE_MARKET = ("Cluster", "(idle)"), ("Cluster", "(outside the market)")


class UsageKey(NamedTuple):
    state: str
    """`held`, `due` or `waiting`."""
    kind: str
    team: str
    resource: str


def usage_rates(snapshot: Snapshot) -> dict[UsageKey, float]:
    """On the traded nodes. Raises FieldError if the FogMarket cannot be read."""
    selector = term_of(snapshot.settings.node_selector)
    traded = {node.name: node for node in snapshot.nodes if selects(selector, node.labels)}
    made = map(read_service, missing_services(snapshot.enrolled, snapshot.services))
    snapshot = replace(snapshot, services=[*snapshot.services, *made])
    members, unowned = assign_pods(snapshot.services, snapshot.pods, snapshot.enrolled)
    strays, unmanaged = adopt_strays(snapshot, members, unowned)
    teams = budget_tree(snapshot, services := snapshot.services + strays).team_of
    rates = defaultdict[UsageKey, float](float)

    def add(state: str, whose: tuple[str, str], amounts: Resources) -> None:
        for name, amount in amounts.items():
            if amount > 0 and name != SLOTS:
                rates[UsageKey(state, *whose, name)] += amount

    for service in services:
        own, whose = members[service.key], (teams[service.key].kind, teams[service.key].name)
        pods = [*own.pods, *(pod for pod, _ in own.sized if not pod.finished)]
        add("held", whose, total(pod.request for pod in pods if pod.node in traded))
        add("waiting", whose, total(pod.request for pod in pods if pod.pending))
        with suppress(FieldError):
            add("due", whose, read_resources(service.status.share or service.status.quota, "share"))
    add("held", OUTSIDE_THE_MARKET, total(pod.request for pod in unmanaged if pod.node in traded))
    ready = {name for name, node in traded.items() if node.not_ready_since is None}
    requested = total(p.request for p in snapshot.pods if p.node in ready and not p.finished)
    idle = less(total(traded[name].allocatable for name in ready), requested)
    add("held", IDLE, {r: a for r, a in idle.items() if is_cpu_memory_or_extended(r)})
    return dict(rates)

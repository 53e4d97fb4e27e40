"""The FogServices that get no bid because their namespace, or the market, has too many."""

from collections import Counter

from fogmarket.records.enrolment import is_default
from fogmarket.records.phrases import ConditionState
from fogmarket.records.snapshot import Snapshot, max_services


def turned_away(snapshot: Snapshot, nodes: int) -> dict[str, ConditionState]:
    """By key: the newest of the namespaces that have most. A `default` counts as the oldest."""
    most, in_all = snapshot.settings.max_services_per_namespace, max_services(nodes)
    namespace_full = ConditionState(
        False,
        "NamespaceFull",
        f"A namespace may have {most} FogServices, and this one is newer than those. Delete or "
        "merge some, or have the FogMarket's maxServicesPerNamespace raised.",
    )
    market_full = ConditionState(
        False,
        "MarketFull",
        f"A market of this many nodes holds {in_all} services, and this is one of the newest in "
        "the namespaces that have most.",
    )
    seen, turns, refused = Counter[str](), [], {}
    for service in sorted(snapshot.services, key=lambda s: (not is_default(s), s.created, s.key)):
        seen[service.namespace] += 1
        if seen[service.namespace] > most:
            refused[service.key] = namespace_full
        else:
            turns.append((seen[service.namespace], service.created, service.key))
    return refused | {key: market_full for _, _, key in sorted(turns)[in_all:]}

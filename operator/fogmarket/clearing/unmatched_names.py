"""Names in the FogMarket that match nothing. A typo there would silently cost a team its share."""

from collections.abc import Iterator

from fogmarket.api.errors import nearest
from fogmarket.bidding.supply import Supply
from fogmarket.records.phrases import no_node_has
from fogmarket.records.snapshot import Snapshot

_MOST = 10
_MOST_COMPARED = 2000


def unmatched_names(snapshot: Snapshot, supply: Supply) -> list[str]:
    found = _unmatched(snapshot, supply)
    warnings = [warning for _, warning in zip(range(_MOST), found, strict=False)]
    return warnings + ["More names in the FogMarket match nothing."] * (
        next(found, None) is not None
    )


def _unmatched(snapshot: Snapshot, supply: Supply) -> Iterator[str]:
    settings = snapshot.settings
    fields = {
        "namespaceBudgets": settings.namespace_budgets or (),
        "namespaceGuarantees": settings.namespace_guarantees or (),
        "namespaceLimits": settings.namespace_limits or (),
        **{f"groups[{i}].namespaces": g.namespaces for i, g in enumerate(settings.groups or ())},
    }
    if not any(fields.values()):
        return
    in_the_market = snapshot.enrolled | {each.namespace for each in snapshot.services}
    known = in_the_market | snapshot.namespaces | {pod.namespace for pod in snapshot.pods}
    for field, names in fields.items():
        for name in names:
            if name not in known:
                meant = nearest(name, sorted(known.difference(names))[:_MOST_COMPARED], cutoff=0.5)
                hint = f"; did you mean {meant}?" if meant else "."
                yield f"FogMarket spec.{field}: there is no namespace {name}{hint}"
            elif name not in in_the_market and name in settings.bounds_over:
                yield (
                    f"FogMarket spec.{field}: namespace {name} is not enrolled, so no guarantee or "
                    "limit holds for its pods."
                )
    for bound in settings.bounds:
        for kind, amounts in ("guarantee", bound.guarantee), ("limit", bound.limit):
            for name in sorted(amounts.keys() - supply.amounts.keys()):
                yield f"FogMarket, the {kind} of {bound}: {no_node_has(name, supply.amounts)}"

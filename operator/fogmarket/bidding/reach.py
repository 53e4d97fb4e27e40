"""The nodes that a service can use, and the cause when there are none."""

import numpy as np

from fogmarket.api.errors import nearest, printable
from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.bidding.demand import Demand
from fogmarket.bidding.supply import Supply
from fogmarket.records.conditions import NoBid
from fogmarket.records.constraints import PodToleration
from fogmarket.records.node_index import Mask, term_of
from fogmarket.records.phrases import amount_text, some
from fogmarket.records.resources import Floats


def own_tolerations(spec: FogServiceSpec) -> tuple[PodToleration, ...]:
    return tuple(PodToleration(t.key, t.operator, t.value, t.effect) for t in spec.tolerations)


def selected_nodes(spec: FogServiceSpec, supply: Supply) -> Mask:
    if not supply.nodes:
        raise NoBid("NoNodes", "The market has no nodes: none exists, or none is traded.")
    selected = supply.index.matching(term_of(spec.node_selector))
    if not selected.any():
        raise NoBid(
            "NoMatchingNode",
            f"spec.nodeSelector matches none of the {len(supply.nodes)} traded nodes.",
        )
    return selected


def refuse_if_nowhere(wanted: Mask, tolerated: Mask, available: Mask, supply: Supply) -> None:
    """Each mask narrows the one before; the first to come out empty is the cause."""
    if not wanted.any():
        raise NoBid(
            "NoMatchingNode",
            "The pods' own node selector, affinity or volumes match none of the service's nodes.",
        )
    if not tolerated.any():
        taints = {str(taint) for node in supply.among(wanted) for taint in node.taints}
        if not taints:
            raise NoBid(
                "NoMatchingNode",
                "On every matching node, a host port is taken or a topology label is missing.",
            )
        raise NoBid(
            "UntoleratedTaint",
            f"Every matching node has a taint that is not tolerated: {some(sorted(taints))}.",
        )
    if not available.any():
        names = [node.name for node in supply.among(tolerated)]
        raise NoBid(
            "NodesUnavailable", f"Every matching node is cordoned or not ready: {some(names)}."
        )


def nodes_with_room(demand: Demand, candidates: Mask, supply: Supply, thing: str) -> Mask:
    """Where the service's smallest grant fits. Elsewhere it would pay and run nothing."""
    needs = demand.needs(np.maximum(demand.minimum, 1e-6))
    has, fits = candidates.copy(), candidates.copy()
    for name, amount in needs.items():
        here = (amount == 0) | (supply.allocatable.get(name, np.zeros(1)) > 0)
        if not (here & candidates).any():
            raise NoBid("MissingResource", _missing(name, supply))
        has &= here
        fits &= amount <= supply.of(name) * (1 + 1e-13)
    if not has.any():
        raise NoBid("MissingResource", f"No matching node has all of {some(sorted(needs), 6)}.")
    if not fits.any():
        raise NoBid("DoesNotFit", _too_large(needs, has, supply, thing))
    return fits


def _missing(resource: str, supply: Supply) -> str:
    if resource in supply.allocatable:
        return f"None of the nodes that the service may use has {resource}."
    known = supply.allocatable
    meant = next((r for r in known if r.endswith(f"/{resource}")), None) or nearest(resource, known)
    return f"No node has {printable(resource)}" + (f"; did you mean {meant}?" if meant else ".")


def _too_large(needs: dict[str, Floats], candidates: Mask, supply: Supply, thing: str) -> str:
    for name, amount in needs.items():
        needed, offered = np.broadcast_to(amount, candidates.shape), supply.of(name)
        if (needed > offered)[candidates].all():
            return (
                f"{thing} needs {amount_text(name, needed[candidates].min())} of {name}, and the "
                f"most that a matching node has to sell is "
                f"{amount_text(name, offered[candidates].max())}."
            )
    return f"{thing} fits on no matching node: each is short of one of {some(sorted(needs), 6)}."

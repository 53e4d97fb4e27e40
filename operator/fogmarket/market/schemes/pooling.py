"""Like nodes act as one in a linear program, and share its answer pro rata."""

import numpy as np

from fogmarket.market.merging import DIGITS, Merged
from fogmarket.market.model import Market

FEWEST_NODES = 50
POOL = 16
"""Larger pools would make the program smaller still, but their split answer less sparse."""


def pool_nodes(market: Market) -> Merged | None:
    """Nodes are alike if capacity and limits are equal up to scale, and demands are equal."""
    nodes = market.shape[1]
    if nodes < FEWEST_NODES:
        return None
    relative = market.capacity / np.maximum(market.capacity.max(axis=0), np.finfo(float).tiny)
    size = np.maximum(relative.max(axis=1), np.finfo(float).tiny)
    limits = market.max_node_units
    kinds: dict[bytes, list[int]] = {}
    for node in range(nodes):
        usable = market.usable[:, node]
        scaled = (
            relative[node] if limits is None else np.append(relative[node], limits[usable, node])
        )
        mantissa, exponent = np.frexp(scaled / size[node])
        traits = [np.packbits(usable), mantissa.round(DIGITS), exponent]
        if market.demand.ndim == 3:
            traits.append(market.demand[usable, node])
        kinds.setdefault(b"".join(trait.tobytes() for trait in traits), []).append(node)
    pools = [like[at : at + POOL] for like in kinds.values() for at in range(0, len(like), POOL)]
    if len(pools) == nodes:
        return None
    group = np.zeros(nodes, dtype=np.intp)
    for number, pool in enumerate(pools):
        group[pool] = number
    first = [pool[0] for pool in pools]
    share = size / np.bincount(group, size)[group]
    pooled = Market(
        market.capacity[first] / share[first, None],
        market.demand if market.demand.ndim == 2 else market.demand[:, first],
        market.budget,
        market.max_units,
        market.usable[:, first],
        None if limits is None else limits[:, first] / share[first],
    )
    return Merged(pooled, group, share)

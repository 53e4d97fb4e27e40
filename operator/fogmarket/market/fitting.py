"""Remove the last bits by which an answer exceeds its market."""

import numpy as np

from fogmarket.market.model import Floats, Market

JUST_UNDER = 1 - 4 * np.finfo(float).eps


def trim(market: Market, units: Floats) -> Floats:
    """Scale units down until they fit caps and capacity, to the last bit."""
    units = np.minimum(units, np.inf if market.max_node_units is None else market.max_node_units)
    while (over := (total := units.sum(axis=1)) > market.max_units).any():
        units[over] *= (JUST_UNDER * market.max_units[over] / total[over])[:, None]
    while (over := (used := market.usage(units)) > market.capacity).any():
        fits = np.divide(JUST_UNDER * market.capacity, used, out=np.ones_like(used), where=over)
        units *= fits.min(axis=1)
    return units

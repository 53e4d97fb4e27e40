"""Cut what a scheme hands out down to what is of use."""

import numpy as np

from fogmarket.market.fitting import trim
from fogmarket.market.greedy import in_turn
from fogmarket.market.model import Floats, Market


def truncate(market: Market, bought: Floats, previous: Floats | None) -> Floats:
    """Each service keeps its cap's worth: what runs now, then more there, then its largest lots."""
    units = bought.copy()
    for service in np.flatnonzero(bought.sum(axis=1) > market.max_units).tolist():
        lots, cap = bought[service], market.max_units[service]
        kept = np.zeros_like(lots) if previous is None else np.minimum(lots, previous[service])
        more = lots - kept
        order = [np.argsort(-kept, kind="stable"), len(lots) + np.lexsort((-more, kept == 0))]
        taken = in_turn(np.concatenate([kept, more]), np.concatenate(order), cap)
        units[service] = taken.reshape(2, -1).sum(axis=0)
    return trim(market, units)

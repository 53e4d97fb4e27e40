"""Choose among equally good units: those nearest to what runs now, and on few nodes."""

import numpy as np

from fogmarket.market.fitting import trim
from fogmarket.market.model import Floats, Market
from fogmarket.market.schemes.program import PairProgram

SLACK = 1e-8
MOST_PASSES = 8
"""Each pass offers better moves. Later ones save few, and cost as much."""


def place(market: Market, optimum: Floats, previous: Floats | None, *, by_sum: bool) -> Floats:
    """A vertex with the totals of `optimum`, or only their sum, that keeps most of `previous`."""
    total = optimum.sum(axis=1)
    program = PairProgram(market, None if by_sum else total)
    if by_sum:
        program.require_sum(total.sum() * (1 - SLACK))
        program.bound_totals(np.zeros_like(total), program.reach)
    else:
        program.bound_totals(total * (1 - SLACK), total)
    held = np.zeros_like(optimum) if previous is None else np.minimum(previous, program.room)
    reward = np.count_nonzero(optimum) / total.sum()
    # Units up to what runs now earn a reward, and every unit beyond costs as much.
    service, node = np.nonzero(held)
    program.add_pairs(service, node, reward, held[service, node])
    service, node = np.nonzero(optimum + held)
    beyond = program.limits(service, node) - held[service, node]
    program.add_pairs(service, node, -reward if held.any() else 0.0, beyond)
    program.run()
    for _ in range(MOST_PASSES if held.any() else 0):
        if not program.grow(-reward):
            break
        program.run()
    units = program.units()
    if not by_sum:
        placed = units.sum(axis=1)
        units *= np.divide(total, placed, out=np.zeros_like(total), where=placed > 0)[:, None]
    return trim(market, units)

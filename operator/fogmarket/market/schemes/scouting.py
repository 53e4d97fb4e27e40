"""Start a large linear program from an equilibrium near its optimum.

Every efficient allocation is the equilibrium of some budgets, and equilibria are quick to find.
"""

from dataclasses import replace

import numpy as np

from fogmarket.market.fitting import trim
from fogmarket.market.model import Floats, Market
from fogmarket.market.native import solver
from fogmarket.market.presolve import Answer, presolve
from fogmarket.market.threads import blas_threads
from fogmarket.market.values import active
from fogmarket.market.vertex import sparse_vertices

ROUNDS = 5
SETTLED = 1e-4
LEAST_BUDGET = 1e-6


def scout(market: Market, speeds: Floats | None) -> Floats:
    """Sparse, feasible units: totals near the ratio of `speeds`, or else near the largest sum."""
    services, nodes, resources = market.shape
    with blas_threads(min(services, nodes * resources)):
        answer = _steered(market, speeds)
        vertex = None if answer is None else next(sparse_vertices(answer, None), answer)
    if vertex is None:
        return np.zeros(market.eligible.shape)
    return trim(market, np.nan_to_num(vertex.problem.to_units(vertex.amounts), posinf=0))


def _steered(market: Market, speeds: Floats | None) -> Answer | None:
    taking_part = active(market)
    budget, last = taking_part.astype(float), None
    for _ in range(ROUNDS):
        whole = presolve(replace(market, budget=budget))
        if (answer := next(solver.answers(whole, None, None), None)) is None:
            break
        last, units = answer, answer.problem.to_units(answer.amounts)
        wanted = total = units.sum(axis=1)
        if speeds is not None:
            # Each budget becomes what it costs to move at the service's speed.
            costs = market.unit_costs(whole.to_market_prices(answer.prices))
            wanted = speeds * (costs * units).sum(axis=1) / total
        wanted = np.nan_to_num(wanted, posinf=0)
        budget, before = np.fmax(wanted / wanted.max(), LEAST_BUDGET) * taking_part, budget
        if np.allclose(budget, before, rtol=SETTLED, atol=0):
            break
    return last

"""The peer: a careful cvxpy formulation, sparse, vectorised and scaled, and nothing more."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from fogmarket import Market


def solve_with_cvxpy(market: Market, solver: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Units and prices, or None if the solver gives no answer."""
    buyers = np.flatnonzero(market.usable.any(axis=1))
    buyer, node = np.nonzero(market.usable[buyers])
    capacity = np.where(market.capacity > 0, market.capacity, 1.0)
    load = market.demand_at(buyers[buyer], node) / capacity[node]
    # Capacities become 1, budgets average 1, and each service's total comes out near 1.
    reach = np.bincount(buyer, 1 / load.max(axis=1))
    scale = np.minimum(market.max_units[buyers], reach / len(buyers))
    budget = market.budget[buyers]
    pair, resource = np.nonzero(load)
    entries = (
        load[pair, resource] * scale[buyer[pair]],
        (node[pair] * load.shape[1] + resource, pair),
    )
    loads = sparse.csr_array(entries, shape=(capacity.size, len(buyer)))
    totals = sparse.csr_array((np.ones(len(buyer)), (buyer, np.arange(len(buyer)))))

    amounts, total = cp.Variable(len(buyer), nonneg=True), cp.Variable(len(buyers))
    supply = loads @ amounts <= 1
    caps = np.minimum(market.max_units[buyers], 2 * reach) / scale
    problem = cp.Problem(
        cp.Maximize(budget / budget.mean() @ cp.log(total)),
        [supply, totals @ amounts == total, total <= caps],
    )
    try:
        problem.solve(solver=solver)
    except cp.SolverError:
        return None
    if amounts.value is None:
        return None
    units = np.zeros(market.eligible.shape)
    units[buyers[buyer], node] = np.maximum(amounts.value, 0) * scale[buyer]
    prices = np.maximum(supply.dual_value, 0).reshape(capacity.shape) * budget.mean() / capacity
    return units, prices

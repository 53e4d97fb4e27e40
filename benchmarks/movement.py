"""How many units move when one budget changes by 10%, beside the fewest that must."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fogmarket import Market, solve
from fogmarket.market.families import generate

SEEDS = range(5)
PRECISION = 1e-3
"""Of the comparison with the linear program, whose totals are fixed only to solver accuracy."""


def least_movement(market: Market, before: np.ndarray, totals: np.ndarray) -> float:
    """Every feasible placement with an equilibrium's totals is one, so this needs no prices."""
    services, nodes, _ = market.shape
    held = before.ravel()
    sums = sparse.kron(sparse.eye_array(services), np.ones((1, nodes)))
    usage = sparse.kron(market.demand.T, sparse.eye_array(nodes))
    # The columns are units added, then units removed.
    outcome = linprog(
        np.ones(2 * len(held)),
        A_ub=sparse.hstack([usage, -usage]),
        b_ub=market.capacity.T.ravel() - usage @ held,
        A_eq=sparse.hstack([sums, -sums]),
        b_eq=totals * (1 - 1e-11) - sums @ held,
        bounds=[(0, None)] * len(held) + [(0, each) for each in held],
    )
    if not outcome.success:
        raise RuntimeError(outcome.message)
    return outcome.fun / 2


def holds(seed: int, factor: float) -> bool:
    market = generate("loaded", 40, 100, seed)
    before = solve(market)
    # A satiated service's budget would change nothing.
    service = np.flatnonzero(before.total_units < 0.85 * market.max_units)[0]
    budget = market.budget.copy()
    budget[service] *= factor
    changed = replace(market, budget=budget)
    after = solve(changed, previous=before)
    hands = np.abs(after.total_units - before.total_units).sum() / 2
    moved = np.abs(after.units - before.units).sum() / 2
    least = least_movement(changed, before.units, after.total_units)
    print(
        f"seed {seed}, budget x {factor}: {hands:.1f} units change hands, {moved:.1f} move "
        f"({moved / hands:.2f} x); the least possible is {least:.1f} ({moved / least:.4f} x)"
    )
    return bool(moved <= max(2 * hands, least * (1 + PRECISION)))


def main() -> None:
    verdicts = [holds(seed, factor) for seed in SEEDS for factor in (0.9, 1.1)]
    if not all(verdicts):
        raise SystemExit("a target was missed")


if __name__ == "__main__":
    main()

"""The dual simplex method of HiGHS, for linear programs in which zero is nearly the answer."""

import numpy as np
from scipy import sparse

from fogmarket.market.model import Bools, Floats

TOLERANCE = 1e-8
NEAR = 0.02
"""A row with more room than this at zero joins the program only once it is broken."""
MOST_ROUNDS = 12
DEVEX = 1


def simplex(
    rows: sparse.csr_array, lower: Floats, upper: Floats, costs: Floats, most: Floats
) -> Floats | None:
    """Minimise `costs @ x` with `lower <= rows @ x <= upper` and `0 <= x <= most`, or give up."""
    import highspy

    highs, steps = highspy.Highs(), len(lower) + 1000
    options = {
        "output_flag": False,
        "presolve": "off",
        "solver": "simplex",
        "primal_feasibility_tolerance": TOLERANCE,
        "simplex_scale_strategy": 0,
        "simplex_dual_edge_weight_strategy": DEVEX,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(costs), np.zeros_like(most), most)
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    joining: Bools = np.isfinite(lower) | (upper < NEAR)
    waiting = ~joining
    for _ in range(MOST_ROUNDS):
        new = rows[np.flatnonzero(joining)]
        matrix = (new.nnz, new.indptr.astype(np.int32), new.indices.astype(np.int32), new.data)
        highs.addRows(new.shape[0], lower[joining], upper[joining], *matrix)
        highs.setOptionValue("simplex_iteration_limit", max(steps, 0))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        steps -= highs.getInfo().simplex_iteration_count
        found = np.asarray(highs.getSolution().col_value, dtype=float)
        joining = waiting & (rows @ found > upper + TOLERANCE)
        if not joining.any():
            return found
        waiting &= ~joining
    return None

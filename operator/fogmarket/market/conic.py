"""The Eisenberg-Gale program through cvxpy."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from fogmarket.market.native.path import polish
from fogmarket.market.presolve import Answer, Scaled

logger = logging.getLogger(__name__)

# Loose settings come first, because the polish gains the last digits faster than they would.
ATTEMPTS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("CLARABEL", {"tol_gap_rel": 1e-4, "tol_feas": 1e-4, "max_iter": 50, "accept_unknown": True}),
    ("SCS", {"eps": 1e-3, "max_iters": 2_000}),
    ("CLARABEL", {"max_step_fraction": 0.8, "accept_unknown": True}),
    ("SCS", {"eps": 1e-7, "max_iters": 20_000}),
)
# Conic solvers lose budgets below this fraction of the mean. The polish uses the true ones.
SMALLEST_BUDGET = 1e-3


def answers(whole: Scaled) -> Iterator[Answer]:
    """Propose answers, one solver after another, for as long as the caller wants more."""
    problem = whole.on(whole.usable)
    rows = problem.sparse_rows()
    amounts = cp.Variable(len(problem.buyer), nonneg=True)
    totals = cp.Variable(len(whole.budget))
    supply = rows[: problem.goods] @ amounts <= 1
    program = cp.Problem(
        cp.Maximize(np.maximum(whole.budget, SMALLEST_BUDGET) @ cp.log(totals)),
        [supply, -rows[problem.goods :] @ amounts == totals, totals <= whole.cap],
    )
    for name, settings in ATTEMPTS:
        try:
            with warnings.catch_warnings():
                # The certificate is the judge of accuracy.
                warnings.filterwarnings("ignore", message="Solution may be inaccurate")
                program.solve(solver=name, warm_start=False, **settings)
        except cp.SolverError as error:
            logger.info("%s failed: %s", name, error)
            continue
        if amounts.value is None or supply.dual_value is None:
            logger.info("%s gave no answer: %s", name, program.status)
            continue
        rough = Answer(
            problem,
            np.maximum(amounts.value, 0),
            np.maximum(supply.dual_value, 0),
            f"cvxpy/{name.lower()}",
        )
        yield from polish(rough)
        yield rough

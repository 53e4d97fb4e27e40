"""Choose a sparse equilibrium among those with the same totals and prices.

An interior answer spreads each service over every node that ties for cheapest. A vertex of the
same set has at most as many pairs as there are buyers and goods.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from fogmarket.market.model import Bools, Floats
from fogmarket.market.native.linear import Program, minimise
from fogmarket.market.native.normal import factorise
from fogmarket.market.presolve import Answer

TIE = 1e-6
"""Costs within this fraction of each other are equal."""
WASTE = 1e-7
SLIVER = 1e-7
"""An amount under this fraction of both its service and its node is noise."""
LIGHTEST_MOVE = 1e-4
"""Keeps the smallest services' moves above the tolerances of the linear program."""
SIMPLEX_COLUMNS = 1_500
"""Above this, the structured Newton step is tried before HiGHS."""
TIE_BREAK = 1e-2
"""How much the costs of moves are varied, so that one vertex is the cheapest."""
EVERY_MOVE = 5_000
"""Up to this many pairs, moves to all of them are considered, not only to the solver's."""


def sparse_vertices(answer: Answer, previous: Floats | None) -> Iterator[Answer]:
    """Propose the vertex nearest to the previous (N, M) units, if any, by one method or two."""
    whole = answer.problem.whole
    if previous is not None:
        small = np.count_nonzero(whole.usable) <= EVERY_MOVE
        answer = answer.widened(whole.usable if small else (previous > 0)[whole.services])
    total = answer.problem.totals(answer.amounts)
    answer = _frugal_part(answer, total)
    problem = answer.problem
    size = np.minimum(total[problem.buyer], problem.room)

    def proposal(amounts: Floats) -> Answer:
        amounts = np.where(amounts > SLIVER * size, amounts, 0)
        return replace(answer, amounts=amounts * (total / problem.totals(amounts))[problem.buyer])

    if _is_only_choice(answer):
        yield proposal(answer.amounts)
    program = _program(answer, size, previous)
    methods = (_by_newton, _by_highs) if len(program.pair) > SIMPLEX_COLUMNS else (_by_highs,)
    for method in methods:
        if (shares := method(program)) is not None:
            yield proposal(program.by_pair(shares * program.size))


def _frugal_part(answer: Answer, total: Floats) -> Answer:
    problem = answer.problem
    costs = problem.costs(answer.prices)
    kept: Bools = costs <= problem.cheapest(costs)[problem.buyer] * (1 + TIE)
    kept |= answer.amounts > SLIVER * np.minimum(total[problem.buyer], problem.room)
    goods = np.concatenate([np.ones(problem.node_goods, dtype=bool), kept[problem.limited]])
    part = problem.whole.on_pairs(problem.buyer[kept], problem.node[kept])
    return Answer(part, answer.amounts[kept], answer.prices[goods], answer.solver)


def _is_only_choice(answer: Answer) -> bool:
    """Whether totals and priced goods leave the amounts no freedom."""
    problem = answer.problem
    fixed = np.concatenate([answer.prices > 0, np.ones(len(problem.whole.budget), dtype=bool)])
    if len(problem.buyer) > fixed.sum():
        return False
    # A change that keeps the fixed rows survives being projected away from them.
    size = np.minimum(problem.totals(answer.amounts)[problem.buyer], problem.room)
    change = size * np.random.default_rng(0).uniform(1, 2, len(size))
    try:
        solve = factorise(problem, size**2, np.where(fixed, 0, 1e30))
    except np.linalg.LinAlgError:
        return False
    for _ in range(3):
        change -= size**2 * (problem.columns @ solve(problem.rows @ change))
    return bool(np.abs(change / size).max() < SLIVER)


def _program(answer: Answer, size: Floats, previous: Floats | None) -> Program:
    """Columns count in `size`, so tolerances are relative.

    Totals and priced goods stay at the answer's own levels, which are known to be feasible.
    """
    problem, shares = answer.problem, answer.amounts / size
    fixed = np.concatenate([answer.prices > 0, np.ones(len(problem.whole.budget), dtype=bool)])
    costs = problem.costs(answer.prices)
    excess = costs / problem.cheapest(costs)[problem.buyer] - 1
    # A pair that is nearly tied may grow only as far as that wastes next to nothing.
    pairs, most = np.arange(len(size)), np.where(excess > WASTE, shares + WASTE / excess, np.inf)
    if previous is None:
        # Taking the least fractions of nodes puts a service on few, large ones.
        # Between like nodes, a fixed variation decides, and not the rounding noise of the solve.
        varied = 1 + TIE_BREAK * np.random.default_rng(1).random(len(size))
        return Program(problem, pairs, size, varied * size / problem.room, most, shares, fixed)
    # Every unit that moves counts the same. Each held pair gets a rewarded twin column.
    weights = size * problem.whole.unit_scale[problem.buyer]
    weights = np.maximum(weights / weights.max(), LIGHTEST_MOVE)
    held = problem.to_amounts(previous) / size
    kept = np.flatnonzero(held)
    twins = np.minimum(shares, held)[kept] / 2
    shares[kept] -= twins
    pairs = np.concatenate([pairs, kept])
    costs = np.concatenate([weights, -weights[kept]])
    upper = np.concatenate([most, np.minimum(held, np.minimum(most, 2))[kept]])
    return Program(problem, pairs, size[pairs], costs, upper, np.append(shares, twins), fixed)


def _by_newton(program: Program) -> Floats | None:
    noise = np.random.default_rng(0).random(len(program.costs))
    spread = TIE_BREAK if (program.costs < 0).any() else 1.0
    return minimise(replace(program, costs=program.costs * (1 + spread * noise)))


def _by_highs(program: Program) -> Floats | None:
    import highspy

    levels = program.levels()
    scale = np.where(np.arange(len(levels)) < program.problem.goods, 1, 1 / levels)
    rows = sparse.diags_array(scale) @ program.problem.sparse_rows()
    rows = (rows.tocsc()[:, program.pair] @ sparse.diags_array(program.size)).tocsc()
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = rows.shape
    model.col_cost_, model.col_upper_ = program.costs, program.upper
    model.col_lower_ = np.zeros_like(program.costs)
    model.row_lower_ = np.where(program.fixed, levels * scale, -np.inf)
    model.row_upper_ = levels * scale
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    for method in ("ipm", "simplex"):
        highs = highspy.Highs()
        # Presolve takes the nearly dependent rows of a tied market for contradictions.
        options = {"output_flag": False, "presolve": "off", "solver": method}
        limits = {"ipm_iteration_limit": 300, "simplex_iteration_limit": 100 * len(levels) + 1000}
        for name, value in (options | limits).items():
            highs.setOptionValue(name, value)
        if highs.passModel(model) == highspy.HighsStatus.kError:
            return None
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return np.asarray(highs.getSolution().col_value, dtype=float)
    return None

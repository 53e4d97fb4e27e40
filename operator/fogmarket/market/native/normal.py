"""Solve `(rows @ diag(weights) @ rows.T + diag(diagonal)) @ y = b` for the rows of a problem.

Limits touch one pair each, so they only change its weight. What remains is one R x R block for
each node, bordered by one row for each buyer. Eliminating the larger of those two groups leaves
one dense matrix of the size of the smaller.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from fogmarket.market.model import Floats
from fogmarket.market.presolve import Problem

Solve = Callable[[Floats], Floats]

REGULARISATION = 1e-14
DENSE_SPEEDUP = 150
"""How many multiplications BLAS does in the time that summing takes for two pairs on a node."""


def factorise(problem: Problem, weights: Floats, diagonal: Floats) -> Solve:
    """Raises `LinAlgError` if the numbers are beyond repair."""
    first, last, limited = problem.node_goods, problem.goods, problem.limited
    if not len(limited):
        return _without_limits(problem, weights, diagonal[:first], diagonal[last:])
    coupling = weights[limited] / problem.room[limited]
    pivot = coupling / problem.room[limited] + diagonal[first:last]
    weights = weights.copy()
    weights[limited] *= np.maximum(diagonal[first:last] / pivot, REGULARISATION**2)
    inner = _without_limits(problem, weights, diagonal[:first], diagonal[last:])

    def solve(right: Floats) -> Floats:
        own, pushed = right[first:last] / pivot, np.zeros_like(weights)
        pushed[limited] = coupling * own
        rest = right - problem.rows @ pushed
        found = inner(np.concatenate([rest[:first], rest[last:]]))
        answer = np.concatenate([found[:first], np.zeros_like(own), found[first:]])
        answer[first:last] = own - coupling / pivot * (problem.columns @ answer)[limited]
        return answer

    return solve


def _without_limits(problem: Problem, weights: Floats, goods: Floats, buyers: Floats) -> Solve:
    resources, nodes = problem.whole.per_capacity.shape
    weighted = problem.load * weights
    blocks = np.zeros((resources, resources, nodes))
    for row, own in enumerate(goods.reshape(resources, nodes)):
        for column in range(row + 1):
            products = weighted[row] * problem.load[column]
            blocks[row, column] = np.bincount(problem.node, products, nodes)
        blocks[row, row] += own
    buyers = buyers + problem.totals(weights)
    eliminate = _eliminate_nodes if len(buyers) <= len(goods) else _eliminate_buyers
    return eliminate(problem, weighted, blocks, buyers)


def _eliminate_nodes(problem: Problem, weighted: Floats, blocks: Floats, buyers: Floats) -> Solve:
    inverse, count = _inverse_factors(blocks), problem.node_goods
    values = np.einsum("rsk,sk->rk", inverse.take(problem.node, axis=2), weighted)
    border, transposed = problem.by_buyer(values)
    if count * len(buyers) ** 2 < DENSE_SPEEDUP * (np.bincount(problem.node) ** 2).sum():
        complement = -_gram(border)
    else:
        complement = -_sparse_gram(problem, values)
    complement[np.diag_indices(len(buyers))] += buyers
    dense = _cholesky(complement, buyers)

    def solve(right: Floats) -> Floats:
        half = np.einsum("rsj,sj->rj", inverse, right[:count].reshape(len(values), -1)).ravel()
        of_buyers = dense(right[count:] + transposed @ half)
        half += border @ of_buyers
        of_goods = np.einsum("srj,sj->rj", inverse, half.reshape(len(values), -1))
        return np.concatenate([of_goods.ravel(), of_buyers])

    return solve


def _eliminate_buyers(problem: Problem, weighted: Floats, blocks: Floats, buyers: Floats) -> Solve:
    count, root = problem.node_goods, np.sqrt(buyers * (1 + REGULARISATION))
    transposed, border = problem.by_buyer(weighted / root[problem.buyer])
    complement = -_gram(border)
    good = np.arange(count).reshape(len(blocks), -1)
    complement[good[:, None], good[None, :]] += blocks
    dense = _cholesky(complement, np.einsum("rrj->rj", blocks).ravel())

    def solve(right: Floats) -> Floats:
        half = right[count:] / root
        of_goods = dense(right[:count] + transposed @ half)
        return np.concatenate([of_goods, (half + border @ of_goods) / root])

    return solve


def _inverse_factors(blocks: Floats) -> Floats:
    """The inverse Cholesky factor of each of (R, R, M) lower triangles."""
    lower, inverse = np.zeros_like(blocks), np.zeros_like(blocks)
    for at in range(len(blocks)):
        column = blocks[at:, at] - (lower[at:, :at] * lower[at, :at]).sum(axis=1)
        root = np.sqrt(np.maximum(column[0], 0) + REGULARISATION * blocks[at, at])
        lower[at:, at] = column / root
        inverse[at] = -(lower[at, :at, None] * inverse[:at]).sum(axis=0) / root
        inverse[at, at] = 1 / root
    return inverse


def _gram(border: sparse.coo_array) -> Floats:
    """The lower triangle of `border.T @ border`."""
    return np.asarray(blas.dsyrk(1.0, border.toarray().T, lower=1))


def _sparse_gram(problem: Problem, values: Floats) -> Floats:
    """The same from the border's (R, pairs) entries, as only pairs that share a node meet."""
    order, counts, earlier, cell = problem.neighbours
    products, buyers = np.zeros(len(cell)), len(problem.whole.budget)
    for row in values.take(order, axis=1):
        term = row[earlier]
        term *= row.repeat(counts)
        products += term
    return np.asarray(np.bincount(cell, products, buyers**2), dtype=float).reshape(buyers, -1).T


def _cholesky(lower: Floats, magnitudes: Floats) -> Solve:
    """`magnitudes` is the diagonal before elimination, which sets the size of rounding errors."""
    for shift in REGULARISATION * 30.0 ** np.arange(8):
        shifted = np.array(lower, order="F")
        shifted[np.diag_indices(len(lower))] += shift * magnitudes
        factor, failed = lapack.dpotrf(shifted, lower=1, overwrite_a=1, clean=0)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError("the Newton matrix is not positive definite")
    return lambda right: np.asarray(lapack.dpotrs(factor, right, lower=1)[0])

"""The small problems that one iteration solves exactly."""

import math

import numpy as np

from fogmarket.market.model import Floats

MOST_PIVOTS = 200


def best_purchase(base: Floats, give: Floats, limits: Floats, budget: float, cap: float) -> Floats:
    """Maximise `budget * ln(sum u) - sum((u - base)**2 / give) / 2` within limits and the cap.

    The answer is `clip(base + give * t)`, where t is what one more unit is worth. Its sum is
    linear in t between the points at which a node opens or fills.
    """
    opens, fills = -base / give, (limits - base) / give
    points = np.concatenate([opens, fills])
    order = points.argsort()
    points = points[order]
    slopes = np.concatenate([give, -give])[order].cumsum()
    totals = np.concatenate([[0.0], (slopes[:-1] * (points[1:] - points[:-1])).cumsum()])
    enough = (totals >= cap) | (points * totals >= budget)
    if not enough.any():
        return limits.copy()
    start = points[enough.argmax() - 1]
    # Summed afresh: the running sums lose the small nodes among the large ones.
    slope = give[(opens <= start) & (fills > start)].sum()
    held: Floats = np.clip(base + give * start, 0, limits)
    if slope == 0:
        return held
    offset = held.sum() - slope * start
    root = math.sqrt(offset**2 + 4 * slope * budget)
    worth = 2 * budget / (offset + root) if offset > 0 else (root - offset) / (2 * slope)
    return np.asarray(np.clip(base + give * min(worth, (cap - offset) / slope), 0, limits))


def clearing_prices(response: Floats, prices: Floats, excess: Floats) -> Floats:
    """For each node, new prices >= 0 at which `excess - response @ (new - prices)` is <= 0,
    and 0 where they are positive. Murty's pivoting rule ends for a positive definite response.
    """
    at_zero = excess + np.einsum("jrs,js->jr", response, prices)
    priced, identity = prices > 0, np.eye(prices.shape[1])
    for _ in range(MOST_PIVOTS):
        system = np.where(priced[:, :, None] & priced[:, None, :], response, identity)
        new = np.linalg.solve(system, np.where(priced, at_zero, 0.0)[..., None])[..., 0]
        left = at_zero - np.einsum("jrs,js->jr", response, new)
        wrong = np.where(priced, new < 0, left > 1e-12)
        if not wrong.any():
            break
        priced ^= wrong & (wrong.cumsum(axis=1) == 1)
    return np.maximum(new, 0.0)

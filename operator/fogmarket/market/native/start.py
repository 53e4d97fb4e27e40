"""Points to start the path from, each with the barrier that suits it."""

import numpy as np

from fogmarket.market.model import Floats
from fogmarket.market.native.newton import Point
from fogmarket.market.presolve import Answer

CLOSENESS = (3e-4, 1e-2)
"""The least and the most of all budgets that a warm start's products add up to."""
COST_GIVE, PRICE_GIVE = 0.01, 0.1
"""How far a warm start moves costs and prices, for each part by which it moves amounts."""


def move_inside(rough: Answer, blend: float) -> tuple[Point, float]:
    """A strictly feasible point, `blend` of the way from an answer inwards, and its barrier."""
    problem = rough.problem
    buyer, budget, cap = problem.buyer, problem.whole.budget, problem.whole.cap
    spread = problem.room / (2 * np.bincount(problem.node)[problem.node])
    spread *= np.minimum(1, cap / (2 * problem.totals(spread)))[buyer]
    amounts = rough.amounts / np.maximum(1, problem.totals(rough.amounts) / cap)[buyer]
    amounts[problem.limited] = np.minimum(amounts, problem.room)[problem.limited]
    amounts /= np.maximum(1, problem.used(amounts)[problem.good].max(axis=0))
    amounts += blend * (spread - amounts)
    unsold, total = 1 - problem.used(amounts), problem.totals(amounts)
    to_cap = cap - total

    barrier = blend * float(budget.sum()) / (len(buyer) + len(unsold))
    prices = rough.prices + barrier / unsold
    costs = problem.costs(prices)
    least = problem.cheapest(costs)
    worth = np.maximum(budget, barrier) / total
    cheapest = np.minimum((1 - blend) * least, worth)
    # A buyer with a tiny cap costs next to nothing, so only a negative `cheapest` centres it.
    cheapest = np.minimum(cheapest, least - barrier * np.bincount(buyer) / total)
    premium = worth - cheapest + barrier / to_cap
    primal = np.concatenate([amounts, unsold, to_cap, total])
    dual = np.concatenate([costs - cheapest[buyer], prices, premium, cheapest + premium])
    return Point(problem, primal, dual, cheapest), float((primal * dual)[: -len(total)].mean())


def recentre(rough: Answer) -> tuple[Point, float]:
    """A central point close to a nearly exact answer, and its barrier. It need not be feasible."""
    problem = rough.problem
    buyer, budget, cap = problem.buyer, problem.whole.budget, problem.whole.cap
    total, costs = problem.totals(rough.amounts), problem.costs(rough.prices)
    paid = problem.totals(rough.amounts * costs) / total
    paid = np.where(total > 0, paid, problem.cheapest(costs))
    held, total = total, np.minimum(np.minimum(cap, budget / paid), problem.totals(problem.room))
    # The more a buyer lacks, the more pairs change, and the more room the steps need.
    lacking = np.max(1 - held / total, initial=0, where=total > 0)
    closeness = np.clip(lacking**3 / 3, *CLOSENESS)
    barrier = float(closeness * budget.sum()) / (len(buyer) + problem.goods)
    worth = np.maximum(budget, barrier) / total
    typical = np.maximum(paid, 1e-3 * worth)

    def centred(primal: Floats, dual: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """Keep `primal - dual / rate`, and make the product the barrier."""
        lead = primal - dual / rate
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * barrier / rate)) / 2
        primal = np.where(lead > 0, larger, barrier / rate / larger)
        return primal, barrier / primal

    size = np.minimum(problem.room, total[buyer])
    amounts, excess = centred(
        rough.amounts, np.maximum(costs - paid[buyer], 0), COST_GIVE * typical[buyer] / size
    )
    value = np.zeros(problem.goods)
    spending = typical[buyer] * size
    np.maximum.at(value, problem.good.ravel(), np.tile(spending, len(problem.good)))
    value[problem.node_goods :] = spending[problem.limited]
    unsold = np.maximum(1 - problem.used(rough.amounts), 0)
    unsold, prices = centred(unsold, rough.prices, PRICE_GIVE * np.maximum(value, barrier))
    to_cap, premium = centred(cap - total, np.maximum(worth - paid, 0), worth / total)
    to_cap = np.minimum(to_cap, cap - total / 2)
    primal = np.concatenate([amounts, unsold, to_cap, cap - to_cap])
    dual = np.concatenate([excess, prices, premium, worth])
    return Point(problem, primal, dual, paid), barrier

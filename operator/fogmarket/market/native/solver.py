"""The native solver's attempts, from the quickest to the most careful."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fogmarket.market.model import Floats
from fogmarket.market.native import working_set
from fogmarket.market.native.path import ACCURACIES, NEAR_TIES, Revise, follow_path, polish
from fogmarket.market.native.placing import place
from fogmarket.market.native.pooling import clear_pooled
from fogmarket.market.native.repair import repair
from fogmarket.market.native.sharding import place_in_shards
from fogmarket.market.native.start import move_inside, recentre
from fogmarket.market.presolve import Answer, Problem, Scaled
from fogmarket.market.vertex import EVERY_MOVE

NAME = "native"
FEW_PAIRS = 2_000
FEW_PAIRS_EACH = 6
"""With no more pairs than this for each buyer and node, a working set saves nothing."""
MOST_PAIRS = 500_000
"""Beyond this, Newton steps on all pairs take too long to be worth a try."""


def answers(whole: Scaled, old_units: Floats | None, old_prices: Floats | None) -> Iterator[Answer]:
    """Propose answers for as long as the caller wants more."""
    pairs = int(np.count_nonzero(whole.usable))
    few = pairs <= FEW_PAIRS + FEW_PAIRS_EACH * sum(whole.usable.shape)

    def revise() -> Revise | None:
        return None if few else partial(working_set.revise, np.zeros_like(whole.usable))

    # A small market can afford the search for the very least movement.
    large = not few and pairs > EVERY_MOVE
    if large and (pooled := _pooled(whole, old_units, old_prices)):
        yield pooled
    # Where a market is small, a cold start is as quick, and gives the same bits every time.
    if pairs > FEW_PAIRS and old_units is not None and old_prices is not None and old_prices.any():
        start = _warm_start(whole, old_units, old_prices, few)
        if point := follow_path(*recentre(start), ACCURACIES[0], revise()):
            yield point.answer(NAME)
    start = _cold_start(whole.on(whole.usable if few else working_set.first_guess(whole)))
    for accuracy in (ACCURACIES[0], NEAR_TIES, *ACCURACIES[1:]):
        if point := follow_path(*move_inside(start, blend=1), accuracy, revise()):
            yield point.answer(NAME)
    if pairs <= MOST_PAIRS:
        yield from polish(_cold_start(whole.on(whole.usable)))


def as_answer(whole: Scaled, units: Floats, prices: Floats) -> Answer:
    """(N, M) units and (M, R) prices, of a market without limits, on the pairs that they use."""
    problem = whole.on((units > 0)[whole.services])
    return Answer(problem, problem.to_amounts(units), whole.from_market_prices(prices), NAME)


def _pooled(whole: Scaled, units: Floats | None, old_prices: Floats | None) -> Answer | None:
    if not (goal := clear_pooled(whole, old_prices)):
        return None
    quick = place_in_shards(whole, goal) if units is None else repair(whole, goal, units)
    found = quick or place(whole, goal, units)
    return Answer(*found, goal.prices, NAME, placed=True) if found else None


def _cold_start(problem: Problem) -> Answer:
    return Answer(problem, np.zeros(len(problem.buyer)), np.zeros(problem.goods), NAME)


def _warm_start(whole: Scaled, units: Floats, market_prices: Floats, few: bool) -> Answer:
    prices = whole.from_market_prices(market_prices)
    chosen = whole.usable if few else working_set.likely_at(whole, prices)
    problem = whole.on(chosen | (units > 0)[whole.services])
    prices = np.pad(np.minimum(prices, whole.budget.sum()), (0, len(problem.limited)))
    return Answer(problem, problem.to_amounts(units), prices, NAME)

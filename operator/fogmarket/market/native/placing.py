"""Place a pooled market's totals on the real nodes, by one linear program over a sample of pairs.

Where nodes tie, nearly any pairs will do, so long as each node is offered buyers on every side of
its own proportions. Buyers that can stay as they are have no row, which keeps the program small.
"""

from itertools import product

import numpy as np

from fogmarket.market.model import Bools, Floats, Indices
from fogmarket.market.native.linear import Program, attempt
from fogmarket.market.native.pooling import RARE, SPARE, Pooled, choosers_of, kinds, lopsided
from fogmarket.market.presolve import Problem, Scaled
from fogmarket.market.vertex import LIGHTEST_MOVE, SLIVER, TIE_BREAK

STEADY = 1e-8
"""A total that changes by less than this fraction stays."""
MISFIT = 5e-7
"""The most by which a node may end up over- or undersold."""
MOST_TRIES = 6
DRAWS = 3
"""The fewest new pairs that are drawn for each node, and for each buyer that moves."""
DRAWS_PER_NODE = 2
"""A buyer gets this many more for each node's worth that it gains."""
MINOR = 0.2
"""A buyer draws nothing from a group with under this part of an even share of its nodes."""
MAKING_WAY = 0.1
"""A buyer that gains nothing may have to make way, so it counts as this part of a mean gain."""


def place(whole: Scaled, goal: Pooled, units: Floats | None) -> tuple[Problem, Floats] | None:
    """Few pairs and amounts with the goal's totals, near (N, M) units if any; None if not found."""
    roams = goal.frugal.sum(axis=1) > 1
    running = False if units is None else (units > 0)[whole.services]
    problem = whole.on(goal.frugal & (running | ~roams[:, None]))
    held = np.zeros_like(problem.room) if units is None else problem.to_amounts(units)
    held = np.where(roams[problem.buyer], held.clip(0, problem.room), goal.totals[problem.buyer])
    kind = kinds_of_nodes(whole, goal)
    # The first node of a group has all its buyers.
    widest_first = np.argsort(-goal.frugal[roams].sum(axis=0), kind="stable")
    groups = [widest_first[kind[widest_first] == each] for each in range(kind.max() + 1)]
    moving, rng = _movers(problem, held, goal, groups, roams), np.random.default_rng(0)
    buyer, node = _newcomers(problem, held, goal, groups, moving, rng)
    for _ in range(MOST_TRIES):
        problem = problem.revised(np.ones(len(held), dtype=bool), buyer, node)
        held = np.pad(held, (0, len(buyer)))
        after, strain = _placed(problem, held, goal, moving, units is None, rng)
        if after is not None:
            used = after > 0
            return whole.on_pairs(problem.buyer[used], problem.node[used]), after[used]
        buyer, node = _relief(problem, goal, strain, rng)
        if not len(buyer):
            break
        moving[buyer] = True
    return None


def kinds_of_nodes(whole: Scaled, goal: Pooled) -> Indices:
    """A number for each node, the same where the same buyers tie, and the same goods are priced."""
    roams = goal.frugal.sum(axis=1) > 1
    return kinds(choosers_of(goal.frugal[roams]), whole.to_market_prices(goal.prices) > 0)


def _free(problem: Problem, amounts: Floats) -> Floats:
    """(M, R), in the market's measures."""
    capacity = problem.whole.market.capacity
    return (1 - problem.used(amounts)).reshape(capacity.T.shape).T * capacity


def _movers(old: Problem, held: Floats, goal: Pooled, groups: list[Indices], roams: Bools) -> Bools:
    """Buyers whose totals change, that link unlike prices, or that make a node hard to fill."""
    whole, first = old.whole, [nodes[0] for nodes in groups]
    moving: Bools = np.abs(old.totals(held) / goal.totals - 1) > STEADY
    prices, takers = whole.to_market_prices(goal.prices)[first], goal.frugal[:, first].T & roams
    usual = prices[takers.argmax(axis=0)]
    for price, buyers in zip(prices, takers, strict=True):
        moving |= buyers & ~np.isclose(usual, price, rtol=1e-6, atol=0).all(axis=1)
    free = _free(old, held * ~moving[old.buyer]) + MISFIT / 2 * whole.market.capacity
    wanted, hard = whole.needs(goal.totals), np.zeros(len(free), dtype=bool)
    for nodes, price, buyers in zip(groups, prices, takers, strict=True):
        hard[nodes] = lopsided(free[nodes], wanted[buyers & moving], price > 0, SPARE)
    moving[old.buyer[hard[old.node]]] = True
    return moving & roams


def _newcomers(
    old: Problem,
    held: Floats,
    goal: Pooled,
    groups: list[Indices],
    moving: Bools,
    rng: np.random.Generator,
) -> tuple[Indices, Indices]:
    """New pairs, drawn by what buyers gain and by what nodes have free once the others shrink."""
    whole, totals, capacity = old.whole, old.totals(held), old.whole.market.capacity
    free = _free(old, held * np.minimum(goal.totals / totals, 1)[old.buyer])
    free = np.maximum(free, STEADY * capacity)
    gains = np.maximum(goal.totals - totals, 0)
    mean_gain = float(gains @ whole.unit_scale / (goal.totals @ whole.unit_scale))
    wanted = whole.needs(gains + MAKING_WAY * max(mean_gain, STEADY) * goal.totals)
    priced, chosen = whole.to_market_prices(goal.prices) > 0, np.zeros_like(whole.usable)
    choices = goal.frugal.sum(axis=1)
    for nodes in groups:
        buyers = np.flatnonzero(moving & goal.frugal[:, nodes[0]])
        if len(buyers) <= 2 * DRAWS:
            chosen[np.ix_(buyers, nodes)] = True
            continue
        supply = capacity[nodes].sum(axis=0)
        needs, has = (
            each[:, supply > 0] / supply[supply > 0] for each in (wanted[buyers], free[nodes])
        )
        # Were every buyer to draw from a few nodes, those would make the Newton steps slow.
        drawing = len(nodes) * len(groups) >= MINOR * choices[buyers]
        for buyer, node in _sample(needs, has, priced[nodes[0], supply > 0], drawing, rng):
            chosen[buyers[buyer], nodes[node]] = True
    lost = (chosen & ~goal.frugal).sum(axis=0)
    chosen &= goal.frugal
    # A small node draws again, from the buyers that fit it.
    for small in np.flatnonzero(lost).tolist():
        if len(buyers := np.flatnonzero(moving & goal.frugal[:, small])):
            chosen[rng.choice(buyers, 2 * lost[small]), small] = True
    chosen[old.buyer, old.node] = False
    return np.divmod(np.flatnonzero(chosen), chosen.shape[1])


def _sample(
    wanted: Floats, free: Floats, priced: Bools, drawing: Bools, rng: np.random.Generator
) -> list[tuple[Indices, Indices]]:
    """Batches of pairs among buyers and nodes that all tie, from their parts of each resource."""
    nodes, counted = np.arange(len(free)), priced | ~priced.any()
    bulk, volume = wanted.max(axis=1), wanted[:, counted].sum(axis=1) + np.finfo(float).tiny
    filled = len(nodes) * bulk / max(volume.sum(), bulk.max())
    draws = drawing * (DRAWS + np.rint(DRAWS_PER_NODE * filled).astype(int))
    buyer = np.arange(len(wanted)).repeat(draws)
    batches = [(buyer, _draw(free[:, counted].sum(axis=1), rng.random(len(buyer))))]
    for sold, other in product(np.flatnonzero(priced), range(len(priced))):
        if sold == other:
            continue
        # Each node gets a buyer that needs less of the other resource than the node has.
        ratios = wanted[:, other] / wanted[:, sold]
        order = np.argsort(ratios)
        parts = np.append(0, volume[order].cumsum()) / volume.sum()
        under = parts[np.searchsorted(ratios[order], free[:, other] / free[:, sold])]
        for most in (np.minimum(under, 0.5), np.maximum(under, RARE))[: 1 + priced[other]]:
            batches.append((order[_draw(volume[order], most * rng.random(len(nodes)))], nodes))
    while len(batches) <= DRAWS:
        batches.append((_draw(volume, rng.random(len(nodes))), nodes))
    return batches


def _relief(
    problem: Problem, goal: Pooled, strain: Floats, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """More pairs, drawn by how much cheaper they are at the prices of a program that failed."""
    whole = problem.whole
    strain = np.where(goal.prices > 0, strain, np.maximum(strain, 0))
    costs = whole.costs(strain)
    # If the totals cost more than all goods together, no choice of pairs can hold them.
    least = goal.totals @ costs.min(axis=1, where=goal.frugal, initial=np.inf)
    hopeless = least > strain.sum() + MISFIT * np.abs(strain).sum()
    gains = problem.cheapest(problem.costs(strain))[:, None] - costs
    gains = np.maximum(gains, 0) * np.minimum(whole.room, goal.totals[:, None]) * goal.frugal
    if hopeless or not 0 < gains.max() < np.inf:
        return problem.buyer[:0], problem.node[:0]
    # The roots keep the worst obstacle from taking every draw.
    drawn = _draw(np.sqrt(np.sqrt(gains.ravel())), rng.random(sum(gains.shape)))
    drawn = np.setdiff1d(drawn, problem.buyer * gains.shape[1] + problem.node)
    return np.divmod(drawn, gains.shape[1])


def _draw(weights: Floats, parts: Floats) -> Indices:
    """The entries that lie these parts of the way through the weights."""
    ends = weights.cumsum()
    drawn: Indices = np.searchsorted(ends[:-1], parts * ends[-1], side="right")
    return drawn


def _placed(
    problem: Problem,
    held: Floats,
    goal: Pooled,
    moving: Bools,
    afresh: bool,
    rng: np.random.Generator,
) -> tuple[Floats | None, Floats]:
    """The amounts once the moving buyers have their totals, and the program's prices of goods."""
    pairs = moving[problem.buyer]
    after, strain = held * ~pairs, np.zeros(problem.goods)
    if pairs.any():
        part, totals = problem.of_buyers(moving), goal.totals[moving]
        size = np.minimum(totals[part.buyer], part.room)
        pair, costs, upper = _columns(part, size, None if afresh else held[pairs], rng)
        reached = part.used(size) > 0
        fixed = np.append((goal.prices > 0) & reached, np.ones(len(totals), dtype=bool))
        levels = np.append(np.where(reached, np.maximum(1 - problem.used(after), 0), 1), -totals)
        start = np.where(np.isfinite(upper), 0.9 * upper, 0)
        program = Program(part, pair, size[pair], costs, upper, start, fixed, levels)
        shares, prices = attempt(program)
        strain = prices[: part.goods]
        if shares is None:
            return None, strain
        amounts = program.by_pair(shares * program.size)
        amounts *= amounts > SLIVER * size
        after[pairs] = amounts * (totals / part.totals(amounts))[part.buyer]
    unsold = 1 - problem.used(after)
    fits = np.where(goal.prices > 0, np.abs(unsold), -unsold).max() <= MISFIT
    return after if fits else None, strain


def _columns(
    problem: Problem, size: Floats, held: Floats | None, rng: np.random.Generator
) -> tuple[Indices, Floats, Floats]:
    """Each column's pair, cost and upper bound, as in `vertex`; new pairs cost a little more."""
    pairs, noise, unbounded = (
        np.arange(len(size)),
        rng.random(len(size)),
        np.full_like(size, np.inf),
    )
    if held is None:
        return pairs, size / problem.room * (1 + noise), unbounded
    costs, kept = size * problem.whole.unit_scale[problem.buyer], np.flatnonzero(held)
    costs = np.maximum(costs / costs.max(), LIGHTEST_MOVE)
    costs *= 1 + TIE_BREAK / 2 * (noise + (held == 0))
    upper = np.append(unbounded, np.minimum(held / size, 2)[kept])
    return np.append(pairs, kept), np.append(costs, -costs[kept]), upper

"""The linear programs of the schemes that set no prices."""

import numpy as np

from fogmarket.market.model import Floats, Market, SolveError
from fogmarket.market.schemes.checks import Proof
from fogmarket.market.schemes.program import PairProgram
from fogmarket.market.schemes.scouting import scout
from fogmarket.market.values import budget_shares, dominant_shares

EVERY_PAIR = 3_000
"""Up to this many pairs, a working set saves nothing."""
BLOCKED = 1e-6
"""A service with this part of the dual weight is held back by a bottleneck."""
SLACK = 1e-9
NEARLY = 1e-6


def most_units(market: Market) -> tuple[Floats, list[Proof]]:
    """Units with the largest sum."""
    program = PairProgram(market)
    reward = 1 / float(np.minimum(program.room, program.reach[:, None]).max(axis=0).mean())
    _seed(program, reward, None)
    program.bound_totals(np.full(len(program.reach), -np.inf), program.reach)
    program.run()
    while program.grow(reward):
        program.run()
    worths, prices = program.duals(reward)
    return program.units(), [Proof(worths / reward, prices / reward, program.reach > 0)]


def dominant_speeds(market: Market) -> Floats:
    """(N,): the units that raise each budget-weighted dominant share by the same amount."""
    shares = dominant_shares(market)
    return np.divide(budget_shares(market), shares, out=np.zeros_like(shares), where=shares > 0)


def fill(market: Market, speeds: Floats) -> tuple[Floats, list[Proof]]:
    """Raise all totals at these speeds. Each stops at its cap, or when a bottleneck holds it.

    One solve stops all who passed their caps, or all behind a bottleneck, so solves are few.
    """
    program = PairProgram(market)
    seed = _seed(program, 0.0, speeds)
    known = seed.sum(axis=1)
    reach, unbounded = program.reach, np.full(len(speeds), np.inf)
    # Filling can start at the level that the seed already gives everyone.
    short = known < reach * (1 - NEARLY)
    level = (known / speeds)[short].min(initial=np.inf) * (1 - NEARLY)
    start = np.fmin(level * speeds, known * (1 - SLACK))
    rising, raised = start < reach * (1 - 2 * NEARLY), start.copy()
    proofs: list[Proof] = []
    while rising.any():
        # The columns of earlier steps stay, fixed, so that the last basis is still feasible.
        program.bound_totals(start + np.minimum(reach - raised, 0), unbounded)
        steps = _step(program, np.where(rising, speeds, 0), raised)
        raised += steps
        stopped = rising & (raised >= reach * (1 - 100 * SLACK))
        if not stopped.any():
            worths, prices = program.duals(0.0)
            weights = worths * speeds * rising
            stopped = weights > BLOCKED * weights.sum()
            if not stopped.any():
                raise SolveError("progressive filling found no bottleneck")
            proofs.append(Proof(worths, prices, stopped))
        rising &= ~stopped
    units = program.units() if len(program.values) else seed
    total, due = units.sum(axis=1), np.minimum(raised, reach)
    return units * np.where(total > due, due / total, 1)[:, None], proofs


def _step(program: PairProgram, speeds: Floats, raised: Floats) -> Floats:
    """Raise totals as far as they go together, or at least until one passes its cap."""
    speeds = speeds / (speeds / program.scale).max()
    rows = np.flatnonzero(speeds)
    column, highs = program.highs.getNumCol(), program.highs
    entries = -(speeds / program.scale)[rows]
    # This reward keeps the prices of nodes near 1, well above the solver's tolerances.
    reward = program.market.shape[1] * float(np.abs(entries).sum())
    highs.addCol(reward, 0, np.inf, len(rows), rows.astype(np.int32), entries)
    while True:
        program.run()
        step = max(program.values[column], 0) * (1 - SLACK)
        if (raised + step * speeds >= program.reach)[rows].any() or not program.grow(0.0):
            break
    highs.changeColBounds(column, step, step)
    highs.changeColCost(column, 0)
    return np.asarray(step * speeds)


def _seed(program: PairProgram, reward: float, speeds: Floats | None) -> Floats:
    """Admit the first pairs, and return feasible units on them."""
    chosen, units = program.outside, np.zeros(program.room.shape)
    if np.count_nonzero(chosen) > EVERY_PAIR:
        units = scout(program.market, speeds)
        first = np.arange(program.market.shape[1]) == program.room.argmax(axis=1)[:, None]
        chosen = chosen & ((units > 0) | first)
    service, node = np.nonzero(chosen)
    program.admit(service, node, reward)
    return units

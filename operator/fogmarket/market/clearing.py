"""Clear a market: greedily if there is room for all, else by solvers until one is certified.

SciPy and cvxpy are imported on first use, which keeps `import fogmarket` quick.
"""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from difflib import get_close_matches
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fogmarket.market.admm.local import auction
from fogmarket.market.certificate import TOLERANCE, certify
from fogmarket.market.greedy import satiate
from fogmarket.market.levels import GAP_IF_LARGE, search
from fogmarket.market.merging import merge_nodes
from fogmarket.market.model import Floats, Market, Previous, Result, SolveError, read_amounts
from fogmarket.market.schemes.truncation import truncate
from fogmarket.market.team_certificate import team_gap
from fogmarket.market.values import active

if TYPE_CHECKING:
    from fogmarket.market.presolve import Answer, Scaled
    from fogmarket.market.settle import Settlement

logger = logging.getLogger(__name__)

_LEAST_BUDGET = 1e-9
"""For a team that has committed claims, and no budget."""
MORE_TRIES = 2
"""How many more answers the native solver is asked for after one that passes but is rough."""


Solver = Callable[["Scaled", Floats | None, Floats | None], Iterator["Answer"]]
"""Given a market and the previous units and prices, proposes answers until one is certified."""


def _native(whole: "Scaled", units: Floats | None, prices: Floats | None) -> Iterator["Answer"]:
    from fogmarket.market.native import solver

    # What runs now differs from node to node, and merging would lose sight of it.
    if units is None and (merged := merge_nodes(whole.market)):
        with suppress(SolveError):
            small = solve(merged.market, solver="native")
            yield solver.as_answer(whole, *merged.split(small.units, small.prices))
    yield from solver.answers(whole, units, prices)


def _cvxpy(whole: "Scaled", units: Floats | None, prices: Floats | None) -> Iterator["Answer"]:
    from fogmarket.market import conic

    return conic.answers(whole)


SCHEMES = ("geg", "eg", "prop", "swm", "mm", "drf")
PRICED_SCHEMES = ("geg", "eg")
SOLVERS: dict[str, Solver] = {"native": _native, "cvxpy": _cvxpy}


def solve(
    market: Market,
    scheme: str = "geg",
    solver: str = "auto",
    previous: Result | Previous | ArrayLike | None = None,
    *,
    start_budgets: ArrayLike | None = None,
) -> Result:
    """Share the market by a scheme and check the answer, or raise `SolveError`.

    With `previous`, a result, a `Previous` or (N, M) units, it is the answer nearest to that.
    With teams, the search for their services' budgets begins at `start_budgets`, where above 0.
    """
    started = time.perf_counter()
    _require_known("scheme", scheme, SCHEMES)
    _require_known("solver", solver, ("auto", *SOLVERS, "admm"))
    old_units, old_prices = _read_previous(market, previous)
    earlier = previous if isinstance(previous, Result) else None
    if market.team is not None:
        start = None
        if start_budgets is not None:
            start = read_amounts("start_budgets", start_budgets, market.team.shape)
        result = _between_teams(market, scheme, solver, old_units, old_prices, start)
    elif scheme == "geg":
        result = _equilibrium(market, solver, old_units, old_prices, earlier)
    elif scheme == "eg":
        result = _uncapped(market, solver, old_units, old_prices, earlier)
    else:
        result = _unpriced(market, scheme, old_units)
    return replace(result, scheme=scheme, seconds=time.perf_counter() - started)


def estimate(market: Market, previous: Previous, *, splits: bool = True) -> Result | None:
    """The totals, prices and budgets of a large market with teams; None for any other market.

    Unless there is room for all, it is not certified, and its residual is inf. `solve` with its
    budgets as `start_budgets` then places it on the nodes. Unless it `splits`, it trusts the
    previous prices to tell which nodes differ.
    """
    if market.team is None:
        return None
    from fogmarket.market.teams import on_nodes, on_pools

    if on_nodes.is_small(market):
        return None
    old_units = previous.units if previous.units.any() else None
    with _giving_way_to_the_search():
        plenty = _plenty_for_teams(market, old_units)
        return plenty or on_pools.estimate(market, previous.prices, splits=splits)
    return None


def _between_teams(
    market: Market,
    scheme: str,
    solver: str,
    old_units: Floats | None,
    old_prices: Floats | None,
    start: Floats | None,
) -> Result:
    if scheme == "geg":
        results = []
        for result in _team_equilibria(market, solver, old_units, old_prices, start):
            results.append(replace(result, reasons=market.idle_reasons))
            if result.team_gap <= GAP_IF_LARGE:
                break
        return min(results, key=lambda each: each.team_gap)
    from fogmarket.market.schemes.teams import as_flat_market

    flat, gap = as_flat_market(market, scheme)
    result = solve(
        flat, scheme, solver, None if old_units is None else Previous(old_units, old_prices)
    )
    return replace(
        result, reasons=market.idle_reasons, budgets=flat.budget, residual=max(result.residual, gap)
    )


def _team_equilibria(
    market: Market,
    solver: str,
    old_units: Floats | None,
    old_prices: Floats | None,
    start: Floats | None,
) -> Iterator[Result]:
    """From the quickest way to the last resort. Each is certified, but for its `team_gap`."""

    def solve_flat(flat: Market, last: Floats | None, prices: Floats | None) -> Result:
        return _equilibrium(flat, solver, last if old_units is None else old_units, prices, None)

    if solver == "auto" and (plenty := _plenty_for_teams(market, old_units)):
        yield plenty
    if solver in ("auto", "native") and active(market).any():
        from fogmarket.market.teams import on_nodes, on_pools

        with _giving_way_to_the_search():
            if on_nodes.is_small(market):
                yield from on_nodes.equilibria(market, old_units)
            else:
                for result in on_pools.equilibria(market, solve_flat, old_prices, start):
                    start = result.budgets
                    yield result
    yield search(market, solve_flat, old_prices, start)


@contextmanager
def _giving_way_to_the_search() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        logger.warning("the teams' one solve failed: %s: %s", type(error).__name__, error)


def _plenty_for_teams(market: Market, old_units: Floats | None) -> Result | None:
    assert market.team_budget is not None
    budgets = np.where(active(market), market.team_budget[market.team].clip(_LEAST_BUDGET), 0.0)
    if not (
        budgets.any() and (plenty := _certified_plenty(market.with_budgets(budgets), old_units))
    ):
        return None
    (units, residual), free = plenty, np.zeros(market.capacity.shape)
    gap = team_gap(market, units, free)
    return Result(
        units,
        free,
        residual,
        "greedy",
        "geg",
        0.0,
        market.idle_reasons,
        budgets=budgets,
        team_gap=gap,
    )


def _uncapped(
    market: Market,
    solver: str,
    old_units: Floats | None,
    old_prices: Floats | None,
    earlier: Result | None,
) -> Result:
    uncapped = replace(market, max_units=np.where(active(market), np.inf, 0))
    result = _equilibrium(uncapped, solver, old_units, old_prices, earlier)
    units = truncate(market, result.units, old_units)
    return replace(result, units=units, bought=result.units, reasons=market.idle_reasons)


def _unpriced(market: Market, scheme: str, old_units: Floats | None) -> Result:
    from fogmarket.market.schemes.unpriced import Allocation, allocate

    if active(market).any():
        answer = allocate(market, scheme, old_units)
    else:
        nothing = np.zeros(market.eligible.shape)
        answer = Allocation(nothing, 0.0, "none", nothing.copy() if scheme == "prop" else None)
    units, residual, name, bought = answer
    free, reasons = np.zeros(market.capacity.shape), market.idle_reasons
    return Result(units, free, residual, name, scheme, 0.0, reasons, priced=False, bought=bought)


def _equilibrium(
    market: Market,
    solver: str,
    old_units: Floats | None,
    old_prices: Floats | None,
    earlier: Result | None,
) -> Result:
    fell_back = False
    if all(market.idle_reasons):
        units, prices = np.zeros(market.eligible.shape), np.zeros(market.capacity.shape)
        name, residual = "none", certify(market, units, prices).residual
    elif solver == "admm":
        # Not one of SOLVERS: choosing a vertex and steady prices would need every demand.
        return auction(market, earlier)
    elif solver == "auto" and (plenty := _certified_plenty(market, old_units)):
        name, prices = "greedy", np.zeros(market.capacity.shape)
        units, residual = plenty
    else:
        name, settled, fell_back = _cleared(market, solver, old_units, old_prices)
        units, prices, residual = settled.units, settled.prices, settled.residual
    return Result(units, prices, residual, name, "geg", 0.0, market.idle_reasons, fell_back)


def _certified_plenty(market: Market, old_units: Floats | None) -> tuple[Floats, float] | None:
    with np.errstate(all="ignore"):
        units = satiate(market, old_units)
    if units is None:
        return None
    residual = certify(market, units, np.zeros(market.capacity.shape)).residual
    return (units, residual) if residual <= TOLERANCE else None


def _cleared(
    market: Market, solver: str, old_units: Floats | None, old_prices: Floats | None
) -> tuple[str, "Settlement", bool]:
    """The name of the solver that answered, its answer, and whether that was a fallback."""
    from fogmarket.market.presolve import presolve
    from fogmarket.market.threads import blas_threads

    services, nodes, resources = market.shape
    # A broken answer turns into NaN, which the certificate refuses.
    with np.errstate(all="ignore"), blas_threads(min(services, nodes * resources)):
        whole = presolve(market)
        if solver != "auto":
            return *_first_certified(whole, solver, old_units, old_prices), False
        try:
            return *_first_certified(whole, "native", old_units, old_prices), False
        except Exception as error:
            logger.warning("falling back to cvxpy: %s: %s", type(error).__name__, error)
        return *_first_certified(whole, "cvxpy", old_units, old_prices), True


def _first_certified(
    whole: "Scaled", solver: str, old_units: Floats | None, old_prices: Floats | None
) -> tuple[str, "Settlement"]:
    from fogmarket.market.settle import settle

    best, passed = math.inf, []
    for answer in SOLVERS[solver](whole, old_units, old_prices):
        settled = settle(answer, old_units, old_prices)
        best = min(best, settled.residual)
        if settled.residual > TOLERANCE:
            logger.info("%s was refused at residual %.2g", answer.solver, settled.residual)
            continue
        passed.append((answer.solver, settled))
        if not settled.rough or solver != "native" or len(passed) > MORE_TRIES:
            break
    if passed:
        return min(passed, key=lambda named: named[1].residual)
    raise SolveError(
        f"no answer from {solver} passed the certificate: "
        f"the best residual was {best:.2g}, and the limit is {TOLERANCE:g}",
        best,
    )


def _require_known(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        near = " or ".join(map(repr, get_close_matches(str(name).lower(), known, n=2)))
        hint = f" (did you mean {near}?)" if near else ""
        raise ValueError(f"unknown {kind} {name!r}{hint}; choose from: {', '.join(known)}")


def _read_previous(
    market: Market, previous: Result | Previous | ArrayLike | None
) -> tuple[Floats | None, Floats | None]:
    if previous is None:
        return None, None
    if isinstance(previous, Previous):
        units = read_amounts("previous.units", previous.units, market.eligible.shape)
        if previous.prices is None:
            return units, None
        return units, read_amounts("previous.prices", previous.prices, market.capacity.shape)
    if not isinstance(previous, Result):
        return read_amounts("previous", previous, market.eligible.shape), None
    units = read_amounts("previous", previous.units, market.eligible.shape)
    return units, previous.prices if previous.prices.shape == market.capacity.shape else None

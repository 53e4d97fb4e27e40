"""Count the iterations of the solver "admm", against plain ADMM with rho = 1.

python -m benchmarks.admm [--data mefog.json] [--seed N]
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.paper import read_mefog
from fogmarket import Market, solve
from fogmarket.market.admm import Auctioneer
from fogmarket.market.admm.local import bidders_of
from fogmarket.market.admm.steps import best_purchase
from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.families import generate, paper_setting
from fogmarket.market.model import Floats

SIZES = ((8, 40), (20, 100), (40, 100))
PLAIN_ITERATIONS = 1000


def first(market: Market, services: int, nodes: int) -> Market:
    return Market(
        market.capacity[:nodes],
        market.demand[:services],
        market.budget[:services],
        market.max_units[:services],
    )


def plain(market: Market) -> Iterator[Floats]:
    """The units of each iteration of the paper's method, without end."""
    services = market.shape[0]
    demand = market.demand if market.demand.ndim == 3 else market.demand[:, None, :]
    needs = demand / market.capacity
    give = 1 / (needs**2).sum(axis=2)
    limits = np.where(market.usable, services / needs.max(axis=2), 0.0)
    targets, prices = np.full(needs.shape, 1 / services), np.ones(market.capacity.shape)
    while True:
        bases = (needs * (targets - prices)).sum(axis=2) * give
        problems = zip(bases, give, limits, market.budget, market.max_units, strict=True)
        units = np.array([best_purchase(*problem) for problem in problems])
        bundles = needs * units[:, :, None]
        mean = bundles.mean(axis=0)
        fitted = np.minimum(mean + prices, 1 / services)
        targets, prices = bundles - mean + fitted, prices + mean - fitted
        yield units


def tuned(market: Market) -> Iterator[Floats]:
    """The units of each iteration of ours, until it stops."""
    auctioneer, bidders = Auctioneer(market.capacity, market.budget), bidders_of(market)
    while not auctioneer.done:
        signal = auctioneer.signal
        auctioneer.absorb(np.sum([bidder.step(signal) for bidder in bidders], axis=0))
        yield np.array([bidder.units for bidder in bidders])


def accurate_from(market: Market, iterates: Iterator[Floats]) -> int | None:
    """The iteration from which utilities and capacity stay within the tolerance, if any."""
    central, since = solve(market).total_units, None
    for number, units in enumerate(iterates, 1):
        error = np.abs(units.sum(axis=1) / central - 1).max()
        excess = (market.usage(units) / market.capacity).max() - 1
        since = (since or number) if max(error, excess) <= TOLERANCE else None
    return since


def row(name: str, market: Market) -> str:
    cold, budget = solve(market, solver="admm"), market.budget.copy()
    # A satiated service's budget changes nothing, which would flatter the warm start.
    budget[np.argmin(cold.total_units / market.max_units)] *= 1.1
    warm = solve(replace(market, budget=budget), solver="admm", previous=cold)
    error = np.abs(cold.total_units / solve(market).total_units - 1).max()
    cells = (
        f"{name} {market.shape[0]} x {market.shape[1]}",
        accurate_from(market, islice(plain(market), PLAIN_ITERATIONS)) or f"> {PLAIN_ITERATIONS}",
        accurate_from(market, tuned(market)) or "not when it stops",
        cold.iterations,
        f"{error:.0e}",
        warm.iterations,
    )
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the authors' data set, as mefog.json")
    parser.add_argument("--seed", type=int, default=0, help="of the generated markets")
    options = parser.parse_args()
    try:
        data = read_mefog(options.data) if options.data else paper_setting(*SIZES[-1], options.seed)
    except (OSError, ValueError) as error:
        parser.error(f"{options.data or '--seed'}: {error}")
    if data.shape[0] < SIZES[-1][0]:
        parser.error(f"{options.data}: demand must have at least {SIZES[-1][0]} rows")
    print("| Market | Plain: accurate from | Ours: accurate from | Stops at | Error | Warm |")
    print("| --- " * 6 + "|")
    for size in SIZES:
        print(row(options.data.stem if options.data else "paper", first(data, *size)), flush=True)
    for family in ("mixed", "local"):
        print(row(family, generate(family, *SIZES[-1], options.seed)), flush=True)


if __name__ == "__main__":
    main()

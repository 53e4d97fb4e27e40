"""The native solver against cvxpy, in one run: time, residual and peak memory.

python -m benchmarks.solvers [peers] [warm] [teams] [large] [growth] [seeds] [--openb FOLDER]
"""

import argparse
import multiprocessing
import os
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.openb import DEFAULT_FOLDER, openb_market
from benchmarks.support import hardware, peak_megabytes
from fogmarket import Market, Previous, certify, solve
from fogmarket.market.families import FAMILIES, generate
from fogmarket.market.rounding import Packing, round_shares

PLOT = Path(__file__).parent.parent / "docs" / "images" / "growth.png"
PEER_SECONDS = 60
GROWTH_NODES = (100, 200, 500, 1000, 2000, 5000)
SMALL_SIZES = ((8, 40), (20, 20))


class Run(NamedTuple):
    seconds: float
    residual: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.residual:.0e}, {self.megabytes:.0f} MB"


def median_seconds(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    def once() -> float:
        started = clock()
        work()
        return clock() - started

    return statistics.median(once() for _ in range(repeats))


def _run(source: tuple, solver: str) -> Run | None:
    """In a process of its own, so that the peak is this solve's. Imports are warmed up first."""
    warnings.simplefilter("ignore")
    market = openb_market(*source) if isinstance(source[0], Path) else generate(*source)

    def answer(market: Market) -> tuple | None:
        if solver == "native":
            result = solve(market, solver="native")
            return result.units, result.prices
        from benchmarks.peer import solve_with_cvxpy

        return solve_with_cvxpy(market, solver)

    answer(generate("loaded", 4, 6))
    started = time.perf_counter()
    found = answer(market)
    seconds = time.perf_counter() - started
    peak = peak_megabytes(os.getpid())
    return found and Run(seconds, certify(market, *found).residual, peak)


def run(source: tuple, solver: str) -> Run | str:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_run, (source, solver)).get(PEER_SECONDS) or "fails"
        except multiprocessing.TimeoutError:
            return f"over {PEER_SECONDS} s"


def peers(options: argparse.Namespace) -> None:
    print("| Market | Native | Clarabel | SCS | Ratio |\n| --- | --- | --- | --- | --- |")
    sources = {f"{family} 100 x 1000": (family, 100, 1000) for family in FAMILIES}
    if options.openb.is_dir():
        sources["openb, every third node"] = (options.openb, 3)
        sources["openb"] = (options.openb, 1)
    for name, source in sources.items():
        ours, *others = (run(source, solver) for solver in ("native", "CLARABEL", "SCS"))
        answered = [each for each in others if isinstance(each, Run)]
        rivals = [each for each in answered if each.residual <= 1e-3] or answered
        ratio = f"{min(rivals).seconds / ours.seconds:.1f}x" if rivals else "-"
        print("|", " | ".join(map(str, [name, ours, *others, ratio])), "|", flush=True)


def warm(_: argparse.Namespace) -> None:
    print("| 100 x 1000 | Cold | One budget +10% | One node leaves |\n| --- | --- | --- | --- |")
    for family in FAMILIES:
        market = generate(family, 100, 1000)
        first = solve(market, solver="native")
        budget, eligible = market.budget.copy(), market.eligible.copy()
        budget[np.argmin(first.total_units / market.max_units)] *= 1.1
        eligible[:, first.units.sum(axis=0).argmax()] = False
        cold = median_seconds(lambda market=market: solve(market, solver="native"))
        cells = [family, f"{cold:.3f} s"]
        for changed in (replace(market, budget=budget), replace(market, eligible=eligible)):
            seconds = median_seconds(
                lambda m=changed, p=first: solve(m, solver="native", previous=p)
            )
            cells.append(f"{seconds:.3f} s, {cold / seconds:.1f}x")
        print("|", " | ".join(cells), "|", flush=True)


def team_market(size: int, resources: int, pinned: bool, seed: int = 0) -> Market:
    """As many workloads as nodes, in cores, GiB, pod slots and Mbit/s. A unit is a pod.

    Half are small and rich, a tenth are all but penniless, and a third may be single pods that
    are pinned to a node.
    """
    rng = np.random.default_rng(seed)
    capacity = np.insert(generate("loaded", 1, size, seed).capacity, 2, 110, axis=1)
    cores = rng.uniform(0.1, 4, size)
    demand = [cores, cores * rng.uniform(1, 8, size), np.ones(size), rng.uniform(10, 50, size)]
    small = rng.random(size) < 0.5
    pods = np.where(small, rng.integers(1, 11, size), rng.integers(30, 101, size))
    budget = rng.uniform(1, 9, size) * np.where(small, 100, 1)
    budget[rng.random(size) < 0.1] *= 1e-5
    confined = pinned & (rng.random(size) < 1 / 3)
    eligible = ~confined[:, None] | (rng.integers(size, size=(size, 1)) == np.arange(size))
    needs = np.column_stack(demand[:resources])
    return Market(capacity[:, :resources], needs, budget, np.where(confined, 1, pods), eligible)


def teams(_: argparse.Namespace) -> None:
    """In CPU time. The operator passes whole pods, and prices of six digits."""
    changes = "One budget +10% | The same, from pods | All budgets 1% | The same, from pods"
    print(f"| 1000 x 1000 | Cold | {changes} |\n|{' --- |' * 6}")
    for resources, pinned in product((3, 4), (False, True)):
        market = team_market(1000, resources, pinned)
        first = solve(market)
        pods = round_shares(market, first.units, Packing.of(market, step=1, whole_pods=True))
        published = np.vectorize(lambda price: float(f"{price:.6g}"))(first.prices)
        one = market.budget.copy()
        one[np.argmax(one * (first.total_units < 0.8 * market.max_units) * (pods.sum(1) > 1))] *= (
            1.1
        )
        every = market.budget * np.random.default_rng(0).uniform(0.99, 1.01, len(one))
        solves = [partial(solve, market)] + [
            partial(solve, replace(market, budget=budget), previous=previous)
            for budget, previous in product((one, every), (first, Previous(pods, published)))
        ]
        cells = [f"{median_seconds(each, clock=time.process_time):.2f} s" for each in solves]
        name = f"{resources} resources{', a third pinned' * pinned}"
        print("|", " | ".join([name, *cells]), "|", flush=True)


def large(_: argparse.Namespace) -> None:
    for family in ("mixed", "local", "loaded"):
        print(f"{family} 1000 x 5000: {run((family, 1000, 5000), 'native')}", flush=True)


def growth(_: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for family in FAMILIES:
        seconds = {}
        for nodes in GROWTH_NODES:
            market = generate(family, 100, nodes)
            seconds[nodes] = median_seconds(
                lambda m=market: solve(m, solver="native"), 3 if nodes < 2000 else 1
            )
        axes.loglog(list(seconds), list(seconds.values()), marker="o", label=family)
        steps = (f"{n} to {10 * n}: {seconds[10 * n] / seconds[n]:.1f}x" for n in (100, 200, 500))
        print(f"{family}: {', '.join(steps)}", flush=True)
    axes.set(xlabel="nodes", ylabel="seconds", title="solve, with 100 services")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=110)


def seeds(_: argparse.Namespace) -> None:
    for family in FAMILIES:
        results = [
            solve(generate(family, *size, seed)) for size in SMALL_SIZES for seed in range(200)
        ]
        worst, fallbacks = max(r.residual for r in results), sum(r.fell_back for r in results)
        print(
            f"{family}: {len(results)} markets, worst residual {worst:.0e}, {fallbacks} fallbacks",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (peers, warm, teams, large, growth, seeds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument(
        "--openb", type=Path, default=DEFAULT_FOLDER, help="the trace's two CSV files"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part named {min(unknown)}")
    print(hardware())
    for name in options.parts or parts:
        print()
        parts[name](options)


if __name__ == "__main__":
    main()

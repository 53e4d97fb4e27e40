"""What rounding to whole pods costs, and how long it takes."""

import time

import numpy as np

from benchmarks.support import hardware
from fogmarket import Market, solve
from fogmarket.market.families import generate
from fogmarket.market.rounding import Packing, round_shares, settle

POD = 5
SEEDS = range(3)
TOTAL, EACH = 0.98, 0.95


def holds(market: Market, exact: np.ndarray) -> bool:
    packing = Packing.of(market, step=POD, whole_pods=True)
    started = time.process_time()
    granted = round_shares(market, exact, packing)
    rounded = time.process_time()
    again = settle(market, exact, packing, granted=granted, running=granted, deadband=0.01)
    settled = time.process_time()
    shares, totals = exact.sum(axis=1), granted.sum(axis=1)
    total, worst = totals.sum() / shares.sum(), ((totals + POD) / shares).min()
    print(
        f"granted {total:.2%} of exact; worst service, with one pod more, {worst:.2%}; "
        f"CPU {rounded - started:.2f} s to round, {settled - rounded:.2f} s for a quiet round"
    )
    fits = (market.usage(granted) <= market.capacity).all()
    return bool(fits and total >= TOTAL and worst >= EACH and np.array_equal(again, granted))


def time_a_burst() -> None:
    market = Market([[8, 32, 110]] * 1000, [[0.1, 0.25, 1]] * 100, [1] * 100, [10] * 100)
    result = solve(market)
    started = time.perf_counter()
    round_shares(market, result.units, Packing.of(market, step=1, whole_pods=True, max_pods=10))
    print(
        f"100 services of 10 pods on 1,000 idle nodes: {result.seconds * 1e3:.0f} ms to solve "
        f"({result.solver}), {(time.perf_counter() - started) * 1e3:.0f} ms to round"
    )


def main() -> None:
    print(hardware())
    time_a_burst()
    print(f"loaded 100 x 1000, pods of {POD} units; the targets are {TOTAL:.0%} and {EACH:.0%}")
    markets = [generate("loaded", 100, 1000, seed) for seed in SEEDS]
    verdicts = [holds(market, solve(market).units) for market in markets]
    if not all(verdicts):
        raise SystemExit("a target was missed")


if __name__ == "__main__":
    main()

"""A busy cluster, beside the plain scheduler; see `tests/support/churn/`.

python -m benchmarks.churn [--virtual] [--plain] [--seeds 1 2 3] [--seconds 270] [--grace 0]
    [--placeholders 0]
"""

import argparse
import json
from functools import partial

from benchmarks.support import hardware, sandbox
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.churn.figures import Run, figures_of
from tests.support.churn.real import play_real
from tests.support.churn.trace import OUTSIDE, cluster_objects
from tests.support.churn.virtual import play_virtual
from tests.support.objects import priority_class
from tests.support.operating import apply, samples, workload


def play_in_a_sandbox(
    seed: int, seconds: float, *, market: bool, grace: float, placeholders: int = 0
) -> Run:
    with sandbox() as cluster:
        cluster.apply(cluster_objects(enrolled=market))
        if placeholders:
            idle = workload(f"{OUTSIDE}/placeholder", placeholders, priorityClassName="placeholder")
            apply(cluster, priority_class("placeholder", -10), idle)
        if not market:
            return play_real(cluster, seed, seconds, grace=grace)
        operator = start_operator(cluster)
        start_scheduler(cluster, admission=True)
        run = play_real(cluster, seed, seconds, grace=grace)
        run.counted_in_vain = round(sum(samples(operator, "fogmarket_evictions_in_vain_total")))
        return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--virtual", action="store_true", help="on the virtual clock")
    parser.add_argument("--plain", action="store_true", help="the plain scheduler, not ours")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--seconds", type=float, default=270, help="after 20 s of warming up")
    parser.add_argument("--grace", type=float, default=0, help="seconds that a replica stops for")
    parser.add_argument(
        "--placeholders", type=int, default=0, help="pods of priority -10 outside the market"
    )
    options = parser.parse_args()
    if options.virtual and options.placeholders:
        parser.error("--placeholders needs the real schedulers")
    real = partial(play_in_a_sandbox, placeholders=options.placeholders)
    play = play_virtual if options.virtual else real
    print(hardware())
    for seed in options.seeds:
        run = play(seed, options.seconds, market=not options.plain, grace=options.grace)
        print(json.dumps({"seed": seed, **figures_of(run)}), flush=True)


if __name__ == "__main__":
    main()

"""A busy cluster, beside the plain scheduler; see `tests/support/churn/`.

python -m benchmarks.churn [--virtual] [--plain] [--seeds 1 2 3] [--seconds 270] [--grace 0]
"""

import argparse
import json

from benchmarks.support import hardware, sandbox
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.churn.figures import Run, figures_of
from tests.support.churn.real import play_real
from tests.support.churn.trace import cluster_objects
from tests.support.churn.virtual import play_virtual
from tests.support.operating import samples


def play_in_a_sandbox(seed: int, seconds: float, *, market: bool, grace: float) -> Run:
    with sandbox() as cluster:
        cluster.apply(cluster_objects(enrolled=market))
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
    options = parser.parse_args()
    play = play_virtual if options.virtual else play_in_a_sandbox
    print(hardware())
    for seed in options.seeds:
        run = play(seed, options.seconds, market=not options.plain, grace=options.grace)
        print(json.dumps({"seed": seed, **figures_of(run)}), flush=True)


if __name__ == "__main__":
    main()

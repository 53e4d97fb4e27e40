"""Seeded random clusters and workloads on the real control plane; see `tests/support/messes.py`.

python -m benchmarks.messes [--first 0] [--seeds 100]
"""

import argparse
import sys
from collections import Counter

from benchmarks.support import hardware, sandbox
from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox.programs import launch
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.messes import play_contested, play_with_room
from tests.support.operating import install_enroll_policy
from tests.support.wiping import Wiper


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=100)
    arguments, totals = parser.parse_args(), Counter[str]()
    print(hardware())
    with sandbox() as cluster:
        wiper = Wiper(cluster, list(custom_resource_definitions()), [])
        servers = start_scheduler(cluster), (operator := launch(cluster, "run"))
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            for play, counted in (play_with_room, "pods ran"), (play_contested, "evictions"):
                install_enroll_policy(cluster)
                problems, count = play(cluster, operator, seed)
                totals.update({counted: count, f"{play.__name__} failed": bool(problems)})
                print(f"seed {seed}: {count} {counted}", *problems, sep="\n  ", flush=True)
                wiper.wipe()
        crashes = sum(each.process.log_path.read_text().count("Traceback") for each in servers)
    print(dict(totals), f"tracebacks: {crashes}")
    return crashes + sum(count for what, count in totals.items() if what.endswith("failed")) > 0


if __name__ == "__main__":
    sys.exit(main())

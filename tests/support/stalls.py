"""`pytest --stall` holds up one side of the cluster tests, so that a race in them shows at once.

Stalling the test shows one that waits for a state that soon passes. Stalling the programs shows
one that reads a result without waiting for it.
"""

import contextlib
import random
import time

import psutil
import pytest

from fogmarket.sandbox import Cluster
from tests.support.background import in_the_background

LONGEST_SECONDS = 1.5
WRITES = ("apply", "patch", "delete", "kubectl")
# Guards are shells. The other two would hold up the test and the programs alike.
NEVER_STALLED = {"sh", "etcd", "kube-apiserver"}


def pytest_addoption(parser):
    parser.addoption("--stall", choices=["test", "programs"], help="look for races in the tests")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    side = item.config.getoption("stall")
    if not side or not item.get_closest_marker("cluster") or item.get_closest_marker("no_stalls"):
        return (yield)
    with stalled_test() if side == "test" else stalled_programs():
        return (yield)


@contextlib.contextmanager
def stalled_test():
    def then_stall(call, chance):
        def stalling(*arguments, **options):
            result = call(*arguments, **options)
            if random.random() < chance:
                time.sleep(random.uniform(LONGEST_SECONDS / 3, LONGEST_SECONDS))
            return result

        return stalling

    with pytest.MonkeyPatch.context() as patches:
        for name, chance in (dict.fromkeys(WRITES, 0.7) | {"request": 0.03}).items():
            patches.setattr(Cluster, name, then_stall(getattr(Cluster, name), chance))
        yield


def stalled_programs():
    def stall_one_after_another(done):
        while not done.wait(0.05):
            with contextlib.suppress(psutil.NoSuchProcess):
                children = psutil.Process().children()
                if programs := [each for each in children if each.name() not in NEVER_STALLED]:
                    program = random.choice(programs)
                    program.suspend()
                    done.wait(random.uniform(0, LONGEST_SECONDS))
                    program.resume()

    return in_the_background(stall_one_after_another)

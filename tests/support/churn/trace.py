"""What five teams do to 16 unequal nodes: Jobs, autoscalers, rollouts, and a node that leaves.

Only CPU is scarce and every pod can run anywhere, so a team's share is plain arithmetic.
"""

import math
import random
from typing import NamedTuple

from fogmarket.sandbox.builders import fog_market, namespace, node

NODES = {
    f"n{index:02}": cores
    for index, cores in enumerate([4, 4, 4, 4, 6, 6, 8, 8, 8, 8, 12, 12, 16, 16, 24, 32])
}
BUDGETS = {"lab": 1, "batch": 1, "ci": 1, "shop": 2, "api": 1}
OUTSIDE = "hub"
"""A namespace that is no team's. Its pods are in no figure."""
WARM_UP_SECONDS = 20.0
MOST_OPEN_JOBS = 14
"""A team with this many unfinished Jobs submits no more, which bounds its queue."""


class Autoscaled(NamedTuple):
    cores: float
    fewest: int
    most: int


class JobStream(NamedTuple):
    mean_gap: float
    pods: tuple[int, int]
    cores: tuple[float, ...]
    work_seconds: tuple[int, int]


DEPLOYMENTS = {
    "lab/train": Autoscaled(1, 70, 70),
    "lab/big": Autoscaled(4, 4, 4),
    "shop/web": Autoscaled(1, 20, 50),
    "shop/search": Autoscaled(2, 3, 8),
    "shop/db": Autoscaled(4, 2, 2),
    "api/gateway": Autoscaled(0.5, 8, 30),
    "api/worker": Autoscaled(1, 3, 10),
}
JOB_STREAMS = {
    "batch": JobStream(5.5, (1, 6), (1, 2), (20, 90)),
    "ci": JobStream(4.0, (1, 1), (0.5, 1, 2, 2), (10, 40)),
}


class Batch(NamedTuple):
    """One Job."""

    pods: int
    cores: float
    work_seconds: float


class Step(NamedTuple):
    at: float
    verb: str
    """The method of a player that carries it out."""
    arguments: tuple


def node_of(name):
    return node(name, NODES[name], f"{4 * NODES[name]}Gi")


def cluster_objects(*, enrolled):
    teams = (namespace(team, enrolled=enrolled) for team in BUDGETS)
    return [fog_market(namespaceBudgets=BUDGETS), *teams, *map(node_of, NODES)]


def size_of(cores):
    return cores, f"{int(cores * 1024)}Mi"


def steps_of(seed, seconds):
    steps = [step for key in DEPLOYMENTS for step in _autoscaler(seed, key, seconds)]
    steps += [step for team in JOB_STREAMS for step in _submissions(seed, team, seconds)]
    chance = random.Random(f"{seed}rollouts")
    rolling = [key for key in DEPLOYMENTS if not key.startswith("lab/")]
    steps += [Step(at, "roll", (chance.choice(rolling),)) for at in range(60, int(seconds), 120)]
    chance = random.Random(f"{seed}node")
    for at in range(130, int(seconds), 600):
        name = chance.choice([name for name, cores in NODES.items() if 8 <= cores <= 16])
        steps += [Step(at, "leave", (name,)), Step(at + 70, "join", (name,))]
    return sorted(steps, key=lambda step: step.at)


def _autoscaler(seed, key, seconds):
    """It follows a noisy wave every 15 s: up at once, and down after three lower readings."""
    chance, (_, fewest, most) = random.Random(f"{seed}{key}"), DEPLOYMENTS[key]
    period, phase = chance.uniform(150, 300), chance.uniform(0, 2 * math.pi)
    offset, readings, replicas = chance.uniform(0, 15), [], None
    for at in range(0, int(seconds), 15):
        load = 0.5 + 0.5 * math.sin(phase + 2 * math.pi * at / period) + chance.gauss(0, 0.1)
        readings.append(round(fewest + (most - fewest) * min(max(load, 0), 1)))
        if replicas != (replicas := max(readings[-3:])):
            yield Step(at + offset if at else 0, "scale", (key, replicas))


def _submissions(seed, team, seconds):
    chance, stream = random.Random(f"{seed}{team}"), JOB_STREAMS[team]
    at, number = chance.expovariate(1 / stream.mean_gap), 1
    while at < seconds:
        pods, cores = chance.randint(*stream.pods), chance.choice(stream.cores)
        batch = Batch(pods, cores, chance.uniform(*stream.work_seconds))
        yield Step(at, "submit", (f"{team}/job-{number}", batch))
        at, number = at + chance.expovariate(1 / stream.mean_gap), number + 1

"""Seeded markets for tests and benchmarks, in cores, GiB and Mbit/s.

Node sizes and demand ranges are those of Nguyen, Le and Bhargava, "A Market-Based Framework for
Multi-Resource Allocation in Fog Computing".
"""

import math

import numpy as np

from fogmarket.market.model import Bools, Floats, Market

FAMILIES = ("paper", "loaded", "mixed", "local")
NODE_SIZES = (
    (8, 32, 2120),
    (4, 16, 750),
    (8, 32, 1000),
    (16, 64, 2000),
    (40, 160, 4000),
    (64, 256, 10000),
    (48, 192, 5000),
    (96, 384, 10000),
)
LEAST_DEMAND = (0.1, 0.4, 10)
MOST_DEMAND = (0.5, 2, 50)
PAPER_CAP = 600
LOCAL_FRACTION = 0.05


def paper_setting(services: int = 8, nodes: int = 40, seed: int = 0) -> Market:
    """The paper's experiment: budgets of 1 and caps of 600."""
    capacity, demand = _draw(np.random.default_rng(seed), services, nodes)
    return Market(capacity, demand, np.ones(services), np.full(services, PAPER_CAP))


def generate(family: str, services: int, nodes: int, seed: int = 0) -> Market:
    """A market in which some services reach their caps. Each family builds on the one before."""
    if family not in FAMILIES:
        raise ValueError(f"unknown family {family!r}; choose from: {', '.join(FAMILIES)}")
    if services < 1 or nodes < 1:
        raise ValueError(f"services and nodes must be at least 1, not {services} and {nodes}")
    rng = np.random.default_rng(seed)
    capacity, demand = _draw(rng, services, nodes)
    budget = np.ones(services)
    if family != "paper":
        capacity *= rng.uniform(0.6, 1, capacity.shape)
        budget = rng.integers(1, 10, services).astype(float)
    if family in ("mixed", "local"):
        demand = demand[:, None, :] * rng.uniform(1, 1.5, (services, *capacity.shape))
    alone = np.mean([(capacity / needs).min(axis=1).sum() for needs in demand])
    caps = alone / services * rng.uniform(0.4, 3, services)
    eligible = _nearest(rng, services, nodes) if family == "local" else None
    return Market(capacity, demand, budget, caps, eligible)


def _draw(rng: np.random.Generator, services: int, nodes: int) -> tuple[Floats, Floats]:
    capacity = np.array(NODE_SIZES, dtype=float)[rng.integers(len(NODE_SIZES), size=nodes)]
    return capacity, rng.uniform(LEAST_DEMAND, MOST_DEMAND, (services, len(LEAST_DEMAND)))


def _nearest(rng: np.random.Generator, services: int, nodes: int) -> Bools:
    """Scatter services and nodes over a square; each service may use the nodes nearest to it."""
    homes, sites = rng.random((services, 1, 2)), rng.random((nodes, 2))
    order = np.linalg.norm(homes - sites, axis=2).argsort(axis=1)
    eligible = np.zeros((services, nodes), dtype=bool)
    np.put_along_axis(eligible, order[:, : math.ceil(LOCAL_FRACTION * nodes)], True, axis=1)
    return eligible

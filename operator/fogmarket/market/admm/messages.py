"""What the auctioneer broadcasts and what bidders report, and their layout as flat arrays.

Goods count in parts of their capacity, and money in parts of all budgets.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fogmarket.market.model import Floats

REPORT_BOUND = 2.0**16
"""No entry of one bidder's report is further from zero."""
MOST_OF_A_NODE = 2.0
"""No bidder asks for more of a node. Above 1, so that wanting too much raises the price."""
RELAXATION = 1.5
"""How far past the bidders' wishes the anchors are pushed; 1 would be plain ADMM."""
RHO_RANGE = 1e6
"""No rho is further from 1 than this factor."""
SHARPNESS = 8
"""A sum of violations to this power stands in for their maximum, which no sum can give."""

Shape = tuple[int, ...]


class Signal(NamedTuple):
    iteration: Floats
    """How many sums the auctioneer has absorbed in this round."""
    warm: Floats
    """1 if the round continues from an earlier one."""
    money: Floats
    """All budgets, in credits."""
    prices: Floats
    shift: Floats
    """How far `prices` moved in the last iteration."""
    quoted: Floats
    """The prices that will be published if this iteration is the last."""
    scale: Floats
    """(M,): the factor on `Report.response` that keeps it well within fixed point."""

    @staticmethod
    def shapes(goods: Shape) -> list[Shape]:
        return [(), (), (), goods, goods, goods, goods[:1]]

    @classmethod
    def read(cls, flat: Floats, goods: Shape) -> "Signal":
        return cls(*_split("signal", flat, cls.shapes(goods)))


class Report(NamedTuple):
    bundle: Floats
    move: Floats
    """The bundle less the anchor's."""
    response: Floats
    """For each node, the upper triangle of how fast the anchor's bundle falls as prices rise."""
    log_rho: Floats
    """The mean logarithm of the bidder's rho, in which no measure of its demand is left."""
    violation: Floats
    """The square of the worst of the bidder's own certificate terms."""
    sharp_violation: Floats
    """The same over the tolerance, to the power of SHARPNESS."""

    @staticmethod
    def shapes(goods: Shape) -> list[Shape]:
        nodes, resources = goods
        return [goods, goods, (nodes, resources * (resources + 1) // 2), (), (), ()]

    @classmethod
    def read(cls, flat: Floats, goods: Shape) -> "Report":
        return cls(*_split("sum of reports", flat, cls.shapes(goods)))


def report_size(shape: Shape) -> int:
    """The length of a report, for a capacity of this shape."""
    return sum(map(math.prod, Report.shapes(shape)))


def signal_size(shape: Shape) -> int:
    """The length of a signal, for a capacity of this shape."""
    return sum(map(math.prod, Signal.shapes(shape)))


def flatten(message: Iterable[Floats]) -> Floats:
    return np.concatenate([part.ravel() for part in message])


def symmetric(upper: Floats, size: int) -> Floats:
    """The matrices whose upper triangles lie along the last axis."""
    rows, columns = np.triu_indices(size)
    full = np.empty((*upper.shape[:-1], size, size))
    full[..., rows, columns] = full[..., columns, rows] = upper
    return full


def _split(name: str, flat: Floats, shapes: list[Shape]) -> list[Floats]:
    flat = np.array(flat, dtype=float)
    sizes = [math.prod(shape) for shape in shapes]
    if flat.shape != (sum(sizes),):
        raise ValueError(f"the {name} must have shape ({sum(sizes)},), not {flat.shape}")
    if not np.isfinite(flat).all():
        raise ValueError(f"the {name} is not finite")
    parts, start = [], 0
    for size, shape in zip(sizes, shapes, strict=True):
        parts.append(flat[start : start + size].reshape(shape))
        start += size
    return parts

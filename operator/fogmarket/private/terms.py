"""What goes into a private round, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fogmarket.market.model import Bools, Floats

CROWD = 3
"""The fewest agents that hide each other: of two, each can subtract itself from the sum."""


@dataclass(frozen=True, eq=False)
class Offer:
    """What is for sale. Every agent is told all of it."""

    nodes: list[str]
    labels: list[Mapping[str, str]]
    resources: list[str]
    capacity: Floats
    """(M, R), in cores, bytes, bit/s and pieces; inf where a resource is unconstrained."""

    def __post_init__(self) -> None:
        shape = (len(self.nodes), len(self.resources))
        if self.capacity.shape != shape or len(self.labels) != len(self.nodes):
            raise ValueError(f"an offer needs a capacity of shape {shape}, and labels per node")
        if not (self.capacity >= 0).all():
            raise ValueError("an offer's capacity must be zero or more")

    @property
    def traded(self) -> Floats:
        """(M, R): the capacity, with 0 for what is unconstrained, which nobody bids for."""
        return np.where(np.isfinite(self.capacity), self.capacity, 0.0)


@dataclass(frozen=True, eq=False)
class Seat:
    """What is public about a private service."""

    name: str
    budget: float
    eligible: Bools
    """(M,)"""


@dataclass(frozen=True, eq=False)
class Outcome:
    bundles: dict[str, Floats]
    """(M, R) for each agent that took part to the end. With the public units, they fit."""
    public_units: Floats
    """(N, M) for the public market's services."""
    prices: Floats
    """(M, R): credits per unit of capacity."""
    residual: float
    iterations: int
    hidden: bool
    """False with too few agents to hide one."""
    dropped: dict[str, str] = field(default_factory=dict)
    """Why each agent was left out, as a phrase such as "sent a malformed message"."""


class RoundFailed(RuntimeError):
    """No agent can be blamed, and nothing of the round may be applied."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.dropped: dict[str, str] = {}


class BelowQuorum(RoundFailed):
    """Too few agents are left."""

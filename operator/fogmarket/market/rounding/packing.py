"""The sizes in which each service can take its units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fogmarket.market.model import Market

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class TeamOrder:
    """What rounding must know to be fair between teams, and to follow each team's own order."""

    team: NDArray[np.intp]
    """(N,)"""
    cost: Floats
    """(N,) what a unit counts for in its team's total; above 0."""
    rank: NDArray[np.intp]
    """(N,) within a team, a lower rank has the first call on what is left over."""
    prices: Floats
    """(M,R)"""


@dataclass(frozen=True)
class Packing:
    step: Floats
    """(N,M) units in one piece, a pod or a GPU; 0 where units are divisible."""
    whole_pods: NDArray[np.bool_]
    """(N,) whether part of a piece is useless to the service."""
    max_pods: Floats
    """(N,) the most whole pods that the service has a use for."""
    minimum: Floats
    """(N,M) the fewest units worth granting on a node."""
    fixed: Floats
    """(N,R) what the service takes on each node that it runs on, however few units it has there."""
    whole_resources: NDArray[np.bool_]
    """(R,) resources that come in pieces."""
    stays: NDArray[np.bool_] | None = None
    """(N,) the services whose pods are never moved to make room for a larger one."""
    teams: TeamOrder | None = None
    piece_sizes: Floats | None = None
    """(R,) how much of a whole resource one piece is, such as a huge page. None means 1."""

    @classmethod
    def of(
        cls,
        market: Market,
        *,
        step: ArrayLike = 0.0,
        whole_pods: ArrayLike = False,
        max_pods: ArrayLike = np.inf,
        minimum: ArrayLike = 0.0,
        fixed: ArrayLike = 0.0,
        whole_resources: ArrayLike = False,
    ) -> "Packing":
        """Each argument is broadcast to the shape of its field."""
        services, nodes = market.eligible.shape
        resources = market.capacity.shape[1]
        return cls(
            step=np.broadcast_to(np.asarray(step, float), (services, nodes)),
            whole_pods=np.broadcast_to(np.asarray(whole_pods, bool), services),
            max_pods=np.broadcast_to(np.asarray(max_pods, float), services),
            minimum=np.broadcast_to(np.asarray(minimum, float), (services, nodes)),
            fixed=np.broadcast_to(np.asarray(fixed, float), (services, resources)),
            whole_resources=np.broadcast_to(np.asarray(whole_resources, bool), resources),
        )

"""What goes into a clearing, and what comes out."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fogmarket.market.spending import Branch, Claim, claims_in

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]

ZERO_BUDGET = "zero budget"
ZERO_CAP = "zero cap"
NO_USABLE_NODE = "no usable node"


@dataclass(frozen=True, eq=False, init=False)
class Market:
    """N services that bid for R resources on M nodes. Holds read-only copies of its input."""

    capacity: Floats
    """(M, R): what each node supplies."""
    demand: Floats
    """(N, R) or (N, M, R): what one unit of each service needs."""
    budget: Floats
    """(N,)"""
    max_units: Floats
    """(N,): the caps; inf where there is none."""
    eligible: Bools
    """(N, M): where each service may run."""
    max_node_units: Floats | None
    """(N, M): the most that each service can use on each node; None where nothing limits that."""
    team: Indices | None
    """(N,): each service's team. With teams, `budget` is a service's weight inside its team."""
    team_budget: Floats | None
    """(T,)"""
    spending: tuple[Branch, ...] | None
    """(T,): the order in which each team spends; None if all go by the weights in `budget`."""

    def __init__(
        self,
        capacity: ArrayLike,
        demand: ArrayLike,
        budget: ArrayLike,
        max_units: ArrayLike | None = None,
        eligible: ArrayLike | None = None,
        max_node_units: ArrayLike | None = None,
        team: ArrayLike | None = None,
        team_budget: ArrayLike | None = None,
        spending: Sequence[Branch] | None = None,
    ) -> None:
        supply, needs = read_amounts("capacity", capacity), read_amounts("demand", demand)
        # An empty list cannot say how many resources there are, so the other argument does.
        if supply.shape == (0,):
            supply = supply.reshape(0, needs.shape[-1] if needs.ndim > 1 else 0)
        if supply.ndim != 2:
            raise ValueError(f"capacity must have shape (nodes, resources), not {supply.shape}")
        nodes, resources = supply.shape
        if needs.shape == (0,):
            needs = needs.reshape(0, resources)
        if needs.shape[1:] not in ((resources,), (nodes, resources)):
            raise ValueError(
                f"demand must have shape (services, {resources}) or "
                f"(services, {nodes}, {resources}) to match capacity, not {needs.shape}"
            )
        services = len(needs)
        caps = np.full(services, np.inf) if max_units is None else max_units
        arrays: dict[str, NDArray[Any]] = {
            "capacity": supply,
            "demand": needs,
            "budget": read_amounts("budget", budget, (services,)),
            "max_units": read_amounts("max_units", caps, (services,), allow_inf=True),
            "eligible": _read_eligible(eligible, (services, nodes)),
        }
        for name in ("max_node_units", "team", "team_budget"):
            object.__setattr__(self, name, None)
        object.__setattr__(self, "spending", None if spending is None else tuple(spending))
        if team is not None or team_budget is not None or spending is not None:
            arrays |= _read_teams(team, team_budget, self.spending, services)
        if max_node_units is not None:
            arrays["max_node_units"] = read_amounts(
                "max_node_units", max_node_units, (services, nodes), allow_inf=True
            )
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        self._refuse_empty_demand()

    def _refuse_empty_demand(self) -> None:
        empty = self.eligible & ~self._demand_by_node.any(axis=2)
        if empty.any():
            service, node = np.argwhere(empty)[0]
            raise ValueError(f"demand of service {service} is all zero on eligible node {node}")

    @property
    def _demand_by_node(self) -> Floats:
        """A view of shape (N, M, R) or (N, 1, R)."""
        return self.demand if self.demand.ndim == 3 else self.demand[:, None, :]

    @cached_property
    def _demand_by_resource(self) -> Floats:
        """(R, N, M): a copy in which pricing every pair is several times quicker."""
        return np.ascontiguousarray(np.moveaxis(self.demand, 2, 0))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of services, nodes and resources."""
        return len(self.budget), self.capacity.shape[0], self.capacity.shape[1]

    @cached_property
    def usable(self) -> Bools:
        """(N, M): eligible, and the node has some of everything that the service needs."""
        usable = self.eligible.copy()
        for resource in np.flatnonzero((self.capacity == 0).any(axis=0)):
            usable &= (self._demand_by_node[:, :, resource] == 0) | (self.capacity[:, resource] > 0)
        if self.max_node_units is not None:
            usable &= self.max_node_units > 0
        usable.flags.writeable = False
        return usable

    @cached_property
    def idle_reasons(self) -> tuple[str, ...]:
        """For each service, why it can buy nothing; empty if it can."""
        no_budget = self.budget == 0
        if self.team is not None and self.team_budget is not None:
            no_budget |= (self.team_budget[self.team] == 0) & ~self.committed
        causes = [no_budget, self.max_units == 0, ~self.usable.any(axis=1)]
        return tuple(np.select(causes, [ZERO_BUDGET, ZERO_CAP, NO_USABLE_NODE], "").tolist())

    def same_as(self, other: "Market") -> bool:
        arrays = (each.name for each in fields(self) if each.name != "spending")
        return self.spending == other.spending and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays
        )

    @cached_property
    def spending_trees(self) -> tuple[Branch, ...]:
        """(T,): `spending`, or else one claim for each service at its weight."""
        if self.spending is not None or self.team is None or self.team_budget is None:
            return self.spending or ()
        claims: list[list[Claim]] = [[] for _ in self.team_budget]
        for service, team in enumerate(self.team.tolist()):
            claims[team].append(Claim(service, weight=float(self.budget[service])))
        return tuple(Branch(tuple(each)) for each in claims)

    @cached_property
    def committed(self) -> Bools:
        """(N,): the services with a claim that is bought whatever it costs."""
        found = np.zeros(len(self.budget), dtype=bool)
        found[
            [
                c.service
                for t in self.spending or ()
                for c in claims_in(t)
                if c.committed or c.guaranteed
            ]
        ] = True
        return found

    def with_budgets(self, budget: ArrayLike) -> "Market":
        """The same market without teams, in which each service has this budget of its own."""
        # The arrays are read-only, so the copy shares them, and what is known of them.
        flat = copy(self)
        for name in ("idle_reasons", "spending_trees", "committed"):
            vars(flat).pop(name, None)
        credits = read_amounts("budget", budget, self.budget.shape)
        credits.flags.writeable = False
        vars(flat).update(budget=credits, team=None, team_budget=None, spending=None)
        return flat

    def demand_at(self, services: ArrayLike, nodes: ArrayLike) -> Floats:
        """(K, R): what one unit needs in each of K (service, node) pairs."""
        rows, columns = np.broadcast_arrays(
            np.asarray(services, dtype=np.intp), np.asarray(nodes, dtype=np.intp)
        )
        needs: Floats = (
            self.demand.take(rows, axis=0) if self.demand.ndim == 2 else self.demand[rows, columns]
        )
        return needs

    def usage(self, units: ArrayLike) -> Floats:
        """(M, R): the resources that (N, M) units take up."""
        units = np.asarray(units, dtype=float)
        if self.demand.ndim == 2:
            return np.asarray(units.T @ self.demand)
        service, node = np.divmod(np.flatnonzero(units != 0), max(units.shape[1], 1))
        used = np.zeros_like(self.capacity)
        for resource, needs in enumerate(self.demand[service, node].T):
            used[:, resource] = np.bincount(node, needs * units[service, node], len(used))
        return used

    def unit_costs_of(self, service: int, prices: Floats) -> Floats:
        """(M,): one row of `unit_costs`."""
        demand = self.demand[service]
        return np.asarray(
            prices @ demand if demand.ndim == 1 else np.einsum("mr,mr->m", demand, prices)
        )

    def unit_costs(self, prices: ArrayLike) -> Floats:
        """(N, M): what one unit costs at (M, R) prices, whether or not the node is usable."""
        prices = np.asarray(prices, dtype=float)
        if self.demand.ndim == 2:
            return np.asarray(self.demand @ prices.T)
        costs: Floats = np.einsum("rj,rij->ij", prices.T.copy(), self._demand_by_resource)
        return costs


class Iteration(NamedTuple):
    """One step of the solver "admm"."""

    utilities: Floats
    """(N,): the units that each service asked for."""
    residual: float
    """The estimate of the certificate."""
    primal: float
    """The most by which a good is overfilled, or a priced one unsold."""
    dual: float
    """The most by which a service is unsatisfied, overpays or still moves."""
    rho: float


@dataclass(frozen=True, eq=False)
class Result:
    """A checked answer: an equilibrium, or the allocation of a scheme without prices."""

    units: Floats
    """(N, M): within capacity and caps exactly."""
    prices: Floats
    """(M, R): credits per unit of capacity."""
    residual: float
    solver: str
    scheme: str
    seconds: float
    reasons: tuple[str, ...]
    """For each service, why it got nothing; empty if it took part."""
    fell_back: bool = False
    """Whether the native solver failed, so that "auto" had to use cvxpy."""
    priced: bool = True
    """False if the scheme sets no prices; they are then zeros."""
    bought: Floats | None = None
    """(N, M): for `eg` and `prop`, the units before they were cut down to the caps."""
    trace: tuple[Iteration, ...] = ()
    """Each iteration of the solver "admm"; empty for the others."""
    budgets: Floats | None = None
    """(N,): with teams, the services' own budgets at which `residual` was measured."""
    team_gap: float = 0.0
    """How far a team is from spending its budget, in its order, as a part of that budget."""

    @property
    def iterations(self) -> int:
        return len(self.trace)

    @property
    def total_units(self) -> Floats:
        """(N,): each service's units over all nodes."""
        totals: Floats = self.units.sum(axis=1)
        return totals


class Previous(NamedTuple):
    """What to stay near. Neither part has to be feasible or exact."""

    units: Floats
    """(N, M): what runs now."""
    prices: Floats | None = None
    """(M, R): the prices last published."""


class SolveError(RuntimeError):
    """No answer passed the certificate. `residual` is the best seen, or inf."""

    def __init__(self, message: str, residual: float = math.inf) -> None:
        super().__init__(message)
        self.residual = residual


def read_amounts(
    name: str, values: ArrayLike, shape: tuple[int, ...] | None = None, *, allow_inf: bool = False
) -> Floats:
    """Copy an argument into an array of non-negative numbers, or say what is wrong with it."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("got complex ones")
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if shape is not None:
        if array.shape == (0,) and 0 in shape:
            array = array.reshape(shape)
        if array.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    valid = array >= 0 if allow_inf else (array >= 0) & np.isfinite(array)
    if not valid.all():
        index = np.argwhere(~valid)[0].tolist()
        wanted = "zero or more" if allow_inf else "finite and zero or more"
        raise ValueError(f"{name}{index or ''} must be {wanted}, not {array[tuple(index)]}")
    return array


def _read_eligible(eligible: ArrayLike | None, shape: tuple[int, int]) -> Bools:
    if eligible is None:
        return np.ones(shape, dtype=bool)
    flags = read_amounts("eligible", eligible, shape)
    if ((flags != 0) & (flags != 1)).any():
        raise ValueError("eligible must hold only true and false")
    return flags.astype(bool)


def _read_teams(
    team: ArrayLike | None,
    team_budget: ArrayLike | None,
    spending: tuple[Branch, ...] | None,
    services: int,
) -> dict[str, NDArray[Any]]:
    if team is None or team_budget is None:
        raise ValueError("team and team_budget go together, and spending needs both")
    credits, numbers = (
        read_amounts("team_budget", team_budget),
        read_amounts("team", team, (services,)),
    )
    if credits.ndim != 1:
        raise ValueError(f"team_budget must have shape (teams,), not {credits.shape}")
    for index in np.flatnonzero((numbers % 1 != 0) | (numbers >= len(credits)))[:1]:
        raise ValueError(f"team[{index}] must be an index into team_budget, not {numbers[index]:g}")
    if spending is not None and len(spending) != len(credits):
        raise ValueError(f"spending must have {len(credits)} trees, one for each team")
    for index, tree in enumerate(spending or ()):
        for claim in claims_in(tree):
            if not (0 <= claim.service < services and numbers[claim.service] == index):
                raise ValueError(
                    f"spending[{index}] claims {claim.service}, which is not its service"
                )
            if not (claim.units >= 0 and 0 <= claim.weight < math.inf) or (
                (claim.committed or claim.guaranteed) and claim.units == math.inf
            ):
                raise ValueError(f"spending[{index}] has a claim out of range: {claim}")
    return {"team": numbers.astype(np.intp), "team_budget": credits}

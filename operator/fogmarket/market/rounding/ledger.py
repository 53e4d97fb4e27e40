"""Grants in the making, with the room that they leave on each node."""

import numpy as np
from numpy.typing import NDArray

from fogmarket.market.model import Market
from fogmarket.market.rounding.packing import Floats, Packing

Indices = NDArray[np.intp]

FLOAT_NOISE = 2e-13
"""Relative to a node's supply; well under a byte of a terabyte."""
PIECE_NOISE = 1e-9
_DIGITS = 6


class Ledger:
    def __init__(self, market: Market, packing: Packing, exact: Floats) -> None:
        self.market, self.packing, self.exact = market, packing, exact
        self.share: Floats = exact.sum(axis=1)
        self.units: Floats = np.zeros_like(exact)
        self.total: Floats = np.zeros_like(self.share)
        self.pods: Floats = np.zeros_like(self.share)
        self.free: Floats = market.capacity * (1 + FLOAT_NOISE)
        largest = exact.argmax(axis=1)
        everyone = np.arange(len(exact))
        self.piece: Floats = packing.step[everyone, largest]
        """(N,) the units in one piece on the service's main node; 0 if it is divisible."""
        sizes = packing.piece_sizes
        self._piece_sizes = np.ones(len(packing.whole_resources)) if sizes is None else sizes
        self.largest: Floats = exact[everyone, largest]
        # Divisible grants are short decimals, so that they read back from a status unchanged.
        magnitude = np.floor(np.log10(np.where(self.largest > 0, self.largest, 1.0)))
        powers = (_DIGITS - 1 - magnitude).astype(int).tolist()
        self._grains_per_unit = np.array([float(f"1e{power}") for power in powers])
        self.grain: Floats = 1 / self._grains_per_unit

    def footprint(self, services: Indices | int, nodes: Indices, units: Floats) -> Floats:
        """(K,R) what these grants take from their nodes."""
        needed = self.demand(services, nodes) * units[:, None]
        whole = self.packing.whole_resources
        if whole.any():
            sizes = self._piece_sizes[whole]
            needed[:, whole] = np.ceil(needed[:, whole] / sizes - PIECE_NOISE) * sizes
        footprint: Floats = (needed + self.packing.fixed[services]) * (units > 0)[:, None]
        return footprint

    def demand(self, services: Indices | int, nodes: Indices) -> Floats:
        demand = self.market.demand
        return demand[services] if demand.ndim == 2 else demand[services, nodes]

    def load(self, units: Floats) -> None:
        """Start from these grants, which may overfill nodes."""
        self.units = units
        self.total = units.sum(axis=1)
        services, nodes = np.nonzero(units)
        granted, step = units[services, nodes], self.packing.step[services, nodes]
        pods = np.divide(granted, step, out=np.zeros_like(granted), where=step > 0)
        self.pods = np.bincount(services, np.round(pods), len(units)).astype(float)
        self.free = self.market.capacity * (1 + FLOAT_NOISE)
        np.subtract.at(self.free, nodes, self.footprint(services, nodes, granted))

    def grant(self, service: int, node: int, units: float) -> None:
        before = self.units[service, node]
        old, new = self.footprint(service, np.array([node, node]), np.array([before, units]))
        self.free[node] += old - new
        self.units[service, node] = units
        self.total[service] += units - before
        if self.packing.whole_pods[service]:
            self.pods[service] += round((units - before) / self.packing.step[service, node])

    def most_that_fits(self, service: int, nodes: Indices) -> Floats:
        """The largest grant that each node has room for, the service's present one included."""
        held, free = self.units[service].take(nodes), self.free.take(nodes, axis=0)
        own = np.flatnonzero(held)
        free[own] += self.footprint(service, nodes[own], held[own])
        demand, most = self.demand(service, nodes), np.full(len(nodes), np.inf)
        for resource, fixed in enumerate(self.packing.fixed[service].tolist()):
            room, need = free[:, resource] - fixed, demand[..., resource]
            if self.packing.whole_resources[resource]:
                size = self._piece_sizes[resource]
                room = np.floor(room / size + PIECE_NOISE) * size
            if fixed:
                most[room < 0] = 0.0
            most = np.minimum(most, np.divide(room, need, out=most.copy(), where=need > 0))
        np.maximum(most, 0.0, out=most)
        if self.market.max_node_units is not None:
            most = np.minimum(most, self.market.max_node_units[service, nodes] * (1 + 1e-15))
        return most

    def usable(self, services: Indices | int, nodes: Indices | int, units: Floats) -> Floats:
        """The most of `units` that the service can put to use."""
        packing = self.packing
        whole_pods, scale = packing.whole_pods[services], self._grains_per_unit[services]
        step = np.where(whole_pods, packing.step[services, nodes], 1.0)
        kept = np.where(
            whole_pods,
            np.floor(units / step * (1 + 1e-15)) * step,
            np.floor(units * scale * (1 + 1e-15)) / scale,
        )
        enough = kept >= packing.minimum[services, nodes] * (1 - PIECE_NOISE)
        return np.where(enough, kept, 0.0)

    def shrink(self, service: int, node: int, units: float) -> None:
        self.grant(service, node, float(self.usable(service, node, np.array(max(units, 0.0)))))

    def below_cap(self, service: int) -> float:
        """The units that the service could still take."""
        if self.pods[service] >= self.packing.max_pods[service]:
            return 0.0
        return float(self.market.max_units[service] * (1 + PIECE_NOISE) - self.total[service])

    def standing(self, service: int, pieces: float) -> float:
        """Granted over exact, were the service to have `pieces` more. Lowest is served first.

        Half a piece ahead is the Sainte-Lague rule, which favours neither large nor small shares.
        """
        granted = self.total[service] + pieces * self.piece[service]
        return float(granted / self.share[service]) if self.share[service] > 0 else np.inf

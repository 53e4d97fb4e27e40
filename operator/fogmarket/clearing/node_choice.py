"""Choosing the nodes of new places, among those that leave every service's total as it is.

The equilibrium says how much each gets, but like nodes are all the same to it. So each new place
is tried on other nodes, whose pods in turn get back the room that it leaves. It goes where the
fewest and least valuable pods are evicted, and then where its own pods would rather be. A place
that is already published never moves, since someone may have been evicted for it.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from fogmarket.clearing.auction import Auction
from fogmarket.market.rounding.ledger import Ledger
from fogmarket.market.rounding.staying import change_pods, has_room, take_place
from fogmarket.records.constraints import ZONE, Relation
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats
from fogmarket.records.snapshot import Snapshot

_MOST_TRIES = 400
"""In one round."""
_NODES_TRIED = 4
_PREFERENCE_IN_REPLICAS = 4.0
"""A pod's strongest preference outweighs this many of its replicas on the same node."""
_NOISE = 1e-6


def choose_nodes(auction: Auction, granted: Floats, snapshot: Snapshot) -> Floats:
    settled = np.maximum(auction.granted, auction.running) * (1 + _NOISE)
    is_new = (granted > settled) & auction.packing.whole_pods[:, None]
    if not is_new.any() or granted.shape[1] < 2:
        return granted
    placing = _Placing(auction, granted, settled, snapshot)
    evicts = (auction.running > granted * (1 + _NOISE)).sum(axis=0)
    for row, node in sorted(np.argwhere(is_new).tolist(), key=lambda each: not evicts[each[1]]):
        while placing.tries > 0 and placing.is_new(row, node) and placing.improve(row, node):
            pass
    return placing.ledger.units


class _Placing:
    def __init__(
        self, auction: Auction, granted: Floats, settled: Floats, snapshot: Snapshot
    ) -> None:
        self._auction, self._settled, self._snapshot = auction, settled, snapshot
        self._running, self._step = auction.running, auction.packing.step
        self._index = auction.supply.index
        self.ledger = Ledger(auction.market, auction.packing, granted)
        self.ledger.load(granted.copy())
        self.tries = _MOST_TRIES
        self._tastes: dict[int, _Taste] = {}
        self._losses: dict[int, dict[int, list[float]]] = {}
        self._movable = np.array([b.in_whole_pods and not b.committed for b in auction.bids])

    def is_new(self, row: int, node: int) -> bool:
        return bool(self._movable[row] and self.ledger.units[row, node] > self._settled[row, node])

    def improve(self, row: int, node: int) -> bool:
        """Moves one of the row's places off the node, if another is better."""
        change_pods(self.ledger, row, node, -1)
        appeal = self._taste(row).appeal(self.ledger.units[row] / self._step[row])
        best: tuple[tuple[float, float], int, list[int]] = (0.0, -appeal[node] - _NOISE), node, []
        for other in self._nodes_to_try(row, node, appeal):
            self.tries -= 1
            guests, loss = self._make_room(row, other, node)
            if has_room(self.ledger, row, other):
                best = min(best, ((round(loss, 6), -appeal[other]), other, guests))
            self._move(guests, node, other)
        _, chosen, guests = best
        self._move(guests, chosen, node)
        change_pods(self.ledger, row, chosen, 1)
        return chosen != node

    def _nodes_to_try(self, row: int, node: int, appeal: Floats) -> list[int]:
        units, market = self.ledger.units, self._auction.market
        allowed = market.eligible[row] & (self._step[row] == self._step[row, node])
        if market.max_node_units is not None:
            allowed &= units[row] + self._step[row] <= market.max_node_units[row] * (1 + _NOISE)
        allowed[node] = False
        if not len(nodes := np.flatnonzero(allowed)):
            return []
        displaced = np.flatnonzero(self._running[:, node] > units[:, node] * (1 + _NOISE)).tolist()
        displaced = [each for each in displaced if self._movable[each]]
        needed = units[row] + self._step[row]
        is_free = np.zeros_like(allowed)
        is_free[nodes] = self.ledger.most_that_fits(row, nodes) >= needed[nodes]
        can_trade = (units[displaced] > 0).any(axis=0)
        if not displaced:
            self.tries -= 1
            can_trade = (units > self._settled)[self._movable].sum(axis=0) > (
                units[row] > self._settled[row]
            )
        cheaper = is_free & bool(displaced)
        for each in displaced:
            spared = self._loss(each, node, units[each, node] + self._step[each, node])
            for there in self._losses_of(each):
                cheaper[there] |= self._loss(each, there, units[each, there]) < spared
        better = (is_free | can_trade) & (appeal > appeal[node] + _NOISE)
        found = []
        for mask in cheaper & allowed, better & allowed:
            nodes = np.flatnonzero(mask)
            found += nodes[np.argsort(-appeal[nodes], kind="stable")][:_NODES_TRIED].tolist()
        return list(dict.fromkeys(found))

    def _make_room(self, row: int, node: int, vacated: int) -> tuple[list[int], float]:
        """Moves other rows' places to the vacated node. Returns those, and the loss that adds."""
        ledger, moved, loss = self.ledger, list[int](), 0.0
        units = ledger.units
        present = np.flatnonzero((units[:, node] > 0) & self._movable).tolist()
        for guest in sorted(
            present, key=lambda each: units[each, vacated] - self._running[each, vacated]
        ):
            alike = self._step[guest, node] == self._step[guest, vacated]
            if guest == row or not (alike and self._auction.market.eligible[guest, vacated]):
                continue
            while units[guest, node] > 0 and not has_room(ledger, row, node):
                is_empty = units[guest, node] > self._running[guest, node] * (1 + _NOISE)
                returns = units[guest, vacated] * (1 + _NOISE) < self._running[guest, vacated]
                if not (self.is_new(guest, node) if is_empty else returns):
                    break
                if not take_place(ledger, guest, vacated):
                    break
                loss += self._loss(guest, node, units[guest, node])
                loss -= self._loss(guest, vacated, units[guest, vacated])
                change_pods(ledger, guest, node, -1)
                moved.append(guest)
        # Where the node had room to spare, those that the place had displaced can simply stay.
        if not moved and (self._running[:, vacated] > units[:, vacated] * (1 + _NOISE)).any():
            loss -= 1.0
        return moved, loss

    def _move(self, guests: list[int], source: int, target: int) -> None:
        for guest in guests:
            change_pods(self.ledger, guest, source, -1)
            change_pods(self.ledger, guest, target, 1)

    def _loss(self, row: int, node: int, units: float) -> float:
        """Of the pod that has the last place in a grant of this many units."""
        losses, places = self._losses_of(row).get(node, []), round(units / self._step[row, node])
        return losses[places - 1] if 0 < places <= len(losses) else 0.0 if places else np.inf

    def _losses_of(self, row: int) -> dict[int, list[float]]:
        """What evicting each running pod would cost, by node, the most valuable first."""
        if row not in self._losses:
            bid, losses = self._auction.bids[row], defaultdict(list)
            for pod in bid.pod_set.pods if bid.pod_set else ():
                if pod.live and (node := self._index.position.get(pod.node)) in bid.running:
                    work = max(self._snapshot.now - pod.started, 0.0) * (pod.owner_kind == "Job")
                    value = (
                        0.1 * pod.ready + 0.2 * (not pod.is_replaceable) + 0.1 * work / (work + 600)
                    )
                    losses[node].append(1 + value)
            self._losses[row] = {node: sorted(each, reverse=True) for node, each in losses.items()}
        return self._losses[row]

    def _taste(self, row: int) -> "_Taste":
        if row not in self._tastes:
            pod_set = self._auction.bids[row].pod_set
            assert pod_set is not None
            self._tastes[row] = _Taste(pod_set.pods[0], self._index, self._snapshot)
        return self._tastes[row]


class _Taste:
    """How much a pod likes each node: by its preferences, and away from its own replicas."""

    def __init__(self, pod: PodRecord, index: NodeIndex, snapshot: Snapshot) -> None:
        self._pod, self._index, self._snapshot = pod, index, snapshot
        rules = *pod.constraints.rules, *(rule for _, rule in pod.constraints.preferred_pods)
        apart = (r for r in rules if r.relation is not Relation.AFFINITY)
        keys = {ZONE, *(r.topology_key for r in apart if r.is_about(pod.namespace, pod.labels))}
        self._domains = [index.domain_numbers(key) for key in sorted(keys)]

    def appeal(self, replicas: Floats) -> Floats:
        appeal = self._preferences - replicas
        for domains in self._domains:
            appeal -= 0.5 * np.bincount(domains, replicas)[domains]
        return appeal

    @cached_property
    def _preferences(self) -> Floats:
        constraints, index = self._pod.constraints, self._index
        weights = np.zeros(len(index.nodes))
        for weight, term in constraints.preferred_nodes:
            weights += weight * index.matching(term)
        for weight, rule in constraints.preferred_pods:
            draws = rule.relation is Relation.AFFINITY
            if draws or not rule.is_about(self._pod.namespace, self._pod.labels):
                pods = (p for p in self._snapshot.pods if p.node and p.live)
                there = index.named(p.node for p in pods if rule.is_about(p.namespace, p.labels))
                domains = index.domain_numbers(rule.topology_key)
                weights += (weight if draws else -weight) * np.isin(domains, domains[there])
        return weights * (_PREFERENCE_IN_REPLICAS / (np.abs(weights).max() or 1.0))

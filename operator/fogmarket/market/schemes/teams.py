"""The schemes other than `geg`, between teams. Each becomes a market without teams.

Under `prop` and `drf`, as under `geg`, what one service cannot use goes to its team's others.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.levels import Claims
from fogmarket.market.model import Floats, Market, SolveError
from fogmarket.market.schemes.checks import NEGLIGIBLE, Proof, check_team_filling
from fogmarket.market.schemes.optima import fill
from fogmarket.market.schemes.pooling import pool_nodes
from fogmarket.market.spending import Branch, Claim, divide
from fogmarket.market.values import active, dominant_shares, node_room, pooled_needs, within_limits

SOLVER_NOISE = 1e-5
TILT = 1e-6
"""This part of a team's other resources counts too, so that its dominant share always rises."""
MOST_CUTS = 200


def as_flat_market(market: Market, scheme: str) -> tuple[Market, float]:
    """Also gives the violation of the scheme's rule between teams. Raises SolveError."""
    claims = Claims(market)
    if scheme == "prop":
        return market.with_budgets(_slices(claims)), 0.0
    by_weight = np.zeros(len(market.budget))
    for tree, credits in zip(market.spending_trees, claims.credits.tolist(), strict=True):
        _by_weight(tree, credits, by_weight)
    flat = market.with_budgets(by_weight * active(market))
    if scheme != "drf":
        return flat, 0.0
    flat = market.with_budgets(active(market).astype(float))
    # A broken answer turns into NaN, which the check refuses.
    with np.errstate(all="ignore"):
        totals, proofs = _DominantFilling(claims, flat).run()
        gap = check_team_filling(market, totals, proofs)
    if not gap <= TOLERANCE:
        raise SolveError(f"drf is {gap:.2g} from equal dominant shares between teams", gap)
    return replace(flat, max_units=totals), gap


def _by_weight(tree: Branch | Claim, credits: float, budgets: Floats) -> None:
    if isinstance(tree, Claim):
        budgets[tree.service] += credits
        return
    weights = sum(child.weight for child in tree.children) or 1.0
    for child in tree.children:
        _by_weight(child, credits * child.weight / weights, budgets)


def _slices(claims: Claims) -> Floats:
    """Budgets that divide each team's slice of every node as the team would."""
    market = claims.market
    credits = np.where(claims.by_team(active(market).astype(float)) > 0, claims.credits, 0.0)
    room = node_room(market).sum(axis=1)
    per_unit = np.divide(credits.sum(), room, out=np.zeros_like(room), where=room > 0)
    spent = claims.by_service(claims.divide(per_unit)[0])
    in_all = claims.by_team(spent)[claims.team]
    return np.divide(spent * credits[claims.team], in_all, out=0 * spent, where=in_all > 0)


class _DominantFilling:
    """Raise the teams' dominant shares together. A service stops when a bottleneck holds it.

    The totals that a level asks for are known without a solver. A linear program then either
    places them, or names a bottleneck, and the level falls until that one is just full.
    """

    def __init__(self, claims: Claims, flat: Market) -> None:
        self.claims, self.flat = claims, flat
        self.room = within_limits(flat, node_room(flat))
        self.cost, self.needs = dominant_shares(flat), pooled_needs(flat)
        claims.units = np.minimum(claims.units, self.room.sum(axis=1)[claims.service])

    def run(self) -> tuple[Floats, list[Proof]]:
        claims, level, proofs = self.claims, 0.0, list[Proof]()
        stopped = np.zeros(len(self.cost), dtype=bool)
        teams = np.flatnonzero(claims.credits).tolist()
        highest = max((self._share(t, np.inf) / claims.credits[t] for t in teams), default=0.0)
        top, proof = highest, None
        for _ in range(MOST_CUTS + 2 * len(stopped)):
            units = self._units_at(top)
            if top > level and (cut := self._bottleneck(claims.by_service(units))):
                proof, supply = cut

                def excess(
                    at: float, worths: Floats = proof.worths, supply: float = supply
                ) -> float:
                    return float(worths @ claims.by_service(self._units_at(at))) - supply

                top = _root(excess, level, top)
            elif proof is None:
                return self._without_crumbs(claims.by_service(units)), proofs
            else:
                worth = proof.worths / np.where(self.cost > 0, self.cost, np.inf)
                blocked = (worth > SOLVER_NOISE * worth.max()) & ~stopped
                proofs.append(proof._replace(blocked=blocked))
                stopped |= blocked
                claims.units = np.where(blocked[claims.service], units, claims.units)
                level, top, proof = top, highest, None
        raise SolveError("progressive filling between teams did not end")

    def _bought(self, team: int, credits: float) -> Floats:
        """The units of each of a team's claims, when a unit costs its dominant share."""
        part = slice(*self.claims.starts[team : team + 2])
        cost, units = self.cost[self.claims.service[part]], self.claims.units[part]
        if credits == np.inf:
            return units
        found = divide(self.claims.market.spending_trees[team], credits, (cost * units).tolist())
        return np.divide([spent for spent, _ in found], cost, out=0 * cost, where=cost > 0)

    def _share(self, team: int, credits: float) -> float:
        services = self.claims.service[slice(*self.claims.starts[team : team + 2])]
        used = self._bought(team, credits) @ self.needs[services]
        return float(used.max(initial=0.0) + TILT * used.sum())

    def _units_at(self, level: float) -> Floats:
        parts = [np.zeros(0)]
        for team, budget in enumerate(self.claims.credits.tolist()):
            parts.append(self._bought(team, self._credits_for(team, level * budget)))
        return np.concatenate(parts)

    def _credits_for(self, team: int, share: float) -> float:
        if self._share(team, np.inf) <= share * (1 + 1e-12):
            return np.inf
        return _root(lambda x: self._share(team, x) - share, 0.0, 2 * self.needs.shape[1] * share)

    def _without_crumbs(self, totals: Floats) -> Floats:
        """A linear program would take what they need of a node for nothing."""
        return np.where(totals > NEGLIGIBLE * self.room.sum(axis=1), totals, 0.0)

    def _bottleneck(self, totals: Floats) -> tuple[Proof, float] | None:
        """What a unit of each service is worth to a bottleneck, and how much of that there is."""
        totals = self._without_crumbs(totals)
        market = replace(self.flat, max_units=totals)
        if not active(market).any():
            return None
        pooled = pool_nodes(market)
        units, proofs = fill(market if pooled is None else pooled.market, totals)
        if not proofs or (units.sum(axis=1) >= totals * (1 - SOLVER_NOISE)).all():
            return None
        prices = proofs[0].prices if pooled is None else proofs[0].prices[pooled.group]
        costs = self.flat.unit_costs(prices)
        cheapest = costs.min(axis=1, where=self.room > 0, initial=np.inf)
        worths = np.maximum(proofs[0].worths, np.where(np.isfinite(cheapest), cheapest, 0.0))
        rents = (np.maximum(worths[:, None] - costs, 0.0) * self.room).sum()
        return Proof(worths, prices, worths > 0), float((prices * market.capacity).sum() + rents)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return float(brentq(rising, low, high, xtol=1e-300, rtol=1e-12, maxiter=500))

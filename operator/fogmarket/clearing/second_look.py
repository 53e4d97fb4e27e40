"""What only prices can settle, decided once a round from the first equilibrium.

Left inside the search, these choices could go round in circles: a pod can look affordable while
it is out of the market, and too dear once it is in.

- A pod that its team can pay only part of is passed over. It moves to the end of the team's order,
  so that its credits go to pods that they can buy.
- A workload's only pod may leave its node if staying costs its team much more than moving.
- Pods that wait for a device and get no part of one do not raise its price. Otherwise a team that
  only lengthens its queue would pay for that with its other running pods.
- Stray pods that are nearly paid for are kept whole, as no smaller ones would take their place.
"""

from dataclasses import replace

import numpy as np

from fogmarket.clearing.auction import Auction
from fogmarket.market.levels import Claims, unit_costs
from fogmarket.market.model import Market, Result
from fogmarket.market.rounding.seating import PAID_NOISE
from fogmarket.market.spending import Branch, Claim
from fogmarket.market.values import needs_by_node
from fogmarket.records.resources import Floats

NOTICEABLE = 0.05
"""Credits that are less than this part of a team's budget are left to rounding."""
_MUCH_DEARER = 1.5
_NEARLY_PAID = 0.9
_MOST_PASSED_OVER = 50


def second_look(auction: Auction, result: Result) -> Market | None:
    """The market to solve instead, or None if this one stands."""
    market = auction.market
    if not result.priced or not result.prices.any():
        return None
    costs = market.unit_costs(result.prices)
    per_unit = unit_costs(market, result.units, result.prices).average
    credits = market.budget if market.team_budget is None else market.team_budget[market.team]
    eligible = market.eligible.copy()
    for row, bid in enumerate(auction.bids):
        if bid.could_move_to is not None:
            elsewhere = costs[row].min(where=bid.could_move_to, initial=np.inf)
            dear = per_unit[row] > _MUCH_DEARER * elsewhere
            if dear and (per_unit[row] - elsewhere) * bid.cap > NOTICEABLE * credits[row]:
                eligible[row], per_unit[row] = bid.could_move_to, elsewhere
    spending = market.spending and _reordered(auction, per_unit)
    if spending == market.spending and np.array_equal(eligible, market.eligible):
        return None
    return replace(market, eligible=eligible, spending=spending)


def without_idle_bids(auction: Auction, result: Result) -> Market | None:
    """The market in which such pods do not bid, or None if there are none."""
    market, units = auction.market, result.total_units
    if market.team is None or not (units.size and result.prices.any()):
        return None
    running, noise = auction.running.sum(axis=1), PAID_NOISE * auction.packing.step.max(axis=1)
    is_short = auction.packing.whole_pods & (units < market.max_units - noise)
    stays_as_it_is = (abs(units - running) <= noise) | (units >= market.max_units * (1 - 1e-6))
    caps = market.max_units.copy()
    for resource in np.flatnonzero(result.prices.any(axis=0)):
        needs_it = needs_by_node(market)[:, :, resource].any(axis=1)
        holders = np.isin(market.team, market.team[needs_it & (running > 0)])
        if stays_as_it_is[needs_it].all() and (holders & is_short & ~needs_it).any():
            caps[needs_it & is_short] = running[needs_it & is_short]
    return None if np.array_equal(caps, market.max_units) else replace(market, max_units=caps)


def _reordered(auction: Auction, per_unit: Floats) -> tuple[Branch, ...]:
    claims = Claims(auction.market)
    team, price = claims.team[claims.service], per_unit[claims.service]
    pod = np.array([b.demand.least_step * b.in_whole_pods for b in auction.bids])[claims.service]
    stray = np.array([bid.service.is_stray for bid in auction.bids])[claims.service]
    asked, kept_whole = claims.units.copy(), np.zeros(len(pod), dtype=bool)
    for _ in range(_MOST_PASSED_OVER):
        bought = np.divide(
            claims.divide(per_unit)[0], price, out=claims.units.copy(), where=price > 0
        )
        short = bought < claims.units * (1 - 1e-9)
        paid = claims.by_service(bought) / np.maximum(claims.by_service(claims.units), 1e-300)
        kept_whole |= stray & short & (paid[claims.service] >= _NEARLY_PAID)
        whole = pod * np.floor(np.divide(bought, pod, out=0 * pod, where=pod > 0) + PAID_NOISE)
        wasted = np.where(short & (pod > 0) & ~kept_whole, (bought - whole) * price, 0.0)
        cheapest = np.full(len(claims.credits), np.inf)
        np.minimum.at(cheapest, team[short], (pod * price)[short])
        passed = (wasted > NOTICEABLE * claims.credits[team]) & (
            pod * price > 1.01 * cheapest[team]
        )
        if not passed.any():
            break
        # One for each team at a time, the dearest first, as the others may then be affordable.
        dearest_last = np.flatnonzero(passed)[np.argsort((pod * price)[passed], kind="stable")]
        for index in dict(
            zip(team[dearest_last].tolist(), dearest_last.tolist(), strict=True)
        ).values():
            claims.units[index] = whole[index]
    trees = list(auction.market.spending_trees)
    for index in np.unique(team[(claims.units < asked) | kept_whole]).tolist():
        part = slice(*claims.starts[index : index + 2])
        cut = (claims.units < asked)[part].tolist()
        trees[index] = _with_claims(
            trees[index], claims.units[part].tolist(), cut, kept_whole[part].tolist()
        )
    return tuple(trees)


def _with_claims(
    tree: Branch, units: list[float], cut: list[bool], kept_whole: list[bool]
) -> Branch:
    """The tree with these units, and then what was cut from its claims."""
    changes, last = iter(zip(units, cut, kept_whole, strict=True)), list[Claim]()

    def changed(node: Branch | Claim) -> Branch | Claim:
        if isinstance(node, Branch):
            return node._replace(children=tuple(map(changed, node.children)))
        amount, was_cut, whole = next(changes)
        if was_cut:
            last.append(Claim(node.service, rank=len(last) + 1))
        return node._replace(units=amount, committed=whole)

    first = changed(tree)._replace(weight=1.0, rank=0)
    return Branch((first, *last))

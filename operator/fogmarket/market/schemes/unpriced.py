"""The schemes that set no prices: `prop`, `swm`, `mm` and `drf`."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.fitting import trim
from fogmarket.market.greedy import satiate
from fogmarket.market.model import Floats, Market, SolveError
from fogmarket.market.schemes.checks import Proof, check_filling, check_prop, check_welfare
from fogmarket.market.schemes.optima import dominant_speeds, fill, most_units
from fogmarket.market.schemes.placement import place
from fogmarket.market.schemes.pooling import pool_nodes
from fogmarket.market.schemes.truncation import truncate
from fogmarket.market.values import active, budget_shares, node_room, within_limits

logger = logging.getLogger(__name__)

SAME = 1e-6


class Allocation(NamedTuple):
    units: Floats
    residual: float
    solver: str
    bought: Floats | None = None


def allocate(market: Market, scheme: str, previous: Floats | None) -> Allocation:
    """The first answer that passes the scheme's check. Some service must take part."""
    best = np.inf
    # A broken answer turns into NaN, which the checks refuse.
    with np.errstate(all="ignore"):
        answers = _prop(market, previous) if scheme == "prop" else _best(market, scheme, previous)
        for answer in answers:
            if answer.residual <= TOLERANCE:
                return answer
            best = min(best, answer.residual)
    raise SolveError(
        f"no answer for {scheme} passed its check: "
        f"the best residual was {best:.2g}, and the limit is {TOLERANCE:g}",
        best,
    )


def _prop(market: Market, previous: Floats | None) -> Iterator[Allocation]:
    bought = within_limits(market, node_room(market) * budget_shares(market)[:, None])
    units = truncate(market, bought, previous)
    yield Allocation(units, check_prop(market, units), "formula", bought)


def _best(market: Market, scheme: str, previous: Floats | None) -> Iterator[Allocation]:
    speeds = dominant_speeds(market) if scheme == "drf" else active(market).astype(float)

    def checked(units: Floats, proofs: list[Proof], solver: str = "highs") -> Allocation:
        if scheme == "swm":
            return Allocation(units, check_welfare(market, units, proofs), solver)
        return Allocation(units, check_filling(market, units, speeds, proofs), solver)

    if (plenty := satiate(market, previous)) is not None:
        yield checked(plenty, [], "greedy")
    pooled = pool_nodes(market)
    small = market if pooled is None else pooled.market
    units, proofs = most_units(small) if scheme == "swm" else fill(small, speeds)
    if pooled is not None:
        units = units[:, pooled.group] * pooled.share
        proofs = [proof._replace(prices=proof.prices[pooled.group]) for proof in proofs]
    units = trim(market, units)
    if previous is not None:
        kept = trim(market, previous * (market.usable & active(market)[:, None]))
        axis = None if scheme == "swm" else 1
        if np.allclose(kept.sum(axis=axis), units.sum(axis=axis), rtol=SAME, atol=0):
            yield checked(kept, proofs)
    if previous is not None or pooled is not None:
        try:
            yield checked(place(market, units, previous, by_sum=scheme == "swm"), proofs)
        except SolveError as error:
            logger.warning("%s keeps its first placement: %s", scheme, error)
    yield checked(units, proofs)

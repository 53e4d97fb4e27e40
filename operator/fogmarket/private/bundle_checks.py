"""Checks on the final bundles, which agents send in the clear."""

import numpy as np

from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.model import Floats
from fogmarket.private.terms import RoundFailed, Seat

# An honest bundle may be off by the tolerance in its size, and again in where it buys.
_BLAMELESS_COST = 1 + 3 * TOLERANCE
_SUM_TOLERANCE = 1e-6
_ROUNDING_MARGIN = 1 - 1e-12


def bundle_fault(bundle: Floats, seat: Seat, capacity: Floats, prices: Floats) -> str:
    if not (np.isfinite(bundle) & (bundle >= 0)).all():
        return "sent a bundle with a negative or infinite amount"
    if bundle[~seat.eligible].any():
        return "sent a bundle on a node where it is not eligible"
    if (bundle > capacity * _BLAMELESS_COST).any():
        return "sent a bundle that is larger than a node"
    cost = (bundle * prices).sum()
    if cost > seat.budget * _BLAMELESS_COST or (seat.budget == 0 and bundle.any()):
        return "sent a bundle that costs more than its budget"
    return ""


def require_consistent(used: Floats, demanded: Floats, capacity: Floats) -> None:
    if (np.abs(used - demanded) > _SUM_TOLERANCE * capacity).any():
        raise RoundFailed("the final bundles do not add up to the last masked sum")


def affordable_fraction(bundle: Floats, budget: float, prices: Floats) -> float:
    cost, limit = float((bundle * prices).sum()), budget * (1 + TOLERANCE)
    return limit / cost * _ROUNDING_MARGIN if cost > limit else 1.0


def fitting_fractions(used: Floats, capacity: Floats) -> Floats:
    """(M,): a node's resources shrink together, so that bundles keep their proportions."""
    room = capacity * _ROUNDING_MARGIN
    shares = np.divide(room, used, out=np.ones_like(used), where=used > room)
    fractions: Floats = shares.min(axis=1, initial=1.0)
    return fractions

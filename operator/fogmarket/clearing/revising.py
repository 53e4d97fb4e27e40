"""When new grants may replace the published ones.

Each pod that moves changes the bids a little: once it runs it may be held to its node, and its
siblings get other verdicts. That can change which rounding is best, and following it every time
would move pods for ever. So while the situation stays the same, grants stand until their pods have
moved, and are revised at the cost of running pods only a few times.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fogmarket.bidding.lessons import Lessons
from fogmarket.clearing.auction import Auction
from fogmarket.market.rounding.settling import mended
from fogmarket.records.resources import Floats

_MOST_REVISIONS = 2
_MOST_IF_UNUSABLE = 4
"""If a published grant has proved unusable, its pod is still due a place."""
_NEARLY = 1 - 1e-6


class Revised(NamedTuple):
    granted: Floats
    is_put_off: bool
    revisions: int


def revise_grants(
    auction: Auction,
    exact: Floats,
    rounded: Callable[[bool], Floats],
    lessons: Lessons,
    revisions: int | None,
) -> Revised:
    """`rounded(keep)` gives new grants; with `keep`, ones that only add to the published ones.

    `revisions` is how many there have been in this situation, or None if it is new.
    """
    count = revisions or 0
    is_moving = lessons.is_making_room or lessons.pods_are_starting
    if not exact.size or not (is_moving or count):
        present, all_usable = auction.granted, True
    else:
        present = mended(auction.market, exact, auction.packing, auction.granted, auction.running)
        all_usable = bool((present >= auction.granted * _NEARLY).all())
    if is_moving and all_usable and revisions is not None:
        return Revised(present, True, count)
    granted = rounded(count >= (_MOST_REVISIONS if all_usable else _MOST_IF_UNUSABLE))
    taken = granted < np.minimum(auction.running, auction.granted) * _NEARLY
    arriving = ((row, node) for row, bid in enumerate(auction.bids) for node in bid.arriving)
    if lessons.pods_are_starting and any(taken[place] for place in arriving):
        return Revised(present, True, count)
    return Revised(granted, False, count + bool(taken[auction.packing.whole_pods].any()))

"""Clear a market by ADMM, between bidders who keep their demands and an auctioneer who sees sums.

The method alternates between what each service wants near its anchor, and the nearest anchors
that fit the nodes. The second step needs only sums, and its dual values are the prices.
"""

from fogmarket.market.admm.auctioneer import Auctioneer, ImplausibleSum, NotConverged, Progress
from fogmarket.market.admm.bidder import Bidder
from fogmarket.market.admm.messages import REPORT_BOUND, report_size, signal_size

__all__ = [
    "REPORT_BOUND",
    "Auctioneer",
    "Bidder",
    "ImplausibleSum",
    "NotConverged",
    "Progress",
    "report_size",
    "signal_size",
]

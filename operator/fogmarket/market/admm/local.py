"""Run the bidders and the auctioneer in one process."""

from dataclasses import dataclass

import numpy as np

from fogmarket.market.admm.auctioneer import Auctioneer
from fogmarket.market.admm.bidder import Bidder
from fogmarket.market.certificate import TOLERANCE, certify
from fogmarket.market.fitting import trim
from fogmarket.market.model import Iteration, Market, Result, SolveError


@dataclass(frozen=True, eq=False)
class AuctionResult(Result):
    """A result that keeps its participants, for the next auction to start from."""

    auctioneer: Auctioneer | None = None
    bidders: tuple[Bidder, ...] = ()


def bidders_of(market: Market, earlier: tuple[Bidder, ...] = ()) -> tuple[Bidder, ...]:
    limits = market.max_node_units
    return tuple(
        Bidder(
            market.capacity,
            market.demand[service],
            market.budget[service],
            market.max_units[service],
            market.eligible[service],
            None if limits is None else limits[service],
            earlier[service] if earlier else None,
        )
        for service in range(market.shape[0])
    )


def auction(market: Market, previous: Result | None) -> Result:
    """The certified equilibrium, from a warm start if `previous` was an auction too."""
    earlier = previous if isinstance(previous, AuctionResult) else None
    auctioneer = Auctioneer(market.capacity, market.budget, earlier.auctioneer if earlier else None)
    bidders = bidders_of(market, earlier.bidders if earlier else ())
    trace = []
    while not auctioneer.done:
        signal = auctioneer.signal
        auctioneer.absorb(np.sum([bidder.step(signal) for bidder in bidders], axis=0))
        utilities = np.array([bidder.units.sum() for bidder in bidders])
        trace.append(Iteration(utilities, *auctioneer.trace[-1]))
    units, prices = trim(market, np.array([bidder.units for bidder in bidders])), auctioneer.prices
    residual = certify(market, units, prices).residual
    if residual > TOLERANCE:
        raise SolveError(
            f"the answer from admm failed the certificate: "
            f"the residual was {residual:.2g}, and the limit is {TOLERANCE:g}",
            residual,
        )
    return AuctionResult(
        units, prices, residual, "admm", "geg", 0.0, market.idle_reasons,
        trace=tuple(trace), auctioneer=auctioneer, bidders=bidders,
    )  # fmt: skip

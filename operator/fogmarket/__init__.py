"""Share unequal nodes between services by market equilibrium."""

from fogmarket.market.certificate import Certificate, certify
from fogmarket.market.clearing import solve
from fogmarket.market.fairness import Fairness, measure, measure_units
from fogmarket.market.model import Market, Previous, Result, SolveError
from fogmarket.market.spending import Branch, Claim

__all__ = [
    "Branch",
    "Certificate",
    "Claim",
    "Fairness",
    "Market",
    "Previous",
    "Result",
    "SolveError",
    "certify",
    "measure",
    "measure_units",
    "solve",
]

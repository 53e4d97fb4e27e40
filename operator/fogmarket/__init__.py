"""Share unequal nodes between services by market equilibrium."""

from fogmarket.market.certificate import Certificate, certify
from fogmarket.market.clearing import solve
from fogmarket.market.fairness import Fairness, measure, measure_units
from fogmarket.market.model import Market, Previous, Result, SolveError

__all__ = [
    "Certificate",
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

"""Services with latency radii on Melbourne's base stations (EUA; Lai et al., ICSOC 2018).

Only the sites' coordinates are real. Node sizes, demands, budgets and caps are those of the
generated `loaded` family. Each service's home is a random site, its radius is drawn uniformly, and
distance stands in for latency.
"""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from fogmarket import Market
from fogmarket.market.families import generate
from fogmarket.market.model import Floats

CENTRE = "site-optus-melbCBD.csv"
METRO = "site-optus-melbmetro-derived.csv"
EARTH_RADIUS_KM = 6371


def read_sites(path: Path) -> Floats:
    """(M, 2): kilometres north and east, on a flat map, which is accurate enough for one city."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        degrees = [
            [float(row["LATITUDE"]), float(row["LONGITUDE"])] for row in csv.DictReader(file)
        ]
    angles = np.radians(degrees)
    middle = angles.mean(axis=0)
    sites: Floats = (angles - middle) * [1, np.cos(middle[0])] * EARTH_RADIUS_KM
    return sites


def radius_market(sites: Floats, services: int, radii_km: tuple[float, float], seed: int) -> Market:
    # A stream of its own, or homes would be correlated with the node sizes of the same seed.
    rng = np.random.default_rng([seed, 1])
    homes = sites[rng.integers(len(sites), size=services)]
    distance = np.linalg.norm(homes[:, None, :] - sites, axis=2)
    eligible = distance <= rng.uniform(*radii_km, (services, 1))
    return replace(generate("loaded", services, len(sites), seed), eligible=eligible)

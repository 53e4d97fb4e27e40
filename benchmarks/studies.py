"""GEG against DRF and a proportional split, on Alibaba's trace and on Melbourne's base stations.

python -m benchmarks.studies FOLDER [--seeds 5] [--only openb|melbourne]
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import melbourne
from benchmarks.openb import openb_market
from benchmarks.paper import TOLERANCE, clear
from fogmarket import Fairness, Market

SCHEMES = ("geg", "drf", "prop")
THINNINGS = (1, 2, 4)
AREAS = (
    ("Centre", melbourne.CENTRE, 40, (0.15, 0.6)),
    ("Metro", melbourne.METRO, 100, (1.0, 10.0)),
)

Case = tuple[str, list[Market]]


def _ahead(one: Fairness, other: Fairness) -> int:
    return int(np.sum(one.units > other.units * (1 + TOLERANCE)))


# Each is a format, and a score of one scheme given the fairness of all schemes.
COLUMNS: dict[str, tuple[str, Callable[[Fairness, dict[str, Fairness]], float]]] = {
    "Units served": (",.0f", lambda own, _: own.total_units),
    "Worst-off, %": (".1f", lambda own, _: 100 * own.proportionality_ratios.min()),
    "Envy-free index": (".2f", lambda own, _: own.envy_free),
    "Sharing incentive": (".2f", lambda own, _: own.sharing_incentive),
    "Services above `drf`": (".0f", lambda own, every: _ahead(own, every["drf"])),
    "Below `drf`": (".0f", lambda own, every: _ahead(every["drf"], own)),
}


def openb_cases(folder: Path, seeds: int) -> Iterator[Case]:
    """The trace has nothing random. The whole cluster nearly holds it, so it is also thinned."""
    for every in THINNINGS:
        market = openb_market(folder / "openb", every)
        yield ("Whole" if every == 1 else f"1 node in {every}"), [market]


def melbourne_cases(folder: Path, seeds: int) -> Iterator[Case]:
    for name, file, services, radii in AREAS:
        sites = melbourne.read_sites(folder / "eua" / file)
        yield name, [melbourne.radius_market(sites, services, radii, seed) for seed in range(seeds)]


STUDIES = {"openb": openb_cases, "melbourne": melbourne_cases}


def summarise(values: Sequence[float], style: str) -> str:
    """The mean, and the range if the seeds differ."""
    mean, low, high = (format(pick(values), style) for pick in (np.mean, np.min, np.max))
    return mean if low == high else f"{mean} ({low} to {high})"


def rows(name: str, markets: Sequence[Market]) -> Iterator[str]:
    runs = [{scheme: clear(market, scheme).fairness for scheme in SCHEMES} for market in markets]
    services, nodes, _ = markets[0].shape
    label = f"{name}, {services} x {nodes}"
    for scheme in SCHEMES:
        cells = [
            summarise([score(run[scheme], run) for run in runs], style)
            for style, score in COLUMNS.values()
        ]
        yield f"| {label} | `{scheme}` | {' | '.join(cells)} |"
        label = ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds openb/ and eua/")
    parser.add_argument("--seeds", type=int, default=5, help="for each area of Melbourne")
    parser.add_argument("--only", choices=STUDIES)
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error(f"--seeds must be at least 1, not {options.seeds}")
    for study in [options.only] if options.only else STUDIES:
        try:
            cases = list(STUDIES[study](options.folder, options.seeds))
        except KeyError as error:
            parser.error(f"{study} in {options.folder}: a file lacks the column {error}")
        except (OSError, ValueError) as error:
            parser.error(f"{study} in {options.folder}: {error}")
        print(f"\n{study}\n\n| Services x nodes | Scheme | {' | '.join(COLUMNS)} |")
        print("| --- " * (len(COLUMNS) + 2) + "|")
        for case in cases:
            print(*rows(*case), sep="\n", flush=True)


if __name__ == "__main__":
    main()

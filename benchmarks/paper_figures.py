"""Draw the figures of Nguyen, Le and Bhargava, and list where each scheme breaks a guarantee.

python -m benchmarks.paper_figures [--data mefog.json | --seed N] [--out FOLDER] [--only 3 4]
"""

import argparse
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import paper
from benchmarks.paper import NODE_COUNTS, Experiment
from fogmarket import Fairness, solve
from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.families import PAPER_CAP, paper_setting
from fogmarket.market.model import Floats

PAPER_SCHEMES = ("geg", "eg", "prop", "swm", "mm")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7")
# Hollow markers of different shapes stay visible where lines coincide.
MARKERS = ("o", "x", "s", "^", "v")

Series = Mapping[str, Floats]


def _bars(axes: Axes, series: Series) -> None:
    services, width = np.arange(1, paper.SERVICES + 1), 0.8 / len(series)
    for index, (label, values) in enumerate(series.items()):
        offset = (index - (len(series) - 1) / 2) * width
        axes.bar(services + offset, values, width, label=label, color=COLOURS[index])
    axes.set(xlabel="Service", xticks=services)


def _lines(axes: Axes, series: Series) -> None:
    for (label, values), colour, marker in zip(series.items(), COLOURS, MARKERS, strict=False):
        axes.plot(NODE_COUNTS, values, label=label, color=colour, marker=marker, fillstyle="none")
    axes.set(xlabel="Nodes", xticks=NODE_COUNTS)


def _points(axes: Axes, series: Series) -> None:
    for (label, values), colour, marker in zip(series.items(), COLOURS, MARKERS, strict=False):
        nodes = np.arange(1, len(values) + 1)
        axes.plot(nodes, values, marker, label=label, color=colour, fillstyle="none")
    axes.set(xlabel="Node", ylim=(0, 1.05))


def _by_service(experiment: Experiment, capped: bool, pick: Callable[[Fairness], Floats]) -> Series:
    return {
        scheme.upper(): pick(experiment.outcome(scheme, capped=capped).fairness)
        for scheme in PAPER_SCHEMES
    }


def _by_size(experiment: Experiment, capped: bool, pick: Callable[[Fairness], float]) -> Series:
    return {
        scheme.upper(): np.array(
            [pick(experiment.outcome(scheme, m, capped=capped).fairness) for m in NODE_COUNTS]
        )
        for scheme in PAPER_SCHEMES
    }


def _effect_of_caps(experiment: Experiment, capped: bool) -> Series:
    return {
        "GEG": experiment.outcome("geg", capped=capped).fairness.units,
        "EG, cut to the cap": experiment.outcome("eg", capped=capped).fairness.units,
        "Uncapped": experiment.outcome("geg", capped=False).fairness.units,
    }


def _effect_of_budget(experiment: Experiment, capped: bool) -> Series:
    return {
        "Equal budgets": experiment.outcome("geg", capped=capped).fairness.units,
        "Service 2's doubled": experiment.with_budget_doubled(1, capped=capped).fairness.units,
    }


def _utilisation(experiment: Experiment, capped: bool) -> Series:
    market, result, _ = experiment.outcome("geg", capped=capped)
    used = market.usage(result.units) / market.capacity
    return dict(zip(paper.RESOURCES, used.T, strict=True))


class Chart(NamedTuple):
    title: str
    quantity: str
    series: Callable[[Experiment, bool], Series]
    """The values of one panel, with or without caps."""
    plot: Callable[[Axes, Series], None]
    panels: tuple[bool, ...] = (False, True)
    """For each panel, whether services have caps."""
    guide: tuple[str, float] | None = None


FIGURES = {
    1: Chart("What caps change", "Units", _effect_of_caps, _bars, (True,), ("Cap", PAPER_CAP)),
    2: Chart(
        "Units per service",
        "Units",
        lambda experiment, capped: _by_service(experiment, capped, lambda f: f.units),
        _bars,
    ),
    3: Chart(
        "Total units",
        "Units",
        lambda experiment, capped: _by_size(experiment, capped, lambda f: f.total_units),
        _lines,
    ),
    4: Chart(
        "Envy-free index",
        "Index (1 is envy-free)",
        lambda experiment, capped: _by_size(experiment, capped, lambda f: f.envy_free),
        _lines,
    ),
    5: Chart(
        "Proportionality",
        "Part of the most it could get",
        lambda experiment, capped: _by_service(
            experiment, capped, lambda f: f.proportionality_ratios
        ),
        _bars,
        guide=("Share of budgets", 1 / paper.SERVICES),
    ),
    6: Chart("Doubling one budget under GEG", "Units", _effect_of_budget, _bars),
    7: Chart("Utilisation under GEG", "Used / capacity", _utilisation, _points, (True,)),
}


def draw(chart: Chart, experiment: Experiment, source: str) -> Figure:
    figure = Figure(figsize=(9, 3.5), dpi=90, layout="constrained")
    figure.suptitle(f"{chart.title} ({source})", parse_math=False)
    panels = figure.subplots(1, len(chart.panels), squeeze=False)[0]
    for axes, capped in zip(panels, chart.panels, strict=True):
        chart.plot(axes, chart.series(experiment, capped))
        if chart.guide:
            label, level = chart.guide
            axes.axhline(level, label=label, color="black", linestyle="--", linewidth=1)
        axes.set_title(f"Caps of {PAPER_CAP}" if capped else "No caps", fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel(chart.quantity)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


CONVERGENCE = 8
TITLES = {number: chart.title for number, chart in FIGURES.items()} | {
    CONVERGENCE: "Convergence of ADMM"
}


def draw_convergence(experiment: Experiment, source: str) -> Figure:
    trace = solve(experiment.market(), solver="admm").trace
    iterations = np.arange(1, len(trace) + 1)
    figure = Figure(figsize=(9, 3.5), dpi=90, layout="constrained")
    figure.suptitle(f"{TITLES[CONVERGENCE]} ({source})", parse_math=False)
    units, residuals = figure.subplots(1, 2)
    asked = units.plot(iterations, [step.utilities for step in trace], color=COLOURS[0])
    asked[0].set_label("Each service")
    central = experiment.outcome("geg").result.total_units
    units.plot([len(trace)] * len(central), central, "kx", label="Central answer")
    series = {"Primal": [step.primal for step in trace], "Dual": [step.dual for step in trace]}
    for (label, values), colour, marker in zip(series.items(), COLOURS[1:], MARKERS, strict=False):
        residuals.semilogy(iterations, values, label=label, color=colour, marker=marker)
    residuals.axhline(TOLERANCE, label="Tolerance", color="black", linestyle="--", linewidth=1)
    for axes, quantity in ((units, "Units"), (residuals, "Residual")):
        axes.set(xlabel="Iteration", ylabel=quantity)
        axes.locator_params(axis="x", integer=True)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def spans(counts: list[int]) -> str:
    """Node counts in short, such as "10-30, 50"."""
    runs = [list(run) for failed, run in groupby(NODE_COUNTS, counts.__contains__) if failed]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def guarantee_table(experiment: Experiment) -> Iterator[str]:
    yield f"| Scheme | {' | '.join(paper.GUARANTEES)} | Lowest envy-free index |"
    yield "| --- " * (len(paper.GUARANTEES) + 2) + "|"
    for scheme in paper.SCHEMES:
        failed = paper.failures(experiment, scheme).values()
        cells = [f"fails at {spans(counts)}" if counts else "holds" for counts in failed]
        envy = min(experiment.outcome(scheme, nodes).fairness.envy_free for nodes in NODE_COUNTS)
        yield f"| `{scheme}` | {' | '.join(cells)} | {envy:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    origin = parser.add_mutually_exclusive_group()
    origin.add_argument("--data", type=Path, help="the authors' data set, as mefog.json")
    origin.add_argument("--seed", type=int, default=0, help="of the generated market")
    parser.add_argument("--out", type=Path, default=Path("dist/figures"))
    parser.add_argument("--only", type=int, nargs="+", choices=TITLES, help="and no table")
    options = parser.parse_args()
    source = options.data.name if options.data else f"seed {options.seed}"
    try:
        if options.data:
            data = paper.read_mefog(options.data)
        else:
            data = paper_setting(paper.SERVICES, max(NODE_COUNTS), options.seed)
    except (OSError, ValueError) as error:
        parser.error(f"{source}: {error}")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out: {error}")
    experiment = Experiment(data)
    for number in options.only or TITLES:
        path = options.out / f"paper-{number}.png"
        if number == CONVERGENCE:
            draw_convergence(experiment, source).savefig(path)
        else:
            draw(FIGURES[number], experiment, source).savefig(path)
        print(f"{path}: {TITLES[number]}", flush=True)
    if not options.only:
        print("", *guarantee_table(experiment), sep="\n")


if __name__ == "__main__":
    main()

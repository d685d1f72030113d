"""The paper's three figures, and the numbers that they show."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.extras import optional
from fastroute.model.network import Network
from fastroute.native.arrays import Floats
from fastroute.simulation.experiments import HORIZONS, SIZES, Outcomes
from fastroute.store.atomic import atomic_write
from fastroute.store.csv_export import Block, write_csv

FIGURES = ("peak_load", "approximation_error", "saving")
_BLUE, _RED, _GREY = "#1f6fb2", "#c8442f", "#555555"


def write_figures(folder: Path, graph: Network, runs: Outcomes) -> None:
    """Write a PNG and a CSV file into `folder` for each of FIGURES."""
    roads = {"link": graph.links, "from": graph.nodes[graph.tail], "to": graph.nodes[graph.head]}
    peaks = _spread("equilibrium", runs.peak) | _spread("shortest_paths", runs.peak_shortest)
    errors = _spread("error", runs.error) | _spread("bound", runs.error_bound)
    horizons = np.array([*map(str, HORIZONS), "open loop"], object)
    parts: list[tuple[Block, Callable[[Any, Block], None]]] = [
        (roads | peaks, _plot_peaks),
        ({"vehicles": np.array(SIZES)} | errors, _plot_errors),
        ({"horizon": horizons} | _spread("saving", runs.linear_saving), _plot_savings),
    ]
    for name, (table, plot) in zip(FIGURES, parts, strict=True):
        write_csv(folder / f"{name}.csv", [table])
        figure = optional("matplotlib.figure", "plot").Figure((8, 4.2), layout="constrained")
        plot(figure, table)
        for ax in figure.axes:
            ax.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        with atomic_write(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=150)


def headline(runs: Outcomes) -> dict[str, Any]:
    """Return the few numbers that sum up the experiments, by name."""
    horizons = (*map(str, HORIZONS), "open_loop")
    return {
        "scenarios": len(runs.saving),
        "median_saving": float(np.median(runs.saving)),
        "median_peak": float(np.median(runs.peak.max(axis=1))),
        "median_peak_shortest_paths": float(np.median(runs.peak_shortest.max(axis=1))),
        "error_exponent": float(np.polyfit(np.log(SIZES), np.log(runs.error.mean(axis=0)), 1)[0]),
        "mean_linear_saving": dict(zip(horizons, runs.linear_saving.mean(0).tolist(), strict=True)),
    }


def _spread(name: str, values: Floats) -> Block:
    """Return columns of the scenarios' mean and median, and the range that holds 95% of them."""
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    columns = {"mean": values.mean(axis=0), "median": median, "low": low, "high": high}
    return {f"{name}_{statistic}": column for statistic, column in columns.items()}


def _plot_peaks(figure: Any, table: Block) -> None:
    ax, roads = figure.subplots(), np.arange(table["link"].size)
    for name, colour, shift in (("equilibrium", _BLUE, -0.18), ("shortest_paths", _RED, 0.18)):
        low, high = table[f"{name}_low"], table[f"{name}_high"]
        ax.bar(roads + shift, high - low, 0.34, low, color=colour, alpha=0.25)
        label = name.replace("_", " ").capitalize()
        ax.plot(roads + shift, table[f"{name}_median"], "o", color=colour, ms=4, label=label)
    ax.axhline(1, color=_GREY, lw=1, label="Limit")
    ax.axhline(0.5, color=_GREY, lw=1, ls=":", label="Capacity")
    shown = roads[:: -(-roads.size // 30)]
    ax.set_xticks(shown, table["link"][shown], parse_math=False)
    ax.set(xlabel="Road", ylabel="Peak load over limit", ylim=(-0.04, None))
    ax.set_title("Peak load per road: median, and 95% of scenarios")


def _plot_errors(figure: Any, table: Block) -> None:
    ax, sizes = figure.subplots(), table["vehicles"]
    ax.fill_between(sizes, table["error_low"], table["error_high"], color=_BLUE, alpha=0.2, lw=0)
    ax.loglog(sizes, table["error_median"], "o-", color=_BLUE, label="Drawn vehicles")
    ax.loglog(sizes, table["bound_median"], "--", color=_GREY, label="Proposition 1's bound")
    ax.set(xlabel="Vehicles per population, V", ylabel="Error in travel time (root mean square)")
    ax.set_title("Approximation error: median, and 95% of scenarios")


def _plot_savings(figure: Any, table: Block) -> None:
    """Plot the saving by horizon: its spread on the left, and its mean alone on the right.

    The scenarios differ far more than the horizons do, so the mean needs a scale of its own.
    """
    left, right = figure.subplots(1, 2)
    names = ("low", "median", "high", "mean")
    low, median, high, mean = (100 * table[f"saving_{name}"] for name in names)
    horizons = table["horizon"]
    left.bar(horizons, high - low, 0.4, low, color=_BLUE, alpha=0.2, label="95% of scenarios")
    left.plot(horizons, median, "_", color=_GREY, ms=16, label="Median")
    left.plot(horizons, mean, "o", color=_BLUE, label="Mean")
    left.set(xlabel="Horizon, T", ylabel="Saving over shortest paths (%)")
    right.plot(HORIZONS, mean[:-1], "o-", color=_BLUE)
    right.axhline(mean[-1], color=_GREY, lw=1, ls="--", label="Mean in open loop")
    right.set(xlabel="Horizon, T", ylabel="Mean saving (%)", xticks=HORIZONS)
    figure.suptitle("Receding horizon with linear latencies")

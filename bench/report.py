"""Rows as a Markdown table, as JSON and as plots."""

import json
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.jobs import Row

# The table's columns, in order, with their formats. One that no row fills is left out.
_COLUMNS = {
    **dict.fromkeys(("case", "solver", "variant", "threads", "status"), ""),
    **{"target": ".0e", "gap": ".1e", "total_cost": ",.9g", "cost_error": "+.0e"},
    **{"objective_error": "+.0e", "seconds": ".4g", "ratio": ",.4g", "setup_seconds": ".2g"},
    **{"solve_seconds": ".3g", "cold_seconds": ".3g", "speed_up": ".3g", "parts": ".3f"},
    **{"peak_mb": ",.0f", "load_crc": ""},
    **dict.fromkeys(("iterations", "populations", "links", "horizon", "priced", "variables"), ","),
    **dict.fromkeys(("vehicles", "full_links"), ","),
    **{
        "delay": ".1%",
        "memory_ratio": ".3g",
        "serial_share": ".1%",
        "share_of_optimum": ".1%",
        **dict.fromkeys(("prior_rmse", "rmse", "held_out_rmse"), ".1%"),
        "rank_shares": ".1%",
    },
    **{"rank_peaks_mb": ",.0f", "rank_wait_seconds": ".3g", "exchanges": ","},
    **{"exchanged_mb": ",.1f", "checkpoints": "", "writing_seconds": ".3g", "runs": "", "note": ""},
}


def publish(rows: list[Row], path: Path) -> str:
    """Write PATH.json and PATH.md, and return the table."""
    machine = hardware()
    names = [name for name in _COLUMNS if any(row.get(name) not in (None, "") for row in rows)]
    cells = [names] + [[_cell(row.get(name), _COLUMNS[name]) for name in names] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    table = "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in cells)
    table += f"\nHardware: {machine}\n"
    path.with_suffix(".md").write_text(table)
    path.with_suffix(".json").write_text(json.dumps([row | {"hardware": machine} for row in rows]))
    return table


def _cell(value: Any, style: str) -> str:
    if isinstance(value, list):
        return " / ".join(_cell(item, style) for item in value)
    return "" if value is None else format(value, style).replace("|", "/")


def hardware() -> str:
    from fastroute.base.memory import available_memory
    from fastroute.native.cores import usable_cores

    processor = platform.machine()
    with suppress(OSError, IndexError):
        model = Path("/proc/cpuinfo").read_text().split("model name")[1]
        processor = model.splitlines()[0].strip("\t :")
    machine = f"{processor}, {usable_cores()} cores, {available_memory() / 2**30:.0f} GiB"
    return f"{machine}, {platform.system()}, Python {platform.python_version()}"


def plot_gaps(rows: list[Row], path: Path) -> None:
    """Gap against time, a panel a case. A solver without a history has a point for each target."""
    rows = [row | {"name": f"{row['solver'].rpartition(':')[2]} {row['variant']}"} for row in rows]
    rows = [row for row in rows if row["status"] != "unconserved"] or rows  # their gap is void
    cases, names = (list(dict.fromkeys(row[key] for row in rows)) for key in ("case", "name"))
    columns = min(len(cases), 3)
    figure = _figure(-(-len(cases) // columns), columns)
    for axes, case in zip(figure.axes, cases, strict=False):
        axes.set(title=case, xlabel="seconds", ylabel="relative gap", xscale="log", yscale="log")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        for color, name in enumerate(names):
            runs = [r for r in rows if (r["case"], r["name"]) == (case, name) and "gap" in r]
            if runs := sorted(runs, key=lambda run: -run["target"]):
                points = runs[-1].get("history") or [(run["seconds"], run["gap"]) for run in runs]
                seconds, gaps = zip(*((at, max(gap, 1e-16)) for at, gap in points), strict=True)
                axes.plot(seconds, gaps, ".-", color=f"C{color}", label=name)
        if axes.lines:
            axes.legend(fontsize="small", loc="lower center")
    for axes in figure.axes[len(cases) :]:
        axes.set_axis_off()
    figure.savefig(path.with_suffix(".png"), dpi=130)


def plot_scaling(rows: list[Row], path: Path) -> None:
    """Time and memory against each size, beside a line of proportional growth."""
    sizes = list(dict.fromkeys(row["case"] for row in rows))
    figure = _figure(2, len(sizes))
    panels = [(size, cost) for cost in ("seconds", "peak_mb") for size in sizes]
    for axes, (size, cost) in zip(figure.axes, panels, strict=True):
        label = "seconds" if cost == "seconds" else "peak memory, MB"
        axes.set(xlabel=size, ylabel=label, xscale="log", yscale="log")
        points = [(r[size], r[cost]) for r in rows if r["case"] == size and r["status"] == "solved"]
        if points:
            x, y = zip(*points, strict=True)
            axes.plot(x, y, "o-", label="measured")
            axes.plot(x, [y[0] * each / x[0] for each in x], ":", c="0.5", label="proportional")
            axes.legend(fontsize="small")
    figure.savefig(path.with_suffix(".png"), dpi=130)


def _figure(rows: int, columns: int) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
    figure.subplots(rows, columns)
    return figure

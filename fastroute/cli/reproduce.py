"""Run the paper's three experiments, and write their figures and numbers."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.cli.flags import add_flags
from fastroute.cli.printing import printable
from fastroute.cli.progress import Line
from fastroute.cli.scaffold import SOLVED, print_summary


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", required=True, help="the folder to write; made if need be")
    add("--links", metavar="FILE", help="take the roads of this network (default: a seeded graph)")
    add("--seed", type=int, default=0, metavar="S", help="seed of all draws (default 0)")
    add_flags(parser, "json")


def run(args: Namespace) -> int:
    from fastroute.readers.read import read_network
    from fastroute.report.paper import headline, write_figures
    from fastroute.simulation.experiments import SCENARIOS, experiments, random_demands, ring_road
    from fastroute.simulation.vehicles import checked_seed
    from fastroute.store.csv_export import text_file

    seed = checked_seed(args.seed)
    graph = ring_road(seed) if args.links is None else read_network(args.links)
    folder = _prepare(args.out)
    with Line() as line:
        demands = random_demands(graph, seed)
        runs = experiments(graph, demands, seed, lambda n: line.show(f"scenario {n}/{SCENARIOS}"))
    write_figures(folder, graph, runs)
    facts = headline(runs)
    with text_file(folder / "summary.json") as file:
        print(json.dumps(facts, indent=2), file=file)
    where = f"The figures and their numbers are in {printable(folder)}."
    print_summary(args, facts, lambda: f"{_describe(facts)}\n\n{where}")
    return SOLVED


def _prepare(name: str) -> Path:
    """Make the output folder and return its path.

    Raise InputError if Matplotlib is missing or the folder cannot be written to.
    """
    from fastroute.base.extras import optional
    from fastroute.store.atomic import require_writable

    try:
        optional("matplotlib.figure", "plot")
    except ImportError as error:
        raise InputError(str(error)) from None
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {name}: {error.strerror}") from None
    require_writable(Path(name, "summary.json"))
    return Path(name)


def _describe(facts: dict[str, Any]) -> str:
    savings = (
        f"  {'Open loop' if horizon == 'open_loop' else f'T = {horizon}':<11}{saving:6.2%}"
        for horizon, saving in facts["mean_linear_saving"].items()
    )
    return (
        f"In the median of {facts['scenarios']} feasible scenarios, the equilibrium saves "
        f"{facts['median_saving']:.0%} over shortest paths,\nand its busiest road carries "
        f"{facts['median_peak']:.2f} of its limit, against "
        f"{facts['median_peak_shortest_paths']:.2f}.\n\n"
        f"The approximation error goes as V to the power {facts['error_exponent']:.2f}.\n\n"
        "With linear latencies, the mean saving of receding horizon is:\n" + "\n".join(savings)
    )

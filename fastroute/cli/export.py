"""Write a run's results as tables, map layers, matrices or input for SUMO.

A file is CSV unless its name says .xlsx, .parquet, .gpkg, .geojson for links, or .omx for pairs.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from fastroute.base.errors import InputError
from fastroute.cli.flags import flag
from fastroute.cli.progress import say
from fastroute.cli.scaffold import SOLVED, say_notes, say_written

_FILES = {
    "volumes": "each link's vehicles, load over capacity, time and delay",
    "flows": "each population's vehicles by step and link",
    "links": "each link's load, cost and price by step, and its queue and wait",
    "turns": "the vehicles on each turn",
    "routes": "each population's routes",
    "skims": "trips, cost, time and distance between zones",
    "slice_skims": "the same for each slice of departure",
    "sensitivity": "what a unit of capacity is worth on each link, and other gradients",
    "geojson": "the links as lines, with their totals and peaks",
    "vehicles": "the vehicles of a simulation with spillback, and their trip times",
    "sumo": "a folder for the network and whole vehicles, as SUMO's plain XML",
}
_SELECTED = {
    "select_link": "the populations that use any of these links, as in 28,43",
    "select_link_flows": "those users' vehicles on every link",
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", metavar="RUN.h5", help="a run file or a simulation file")
    for name, meaning in _FILES.items():
        add(flag(name), metavar="FOLDER" if name == "sumo" else "FILE", help=meaning)
    for name, meaning in _SELECTED.items():
        both, text = ("LINKS", "FILE"), f"{meaning}; may be repeated"
        add(flag(name), nargs=2, action="append", default=[], metavar=both, help=text)
    add("--class", dest="vehicle_class", metavar="NAME", help="the one class whose routes to write")
    add("--seed", type=int, metavar="S", help="of the vehicles for SUMO (default: the run's, or 0)")


def run(args: Namespace) -> int:
    files = {name: path for name in _FILES if (path := getattr(args, name)) is not None}
    selected: dict[str, Any] = {name: dict(getattr(args, name)) for name in _SELECTED}
    paths = [
        *files.values(),
        *(path for by_links in selected.values() for path in by_links.values()),
    ]
    if not paths:
        options = ", ".join(map(flag, _FILES))
        raise InputError(f"nothing to export; give {options} or --select-link")
    for name, by_links in selected.items():
        if len(by_links) < len(getattr(args, name)):
            raise InputError(f"{flag(name)} names one link twice")

    from fastroute.analysis.run import Run
    from fastroute.files import load
    from fastroute.report.views import views

    result = load(args.run_file)
    views(result).export(**files, **selected, vehicle_class=args.vehicle_class, seed=args.seed)
    if caveat := (solved := Run(result)).caveat:
        say(f"warning: {caveat}")
    if args.sumo is not None:
        from fastroute.report.sumo_export import sumo_notes

        say_notes(sumo_notes(solved))
    if solved.spillback and len(paths) > len(files.keys() & {"vehicles", "sumo"}):
        say("note: only --vehicles is of the links that fill; the rest is of the equilibrium")
    say_written(paths)
    return SOLVED

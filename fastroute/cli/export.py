"""Write a run's results as CSV, OMX or GeoJSON."""

from argparse import ArgumentParser, Namespace

from fastroute.base.errors import InputError
from fastroute.cli.progress import say
from fastroute.cli.text import printable

_FILES = {
    "volumes": "CSV of each link's vehicles, load over capacity, time and delay",
    "flows": "CSV of each population's vehicles by step and link",
    "links": "CSV of each link's load, cost and price by step, and its queue and wait",
    "turns": "CSV of the vehicles on each turn",
    "routes": "CSV of each population's routes and their probabilities",
    "skims": "trips, cost, time and distance between zones; OMX if FILE ends in .omx, else CSV",
    "slice_skims": "the same for each slice of departure",
    "sensitivity": "CSV of what a unit of capacity is worth on each link, and other gradients",
    "geojson": "the links as lines, with their totals and peaks",
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", metavar="RUN.h5", help="a run file or a simulation file")
    for name, meaning in _FILES.items():
        add(_flag(name), metavar="FILE", help=meaning)
    users = "CSV of the populations that use the link with this id; may be repeated"
    add("--select-link", nargs=2, action="append", default=[], metavar=("LINK", "FILE"), help=users)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def run(args: Namespace) -> int:
    files = {name: path for name in _FILES if (path := getattr(args, name)) is not None}
    selected = dict(args.select_link)
    if not (files or selected):
        options = ", ".join(map(_flag, _FILES))
        raise InputError(f"nothing to export; give {options} or --select-link")
    if len(selected) < len(args.select_link):
        raise InputError("--select-link names one link twice")

    from fastroute.analysis.run import Run
    from fastroute.loading import load
    from fastroute.report.views import views

    result = load(args.run_file)
    views(result).export(**files, select_link=selected)
    if caveat := Run(result).caveat:
        say(f"warning: {caveat}")
    for path in (*files.values(), *selected.values()):
        say(f"Wrote {printable(path)}")
    return 0

"""Write a run's results as CSV, OMX or GeoJSON."""

import sys
from argparse import ArgumentParser, Namespace

from fastroute.model.errors import InputError

_FILES = {
    "flows": "CSV of each population's vehicles by step and link",
    "links": "CSV of each link's load, cost and price by step",
    "routes": "CSV of each population's routes and their probabilities",
    "skims": "vehicles and trip costs between zones; OMX if FILE ends in .omx, else CSV",
    "geojson": "the links as lines, with their totals and peaks",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run_file", metavar="RUN.h5", help="the run file")
    for name, meaning in _FILES.items():
        parser.add_argument(f"--{name}", metavar="FILE", help=meaning)
    parser.add_argument(
        "--select-link",
        nargs=2,
        action="append",
        default=[],
        metavar=("LINK", "FILE"),
        help="CSV of the populations that use the link with this id; may be repeated",
    )


def run(args: Namespace) -> int:
    files = {name: path for name in _FILES if (path := getattr(args, name)) is not None}
    selected = dict(args.select_link)
    if not (files or selected):
        options = ", ".join(f"--{name}" for name in _FILES)
        raise InputError(f"nothing to export; give {options} or --select-link")
    if len(selected) < len(args.select_link):
        raise InputError("--select-link names one link twice")

    from fastroute.loading import load_run
    from fastroute.report.page import warning
    from fastroute.report.views import views
    from fastroute.store.geojson import in_degrees

    result = load_run(args.run_file)
    views(result).export(**files, select_link=selected)
    if caveat := warning(result):
        print(f"warning: {caveat}", file=sys.stderr)
    if "geojson" in files and not in_degrees(result.game.network):
        advice = "the GeoJSON keeps the input's coordinates, and web maps expect degrees"
        print(f"warning: {advice}", file=sys.stderr)
    for path in (*files.values(), *selected.values()):
        print(f"Wrote {path}", file=sys.stderr)
    return 0

"""Write a run's report as one HTML file that works offline."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run_file", metavar="RUN.h5", help="the run file")
    parser.add_argument("--out", metavar="FILE", help="the page to write (default: RUN.html)")


def run(args: Namespace) -> int:
    from fastroute.loading import load_run
    from fastroute.report.views import views

    result, run_file = load_run(args.run_file), Path(args.run_file)
    out = run_file.with_suffix(".html") if args.out is None else args.out
    views(result).report(out, title=run_file.stem)
    print(f"Wrote {out}", file=sys.stderr)
    return 0

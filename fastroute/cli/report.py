"""Write a run's report as one HTML file that works offline."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fastroute.cli.fit import add_count_arguments, count_options
from fastroute.cli.scaffold import SOLVED, say_written


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run_file", metavar="RUN.h5", help="a run file or a simulation file")
    parser.add_argument("--out", metavar="FILE", help="the page to write (default: RUN.html)")
    parser.add_argument("--title", metavar="TEXT", help="the page's title (default: RUN)")
    add_count_arguments(parser, required=False, reads_game=False)


def run(args: Namespace) -> int:
    from fastroute.files import load
    from fastroute.report.views import views
    from fastroute.studies.run_names import run_name

    result, run_file = load(args.run_file), Path(args.run_file)
    out = run_file.with_suffix(".html") if args.out is None else args.out
    title = run_name(run_file) if args.title is None else args.title
    views(result).report(out, title=title, counts=args.counts, **count_options(args))
    say_written([out])
    return SOLVED

"""Set a run beside road counts: RMSE, GEH, the worst links, and a page with a scatter plot."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from fastroute.cli.fit import add_count_arguments, count_options, count_table, fit_table
from fastroute.cli.flags import add_flags
from fastroute.cli.printing import noted, paragraphs, terms
from fastroute.cli.scaffold import SOLVED, print_summary, say_written

if TYPE_CHECKING:
    from fastroute.analysis.validation import Validation

_MOST_GROUPS = 20


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", metavar="RUN.h5", help="a run file or a simulation file")
    add("--out", metavar="PAGE.html", help="a page with a map and a scatter plot (default: none)")
    add("--title", metavar="TEXT", help="the page's title (default: the files' names)")
    add("--table", metavar="FILE", help="a table of each count, the modelled vehicles and GEH")
    add_flags(parser, "json")
    add_count_arguments(parser, required=True, reads_game=False)


def run(args: Namespace) -> int:
    from fastroute.analysis.run import Run
    from fastroute.analysis.validation import Validation
    from fastroute.files import load
    from fastroute.readers.counts import read_counts
    from fastroute.report.validation_views import ValidationViews
    from fastroute.store.targets import check_targets
    from fastroute.studies.run_names import run_name

    solved = Run(load(args.run_file))
    validation = Validation(solved, read_counts(args.counts, solved.game, **count_options(args)))
    paths = [path for path in (args.table, args.out) if path is not None]
    check_targets([solved.game], paths, validation.counts.source)
    if args.table is not None:
        ValidationViews(validation).export(counts=args.table)
    if args.out is not None:
        title = f"{run_name(args.run_file)} against {Path(args.counts).name}"
        ValidationViews(validation).report(
            args.out, title=title if args.title is None else args.title
        )
    print_summary(args, validation.facts(), lambda: _describe(validation), validation.notes)
    say_written(paths)
    return SOLVED


def _describe(validation: "Validation") -> str:
    from fastroute.solution.usage import largest

    groups = validation.groups
    if is_cut := groups.size > _MOST_GROUPS:
        groups = groups[largest(validation.geh[groups], _MOST_GROUPS)]
    tables = [
        fit_table("Counted vehicles", {"All": validation.fit()} | validation.bands),
        fit_table("Class", validation.classes),
        fit_table("Time", validation.over_time),
        count_table("Worst groups" if is_cut else "Group", validation, groups),
        validation.screenlines and f"  {validation.screenlines}",
        count_table("Worst counts", validation, validation.worst()),
    ]
    return paragraphs(terms(validation.statement), *tables, noted(validation.notes))

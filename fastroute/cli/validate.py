"""Set a run beside road counts: RMSE, GEH, the worst links, and a page with a scatter plot."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fastroute.cli.fit import add_count_arguments, count_options, count_table, fit_table
from fastroute.cli.printing import labelled, noted, paragraphs, print_json, printable, terms
from fastroute.cli.progress import say

_MOST_GROUPS = 20


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", metavar="RUN.h5", help="a run file or a simulation file")
    add("--out", metavar="PAGE.html", help="a page with a map and a scatter plot (default: none)")
    add("--title", metavar="TEXT", help="the page's title (default: the files' names)")
    add("--table", metavar="FILE", help="CSV of each count, the modelled vehicles and GEH")
    add("--json", action="store_true", help="print the fit as one JSON object")
    add_count_arguments(parser, required=True, reads_game=False)


def run(args: Namespace) -> int:
    from fastroute.analysis.run import Run
    from fastroute.analysis.validation import Validation
    from fastroute.files import load
    from fastroute.readers.counts import read_counts
    from fastroute.report.views import ValidationViews
    from fastroute.solution.usage import largest
    from fastroute.store.targets import check_targets

    solved = Run(load(args.run_file))
    found = Validation(solved, read_counts(args.counts, solved.game, **count_options(args)))
    paths = [path for path in (args.table, args.out) if path is not None]
    check_targets([solved.game], paths, found.counts.source)
    if args.table is not None:
        ValidationViews(found).export(counts=args.table)
    if args.out is not None:
        title = f"{Path(args.run_file).stem} against {Path(args.counts).name}"
        ValidationViews(found).report(args.out, title=title if args.title is None else args.title)
    if args.json:
        for note in found.notes:
            say(labelled(note))
        print_json(found.facts())
    else:
        groups = found.groups
        if is_cut := groups.size > _MOST_GROUPS:
            groups = groups[largest(found.geh[groups], _MOST_GROUPS)]
        tables = [
            fit_table("Counted vehicles", {"All": found.fit()} | found.bands),
            fit_table("Class", found.classes),
            count_table("Worst groups" if is_cut else "Group", found, groups),
            count_table("Worst counts", found, found.worst()),
        ]
        print(paragraphs(terms(found.statement), *tables, noted(found.notes)))
    for path in paths:
        say(f"Wrote {printable(path)}")
    return 0

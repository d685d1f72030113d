"""Set a run beside a base: totals, the change on each link and pair, and a difference map."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fastroute.base.notes import WARNING
from fastroute.cli.flags import add_flags
from fastroute.cli.printing import columns, paragraphs, printable, terms
from fastroute.cli.scaffold import SOLVED, print_summary, say_written
from fastroute.solution.wording import readable, signed

if TYPE_CHECKING:
    from fastroute.analysis.comparison import Comparison


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("base_file", metavar="BASE.h5", help="the run or simulation to compare with")
    add("run_file", metavar="RUN.h5", help="the run or simulation in which something has changed")
    add("--links", metavar="FILE", help="a table of each link's vehicles in both")
    add("--pairs", metavar="FILE", help="a table of each pair's vehicles and mean cost in both")
    add("--geojson", metavar="FILE", help="a map layer of the differences; or FILE.gpkg")
    add("--value-of-time", type=float, metavar="V", help="money an hour, for benefits in money")
    add("--out", metavar="PAGE.html", help="a page with the difference map (default: none)")
    add("--title", metavar="TEXT", help="the page's title (default: the files' names)")
    add_flags(parser, "json")


def run(args: Namespace) -> int:
    from fastroute.analysis.comparison import Comparison
    from fastroute.analysis.run import Run
    from fastroute.files import load
    from fastroute.report.comparison_views import ComparisonViews
    from fastroute.store.targets import check_targets
    from fastroute.studies.run_names import run_name

    comparison = Comparison(Run(load(args.base_file)), Run(load(args.run_file)), args.value_of_time)
    paths = [path for path in (args.links, args.pairs, args.geojson, args.out) if path is not None]
    check_targets([comparison.base.game, comparison.run.game], paths)
    view, facts = ComparisonViews(comparison), comparison.facts()
    view.export(links=args.links, pairs=args.pairs, geojson=args.geojson)
    if args.out is not None:
        title = f"{run_name(args.run_file)} against {run_name(args.base_file)}"
        view.report(args.out, title=title if args.title is None else args.title)
    doubts = [f"{WARNING}{text}." for text in comparison.warnings]
    print_summary(args, facts, lambda: _describe(comparison, facts), doubts)
    say_written(paths)
    return SOLVED


def _describe(comparison: "Comparison", facts: dict[str, Any]) -> str:
    from fastroute.analysis.benefit import benefit_rows

    links = [["Largest change", "from", "to", "base", "run", "change"]]
    for row in facts["largest_changes"]:
        ids = [printable(row[name])[:30] for name in ("link", "from", "to")]
        vehicles = [readable(row["base_vehicles"]), readable(row["vehicles"])]
        links.append([*ids, *vehicles, signed(row["change"])])
    winners = "  {} vehicles gain {} in all, and {} lose {}.".format(
        *(readable(facts[name]) for name in ("gaining_vehicles", "gain", "losing_vehicles", "loss"))
    )
    return paragraphs(
        terms(comparison.statement),
        columns(comparison.totals()),
        columns(list(benefit_rows(facts, comparison.base.game))),
        winners,
        columns(links) if facts["largest_changes"] else "  No link's vehicles have changed.",
        "\n".join(f"Warning: {printable(text)}." for text in comparison.warnings),
    )

"""What the commands that take counts share: their options, and the tables of a fit."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fastroute.cli.inputs import given
from fastroute.cli.printing import columns
from fastroute.readers.keywords import CHOICES
from fastroute.solution.wording import percent_change, readable, signed

if TYPE_CHECKING:
    from fastroute.analysis.validation import Validation
    from fastroute.native.arrays import Ints


def add_count_arguments(parser: ArgumentParser, *, required: bool, reads_game: bool) -> None:
    """Add --counts and its options to the parser.

    --column, --encoding and --decimal are added too, unless the command `reads_game` and so has
    them already.
    """
    add = parser.add_argument_group("the counts").add_argument
    table = "a table with count, and link or from and to; or TNTP's flows"
    add("--counts", metavar="FILE", required=required, help=table)
    add("--hours", type=float, metavar="H", help="the length of the period, for GEH")
    add("--both-ways", action="store_true", default=None, help="each count is of both directions")
    add("--skip-zeros", action="store_true", default=None, help="a count of 0 means not counted")
    if not reads_game:
        add("--column", action="append", metavar="NAME=HEADING", help="as in count=AAWDT")
        add("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
        add("--decimal", choices=CHOICES["decimal"], help="the mark, if the file leaves it open")


def count_options(args: Namespace) -> dict[str, Any]:
    return given(args, ("column", "hours", "both_ways", "skip_zeros", "encoding", "decimal"))


def fit_table(heading: str, fits: dict[str, dict[str, Any]]) -> str:
    from fastroute.analysis.validation import FIT_HEADER, fit_cells

    header = [heading, *(name.replace("²", "2") for name in FIT_HEADER)]
    rows = [[name, *fit_cells(fit)] for name, fit in fits.items()]
    return columns([header, *rows]) if rows else ""


def count_table(heading: str, validation: "Validation", rows: "Ints") -> str:
    lines = [[heading, "Counted", "Modelled", "Difference", "GEH", "by"]]
    for row in rows:
        counted, model = validation.counts.count[row], validation.modelled[row]
        figures = readable(counted), readable(model), signed(model - counted)
        lines.append(
            [
                validation.label(row)[:50],
                *figures,
                f"{validation.geh[row]:.1f}",
                percent_change(counted, model),
            ]
        )
    return columns(lines) if rows.size else ""

"""Adjust the demand until its equilibrium fits road counts, while it stays near the prior."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.base.notes import WARNING, is_warning, unmarked
from fastroute.cli import inputs
from fastroute.cli.fit import add_count_arguments, count_options, fit_table
from fastroute.cli.flags import add_flags, applicable_options
from fastroute.cli.printing import columns, noted, paragraphs, printable, terms
from fastroute.cli.progress import Line, bar, duration
from fastroute.cli.scaffold import exit_code, print_summary, say_notes, stopped_early
from fastroute.cli.signals import stop_on_signals
from fastroute.solution.wording import percent_change, readable

if TYPE_CHECKING:
    from fastroute.problem.game import Game
    from fastroute.readers.counts import Counts
    from fastroute.studies.estimation import Estimate, EstimateProgress

_LISTED = 10
_SETTINGS = ("out", "max_factor", "hold_out", "seed", "max_solves")
_ALSO_OF_A_GAME = ("link", "from", "to", "name", "direction", "two_way", "class", "start", "end")
_VERDICTS = {
    "estimated": "Estimated",
    "unchanged": "Left the demand as it was",
    "interrupted": "Stopped on request, with the best demand so far",
    "time_limit": "Stopped at the time limit, with the best demand so far",
}


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_game_arguments(parser)
    add_count_arguments(parser, required=True, reads_game=True)
    group = parser.add_argument_group("the estimate")
    add = group.add_argument
    add("--out", metavar="DEMAND.csv", required=True, help="the demand; OMX if it ends in .omx")
    add("--max-factor", type=float, metavar="F", help="the most that a cell may move (default 10)")
    add("--hold-out", type=float, metavar="SHARE", help="of the counts, to judge by and not to fit")
    add("--seed", type=int, metavar="S", help="that draws those counts (default 0)")
    helps = {"gap": "of each solve (default 1e-6)", "max_solves": "(default 30)"}
    add_flags(group, "time_limit", "threads", "json", **helps)


def run(args: Namespace) -> int:
    from fastroute.store.targets import spare
    from fastroute.studies.estimation import estimate

    spare(args.out, *inputs.input_files(args), args.counts)
    game, counts = _read(args)
    say_notes([*filter(is_warning, game.notes), *counts.notes])
    settings = applicable_options(args) | inputs.given(args, _SETTINGS)

    def progress(now: "EstimateProgress") -> None:
        line.show(f"{bar(now.solves / now.max_solves)}  solve {now.solves:,}  RMSE {now.rmse:.1%}")

    with stop_on_signals() as stop, Line("the prior") as line:
        fitted = estimate(game, counts, **settings, progress=progress, stop=stop)
    if fitted is None:
        return stopped_early(args, "in the prior, so nothing was written", on_request=stop())
    facts = {name: value for name, value in vars(fitted).items() if name != "result"}
    said = set(map(unmarked, counts.notes))
    doubts = noted([WARNING + text for text in fitted.warnings if text not in said])
    print_summary(
        args,
        facts | {"out": args.out},
        lambda: paragraphs(_describe(fitted), doubts, _next_step(args)),
    )
    return exit_code(fitted.status)


def _read(args: Namespace) -> "tuple[Game, Counts]":
    """Read the game and the counts. Each --column goes to those of the two that know its name."""
    from fastroute.readers.counts import COUNTS, CountTable
    from fastroute.readers.read import read_game
    from fastroute.studies.estimation import require_fit

    names = {text: text.partition("=")[0].strip().lower() for text in args.column or ()}
    of_counts = [text for text, name in names.items() if name in (*COUNTS.known, *COUNTS.aliases)]
    shared = [
        text
        for text, name in names.items()
        if text not in of_counts or COUNTS.name(name) in _ALSO_OF_A_GAME
    ]
    table = CountTable(args.counts, **count_options(args) | {"column": of_counts})
    table.require_mapped(but=_ALSO_OF_A_GAME)
    keys = inputs.read_options(Namespace(**vars(args) | {"column": shared or None}))
    game = read_game(args.input, keys, table.mapped)
    require_fit(game)
    return game, table.of(game)


def _describe(fitted: "Estimate") -> str:
    from fastroute.analysis.description import statement

    fits = {"Prior": fitted.before, "Estimate": fitted.after}
    judged = "These counts were fitted, so they flatter it; --hold-out 0.2 keeps some to judge by."
    if fitted.held_out_before and fitted.held_out_after:
        judged = fit_table(
            "Held out", {"Prior": fitted.held_out_before, "Estimate": fitted.held_out_after}
        )
    effort = f"{count(fitted.solves, 'solve')} in {duration(fitted.seconds)}"
    return paragraphs(
        f"{_VERDICTS[fitted.status]}: {effort}.",
        terms(statement(fitted.game)),
        fit_table("Fitted", fits),
        *([judged, *_movement(fitted)] if fitted.status != "unchanged" else ()),
        _hopeless(fitted.hopeless),
    )


def _movement(fitted: "Estimate") -> tuple[str, str]:
    moved, network = fitted.moved, fitted.game.network
    parts = [["How far it moved", "Absolute change", "Slope", "R2", "Factors"]]
    forms = (
        "{change:.1%}",
        "{slope:.3f}",
        "{r_squared:.3f}",
        "{least_factor:.2f} to {most_factor:.2f}",
    )
    for name in ("cells", "origins", "destinations"):
        cells = (form.format(**moved[name]).replace("nan", "n/a") for form in forms)
        parts.append([name.title(), *cells])
    length = "trip length" if network.length.any() else "free-flow time"
    names = {
        "vehicles": "Vehicles",
        "mean_length": f"Mean {length}",
        "length_deviation": "Its deviation",
    }
    totals = [["", "Prior", "Estimate", "Change"]]
    for key, name in names.items():
        before, after = moved[f"prior_{key}"], moved[key]
        totals.append([name, readable(before), readable(after), percent_change(before, after)])
    return columns(parts), columns(totals)


def _hopeless(counts: list[dict[str, Any]]) -> str:
    lines = [f"No demand could meet {count(len(counts), 'count')}:"] if counts else []
    lines += [printable("  {name} ({place}): {reason}.".format(**row)) for row in counts[:_LISTED]]
    if len(counts) > _LISTED:
        lines.append("  --json lists the others.")
    return "\n".join(lines)


def _next_step(args: Namespace) -> str:
    out = printable(args.out)
    flags = f"--demand {out}"
    if len(args.demand or ()) > 1:
        flags += " --classes-from matrices"
    return f"Wrote {out}. To use it, solve the same game with {flags} in place of its demand."

"""Adjust the demand until its equilibrium fits road counts, while it stays near the prior."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.base.notes import WARNING, is_warning, unmarked
from fastroute.cli import inputs
from fastroute.cli.fit import add_count_arguments, count_options, fit_table
from fastroute.cli.main import SOLVED, STOPPED
from fastroute.cli.printing import (
    columns,
    labelled,
    noted,
    paragraphs,
    print_json,
    printable,
    terms,
)
from fastroute.cli.progress import Line, bar, duration, say
from fastroute.cli.signals import stop_on_signals
from fastroute.solution.wording import percent_change, readable

if TYPE_CHECKING:
    from fastroute.problem.game import Game
    from fastroute.readers.counts import Counts
    from fastroute.studies.estimation import Estimate, EstimateProgress

_LISTED = 10
_SETTINGS = ("out", "max_factor", "hold_out", "seed", "gap", "max_solves", "time_limit", "threads")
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
    add = parser.add_argument_group("the estimate").add_argument
    add("--out", metavar="DEMAND.csv", required=True, help="the demand; OMX if it ends in .omx")
    add("--max-factor", type=float, metavar="F", help="the most that a cell may move (default 10)")
    add("--hold-out", type=float, metavar="SHARE", help="of the counts, to judge by and not to fit")
    add("--seed", type=int, metavar="S", help="that draws those counts (default 0)")
    add("--gap", type=float, metavar="G", help="of each solve (default 1e-6)")
    add("--max-solves", type=int, metavar="N", help="(default 30)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop then, with the best so far")
    add("--threads", type=int, metavar="N", help="(default: all cores)")
    add("--json", action="store_true", help="print the summary as one JSON object")


def run(args: Namespace) -> int:
    from fastroute.store.targets import spare
    from fastroute.studies.estimation import estimate

    spare(args.out, *inputs.input_files(args), args.counts)
    game, counts = _read(args)
    for note in (*filter(is_warning, game.notes), *counts.notes):
        say(labelled(note))

    def progress(now: "EstimateProgress") -> None:
        line.show(f"{bar(now.solves / now.max_solves)}  solve {now.solves:,}  RMSE {now.rmse:.1%}")

    with stop_on_signals() as stop, Line() as line:
        line.show("the prior")
        found = estimate(
            game, counts, **inputs.given(args, _SETTINGS), progress=progress, stop=stop
        )
    if found is None:
        say("Stopped in the prior, so nothing was written.")
        return STOPPED
    if args.json:
        print_json(
            {name: own for name, own in vars(found).items() if name != "result"} | {"out": args.out}
        )
    else:
        said = set(map(unmarked, counts.notes))
        doubts = noted([WARNING + text for text in found.warnings if text not in said])
        print(paragraphs(_describe(found), doubts, _next_step(args)))
    return SOLVED if found.status in ("estimated", "unchanged") else STOPPED


def _read(args: Namespace) -> "tuple[Game, Counts]":
    """A choice of --column serves the counts, the game's tables, or both."""
    from fastroute.readers.counts import COUNTS, CountTable
    from fastroute.readers.read import read_game
    from fastroute.studies.estimation import require_fit

    names = {text: text.partition("=")[0].strip().lower() for text in args.column or ()}
    own = [text for text, name in names.items() if name in (*COUNTS.known, *COUNTS.aliases)]
    shared = [
        text
        for text, name in names.items()
        if text not in own or COUNTS.name(name) in _ALSO_OF_A_GAME
    ]
    table = CountTable(args.counts, **count_options(args) | {"column": own})
    table.require_mapped(but=_ALSO_OF_A_GAME)
    keys = inputs.read_options(Namespace(**vars(args) | {"column": shared or None}))
    game = read_game(args.input, keys, table.mapped)
    require_fit(game)
    return game, table.of(game)


def _describe(found: "Estimate") -> str:
    from fastroute.analysis.description import statement

    fits = {"Prior": found.before, "Estimate": found.after}
    judged = "These counts were fitted, so they flatter it; --hold-out 0.2 keeps some to judge by."
    if found.held_out_before and found.held_out_after:
        judged = fit_table(
            "Held out", {"Prior": found.held_out_before, "Estimate": found.held_out_after}
        )
    effort = f"{count(found.solves, 'solve')} in {duration(found.seconds)}"
    return paragraphs(
        f"{_VERDICTS[found.status]}: {effort}.",
        terms(statement(found.game)),
        fit_table("Fitted", fits),
        *([judged, *_movement(found)] if found.status != "unchanged" else ()),
        _hopeless(found.hopeless),
    )


def _movement(found: "Estimate") -> tuple[str, str]:
    moved, network = found.moved, found.game.network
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
    lines += [printable("  {name} ({place}): {reason}.".format(**own)) for own in counts[:_LISTED]]
    return "\n".join(lines + ["  --json lists the others."] * (len(counts) > _LISTED))


def _next_step(args: Namespace) -> str:
    out = printable(args.out)
    flags = f"--demand {out}" + " --classes-from matrices" * (len(args.demand or ()) > 1)
    return f"Wrote {out}. To use it, solve the same game with {flags} in place of its demand."

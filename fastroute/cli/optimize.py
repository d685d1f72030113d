"""Search for the tolls on chosen links that lower the total cost, less tolls paid, the most."""

import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.cli import inputs
from fastroute.cli.main import SOLVED, STOPPED
from fastroute.cli.printing import columns, paragraphs, print_json, printable, terms
from fastroute.cli.progress import Line, amount, bar, duration, say
from fastroute.cli.signals import stop_on_signals
from fastroute.solution.wording import readable

if TYPE_CHECKING:
    from fastroute.readers.link_groups import TollGroups
    from fastroute.studies.tolls import TollProgress, Tolls

_TOP = 10
_LOCAL = "These are the best tolls found. Better ones may exist."
_VERDICTS = {
    "optimal": ("Reached the system optimum", "No tolls can do better, to within the gap."),
    "searched": ("Searched", _LOCAL),
    "interrupted": ("Stopped on request", "These are the best tolls so far."),
    "time_limit": ("Stopped at the time limit", "These are the best tolls so far."),
}


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_game_arguments(parser)
    add = parser.add_argument_group("the search").add_argument
    tolls = "a table with link, and perhaps min, max and group; or `all`"
    add("--tolls", metavar="FILE", required=True, help=tolls)
    add("--out", metavar="CHANGES.csv", required=True, help="the game's changes, with the tolls")
    add("--gap", type=float, metavar="G", help="of each solve (default 1e-10)")
    add("--max-solves", type=int, metavar="N", help="(default: 120 to 600, more for a small game)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop then, with the best so far")
    add("--threads", type=int, metavar="N", help="(default: all cores)")
    add("--json", action="store_true", help="print the summary as one JSON object")


def run(args: Namespace) -> int:
    from fastroute.readers.link_groups import read_toll_groups
    from fastroute.store.targets import spare
    from fastroute.studies.tolls import optimize

    spare(args.out, *inputs.input_files(args), args.tolls)
    game, groups = inputs.read_game_and_links(args, args.tolls, read_toll_groups)
    assert groups is not None
    settings = inputs.given(args, ("out", "gap", "max_solves", "time_limit", "threads"))

    def progress(now: "TollProgress") -> None:
        done = f"{bar(now.solves / now.max_solves)}  solve {now.solves:,}  start {now.starts}"
        line.show(f"{done}  best gain {readable(now.base_cost - now.cost)}")

    with stop_on_signals() as stop, Line() as line:
        line.show("the base and the system optimum")
        found = optimize(game, groups, **settings, progress=progress, stop=stop)
    if found is None:
        say("Stopped in the base, so nothing was written.")
        return STOPPED
    facts = _facts(found, groups, args.out)
    if args.json:
        print_json(facts)
    else:
        print(_describe(found, facts))
    return SOLVED if found.status in ("optimal", "searched") else STOPPED


def _facts(found: "Tolls", groups: "TollGroups", out: str) -> dict[str, Any]:
    import numpy as np

    from fastroute.result import solution_of

    names = ("status", "base_cost", "cost", "optimum_cost", "gain", "share_of_optimum", "revenue")
    facts = {name: getattr(found, name) for name in (*names, "solves", "starts", "seconds")}
    first = groups.links[np.unique(groups.group, return_index=True)[1]]
    vehicles = groups.totals(solution_of(found.result).usage().vehicles[groups.links])
    ids = found.result.game.network.links[first].tolist()
    rows = zip(groups.names, ids, found.toll[first].tolist(), vehicles.tolist(), strict=True)
    tolls = [
        {"link": name or link, "toll": toll, "vehicles": passing}
        for name, link, toll, passing in rows
    ]
    return facts | {"tolls": tolls, "out": out}


def _describe(found: "Tolls", facts: dict[str, Any]) -> str:
    from fastroute.analysis.description import statement

    verdict, claim = _VERDICTS[found.status]
    if not found.gain and found.status != "optimal":
        claim = "No tolls were found that beat the base, so the file changes none."
    effort = f"{count(found.solves, 'solve')} from {count(found.starts, 'start')}"
    rows = {"Base": amount(found.base_cost), "With the tolls": amount(found.cost)}
    gain = f"{readable(found.gain)}, or {found.gain / (abs(found.base_cost) or 1.0):.2%}"
    if math.isfinite(found.optimum_cost):
        rows["System optimum"] = amount(found.optimum_cost)
    if math.isfinite(found.share_of_optimum):
        gain += f"; {found.share_of_optimum:.1%} of the system optimum's gain"
    tolled = sorted(filter(lambda row: row["toll"], facts["tolls"]), key=lambda row: -row["toll"])
    lines = [[f"Tolled, of {len(tolled):,}", "toll", "vehicles"]] + [
        [str(row["link"])[:30], amount(row["toll"], 3), readable(row["vehicles"])]
        for row in tolled[:_TOP]
    ]
    out = printable(facts["out"])
    return paragraphs(
        f"{verdict}: {effort} in {duration(found.seconds)}.\n{claim}",
        terms(statement(found.result.game)),
        "The total cost less tolls paid:\n"
        + terms(rows | {"Gain": gain, "Revenue": readable(found.revenue)}, 21),
        columns(lines) if tolled else "",
        f"Wrote {out}. To see its effects, solve the same game with --changes {out}.",
    )

"""Search for the tolls on chosen links that lower the total cost, less tolls paid, the most."""

import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.cli import inputs
from fastroute.cli.flags import add_flags, applicable_options
from fastroute.cli.printing import columns, paragraphs, printable, terms
from fastroute.cli.progress import Line, amount, bar, duration
from fastroute.cli.scaffold import exit_code, print_summary, stopped_early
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
    group = parser.add_argument_group("the search")
    add = group.add_argument
    tolls = "a table with link, and perhaps min, max and group; or `all`"
    add("--tolls", metavar="FILE", required=True, help=tolls)
    add("--out", metavar="CHANGES.csv", required=True, help="the game's changes, with the tolls")
    gap, solves = "of each solve (default 1e-10)", "(default: 120 to 600, more for a small game)"
    add_flags(group, "time_limit", "threads", "json", gap=gap, max_solves=solves)


def run(args: Namespace) -> int:
    from fastroute.readers.link_groups import read_toll_groups
    from fastroute.store.targets import spare
    from fastroute.studies.tolls import optimize

    spare(args.out, *inputs.input_files(args), args.tolls)
    game, groups = inputs.read_game_and_links(args, args.tolls, read_toll_groups)
    assert groups is not None
    settings = applicable_options(args) | inputs.given(args, ("out", "max_solves"))

    def progress(now: "TollProgress") -> None:
        done = f"{bar(now.solves / now.max_solves)}  solve {now.solves:,}  start {now.starts}"
        line.show(f"{done}  best gain {readable(now.base_cost - now.cost)}")

    with stop_on_signals() as stop, Line("the base and the system optimum") as line:
        best = optimize(game, groups, **settings, progress=progress, stop=stop)
    if best is None:
        return stopped_early(args, "in the base, so nothing was written", on_request=stop())
    facts = _facts(best, groups, args.out)
    print_summary(args, facts, lambda: _describe(best, facts))
    return exit_code(best.status)


def _facts(best: "Tolls", groups: "TollGroups", out: str) -> dict[str, Any]:
    import numpy as np

    from fastroute.result import solution_of

    names = ("status", "base_cost", "cost", "optimum_cost", "gain", "share_of_optimum", "revenue")
    facts = {name: getattr(best, name) for name in (*names, "solves", "starts", "seconds")}
    first = groups.links[np.unique(groups.group, return_index=True)[1]]
    vehicles = groups.totals(solution_of(best.result).usage().vehicles[groups.links])
    ids = best.result.game.network.links[first].tolist()
    rows = zip(groups.names, ids, best.toll[first].tolist(), vehicles.tolist(), strict=True)
    tolls = [
        {"link": name or link, "toll": toll, "vehicles": passing}
        for name, link, toll, passing in rows
    ]
    return facts | {"tolls": tolls, "out": out}


def _describe(best: "Tolls", facts: dict[str, Any]) -> str:
    from fastroute.analysis.description import statement

    verdict, claim = _VERDICTS[best.status]
    if not best.gain and best.status != "optimal":
        claim = "No tolls were found that beat the base, so the file changes none."
    effort = f"{count(best.solves, 'solve')} from {count(best.starts, 'start')}"
    rows = {"Base": amount(best.base_cost), "With the tolls": amount(best.cost)}
    gain = f"{readable(best.gain)}, or {best.gain / (abs(best.base_cost) or 1.0):.2%}"
    if math.isfinite(best.optimum_cost):
        rows["System optimum"] = amount(best.optimum_cost)
    if math.isfinite(best.share_of_optimum):
        gain += f"; {best.share_of_optimum:.1%} of the system optimum's gain"
    tolled = sorted(filter(lambda row: row["toll"], facts["tolls"]), key=lambda row: -row["toll"])
    lines = [[f"Tolled, of {len(tolled):,}", "toll", "vehicles"]] + [
        [str(row["link"])[:30], amount(row["toll"], 3), readable(row["vehicles"])]
        for row in tolled[:_TOP]
    ]
    out = printable(facts["out"])
    return paragraphs(
        f"{verdict}: {effort} in {duration(best.seconds)}.\n{claim}",
        terms(statement(best.result.game)),
        "The total cost less tolls paid:\n"
        + terms(rows | {"Gain": gain, "Revenue": readable(best.revenue)}, 21),
        columns(lines) if tolled else "",
        f"Wrote {out}. To see its effects, solve the same game with --changes {out}.",
    )

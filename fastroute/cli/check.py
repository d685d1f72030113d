"""Show what was read, what a solve would need, and which of the paper's guarantees hold.

Given a sweep, build the game of each scenario and show those that would fail.
"""

import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import InputError, count
from fastroute.base.notes import is_warning
from fastroute.cli.flags import add_flags
from fastroute.cli.inputs import add_game_arguments, read_game, read_options, run_options
from fastroute.cli.printing import columns, noted, paragraphs, printable, terms
from fastroute.cli.progress import Line, amount
from fastroute.cli.scaffold import BAD_INPUT, SOLVED, print_summary
from fastroute.model.time import TimeModel
from fastroute.solution.wording import readable

if TYPE_CHECKING:
    from fastroute.problem.game import Game

_SHOWN = 20  # scenarios, notes and failures; the JSON has them all
_GUARANTEES = {
    "monotone": "Monotonicity (Lemma 4), by which Algorithm 1 converges",
    "potential": "A potential (Lemma 6), which the equilibrium minimises",
    "stable": "Theorem 1, by which everyone arrives in receding horizon",
}


def add_arguments(parser: ArgumentParser) -> None:
    add_game_arguments(parser)
    add_flags(
        parser.add_argument_group("the check"),
        threads="estimate the memory for N threads",
        textbook="estimate it for textbook mode",
        json="print one JSON object, with every failing link",
    )


def run(args: Namespace) -> int:
    if args.threads is not None and args.threads < 1:
        raise InputError(f"threads is {args.threads}; it must be 1 or more")
    from fastroute.studies.sweep import is_sweep

    if is_sweep(Path(args.input)):
        return _check_sweep(args)
    facts = _facts(game := read_game(args), run_options(args))
    print_summary(args, facts, lambda: _describe(facts, game.options.time))
    return SOLVED


def _facts(game: "Game", options: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    from fastroute.analysis.description import statement
    from fastroute.base.memory import available_memory
    from fastroute.solver.latency.paper.conditions import check
    from fastroute.solver.latency.paper.matrices import Matrices
    from fastroute.solver.time_models import memory_estimate

    network, guarantees = game.network, check(game)
    textbook, threads = bool(options.get("textbook")), options.get("threads")
    facts = {
        "nodes": network.nodes.size,
        "zones": np.count_nonzero(network.is_zone),
        "links": network.links.size,
        "limited_links": np.count_nonzero(np.isfinite(game.limit)),
        "populations": game.populations,
        "destinations": np.unique(game.destination).size,
        "vehicles": game.vehicles.sum(),
        "horizon": game.horizon,
        "variables": game.populations * Matrices(game.lowered).size,
        "memory_bytes": round(memory_estimate(game.lowered, textbook=textbook, threads=threads)),
        "available_memory_bytes": available_memory(),
        "notes": game.notes,
        **{name: getattr(guarantees, name)._asdict() for name in _GUARANTEES},
        "terminal_weight": guarantees.terminal_weight,
        "dropped_vehicles": game.dropped,
        "classes": [
            {
                "class": name,
                "operator": keys.operator,
                "populations": np.count_nonzero(game.vehicle_class == c),
                "vehicles": game.vehicles[game.vehicle_class == c].sum(),
            }
            for c, (name, keys) in enumerate(game.classes.items())
        ],
        "time_model": game.options.time_model,
        "statement": {name.lower(): text for name, text in statement(game).items()},
    }
    failing = np.isin(network.links, guarantees.monotone.links)
    facts["monotone"]["enough_background"] = guarantees.enough_background[failing]
    return facts


def _describe(facts: dict[str, Any], time: TimeModel) -> str:
    roads = f"{count(facts['nodes'], 'node')} and {count(facts['links'], 'link')}"
    if facts["limited_links"]:
        roads += f", {facts['limited_links']:,} with a limit"
    if facts["zones"]:
        roads += f"; nobody passes through {count(facts['zones'], 'zone')}"
    needed, available = facts["memory_bytes"] / 1e9, facts["available_memory_bytes"] / 1e9
    verdict = "" if needed <= available else ", so a solve would be refused"
    rows = {"Network": f"{roads}."}
    rows |= {name.title(): text for name, text in facts["statement"].items()}
    rows["Size"] = (
        f"{count(facts['destinations'], 'destination')} and {count(facts['horizon'], 'step')}; "
        f"the paper's omega has {count(facts['variables'], 'variable')}."
    )
    rows["Memory"] = f"About {needed:,.1f} GB of the {available:,.1f} GB here{verdict}."
    classes = [
        [row["class"][:30], f"{row['populations']:,}", readable(row["vehicles"])]
        for row in facts["classes"]
    ]
    parts = [
        terms(rows),
        columns([["Class", "populations", "vehicles"], *classes]) if classes else "",
        noted(facts["notes"]) or "Nothing in the input was dropped or assumed.",
    ]
    for name, title in _GUARANTEES.items():
        reason = printable(facts[name]["reason"])
        reason = f"{reason[0].upper()}{reason[1:]}."
        if name == "stable" and not time.by_routes:
            reason += f" The default terminal weight is {amount(facts['terminal_weight'], 5)}."
        verdict = "holds" if facts[name]["holds"] else "does not hold"
        lines = textwrap.wrap(reason, 78, break_long_words=False, break_on_hyphens=False)
        parts.append("\n  ".join([f"{title}: {verdict}.", *lines]))
    if not all(facts[name]["holds"] for name in _GUARANTEES):
        parts.append("A solve needs none of these: its certificate shows whether it succeeded.")
    return paragraphs(*parts)


def _check_sweep(args: Namespace) -> int:
    from fastroute.studies.sweep import read_sweep

    if given := read_options(args):
        fix = f"set {min(given)} in [base]"
        raise InputError(f"a sweep takes no options from the command line; {fix}")
    scenarios, rows, seen = read_sweep(Path(args.input)), [], dict[str, dict[str, Any]]()
    with Line() as line:
        for scenario in scenarios:
            if line.live:
                line.show(f"scenario {scenario.number:,} of {len(scenarios):,}")
            if scenario.key not in seen:
                seen[scenario.key] = scenario.inspect()
            rows.append({"scenario": scenario.number} | scenario.label | seen[scenario.key])
    failed = [row for row in rows if row["error"]]
    facts = {"scenarios": len(rows), "failed": len(failed), "rows": rows}
    print_summary(args, facts, lambda: _describe_sweep(rows, failed))
    return BAD_INPUT if failed else SOLVED


def _describe_sweep(rows: list[dict[str, Any]], failed: list[dict[str, Any]]) -> str:
    verdict = f"{len(failed):,} would fail" if failed else "all can start"
    ready = [row for row in rows if not row["error"]]
    table = []
    for row in ready[:_SHOWN]:
        figures = [readable(row[name]) for name in ("populations", "vehicles", "dropped_vehicles")]
        table.append([f"{row['scenario']} {row.get('name') or ''}"[:40], *figures])
    if len(ready) > _SHOWN:
        table.append([f"and {len(ready) - _SHOWN:,} more", "", "", ""])
    errors = [f"Scenario {row['scenario']}: {printable(row['error'])}" for row in failed[:_SHOWN]]
    notes = list(dict.fromkeys(note for row in ready for note in row["notes"]))
    return paragraphs(
        f"{count(len(rows), 'scenario')}; {verdict}.",
        columns([["Scenario", "populations", "vehicles", "dropped"], *table]) if table else "",
        noted(sorted(notes, key=lambda note: not is_warning(note))[:_SHOWN]),
        "\n".join(errors),
    )

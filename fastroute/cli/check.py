"""Show what was read, what a solve would need, and which of the paper's guarantees hold."""

import textwrap
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fastroute.cli.inputs import add_game_arguments, read_game, run_options
from fastroute.cli.main import SOLVED
from fastroute.cli.progress import amount
from fastroute.cli.summary import labelled, print_json, printable
from fastroute.model.errors import InputError, count

if TYPE_CHECKING:
    from fastroute.model.game import Game

_GUARANTEES = {
    "monotone": "Monotonicity (Lemma 4), by which Algorithm 1 converges",
    "potential": "A potential (Lemma 6), which the equilibrium minimises",
    "stable": "Theorem 1, by which everyone arrives in receding horizon",
}


def add_arguments(parser: ArgumentParser) -> None:
    add_game_arguments(parser)
    add = parser.add_argument_group("the check").add_argument
    add("--threads", type=int, metavar="N", help="estimate the memory for N threads")
    add("--textbook", action="store_true", default=None, help="estimate it for textbook mode")
    add("--json", action="store_true", help="print one JSON object, with every failing link")


def run(args: Namespace) -> int:
    if args.threads is not None and args.threads < 1:
        raise InputError(f"threads is {args.threads}; it must be 1 or more")
    facts = _facts(read_game(args), run_options(args))
    if args.json:
        print_json(facts)
    else:
        print(_describe(facts))
    return SOLVED


def _facts(game: "Game", options: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    from fastroute.model.conditions import check
    from fastroute.model.matrices import Matrices
    from fastroute.model.memory import available_memory
    from fastroute.solver.size import memory_estimate

    network, found = game.network, check(game)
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
        **{name: getattr(found, name)._asdict() for name in _GUARANTEES},
        "terminal_weight": found.terminal_weight,
    }
    failing = np.isin(network.links, found.monotone.links)
    facts["monotone"]["enough_background"] = found.enough_background[failing]
    return facts


def _describe(facts: dict[str, Any]) -> str:
    roads = f"{count(facts['nodes'], 'node')} and {count(facts['links'], 'link')}"
    if facts["limited_links"]:
        roads += f", {facts['limited_links']:,} with a limit"
    if facts["zones"]:
        roads += f"; nobody passes through {count(facts['zones'], 'zone')}"
    needed, available = facts["memory_bytes"] / 1e9, facts["available_memory_bytes"] / 1e9
    verdict = "" if needed <= available else ", so a solve would be refused"
    rows = {
        "Network": roads,
        "Demand": f"{amount(facts['vehicles'], 3)} vehicles in "
        f"{count(facts['populations'], 'population')}, to "
        f"{count(facts['destinations'], 'destination')}",
        "Horizon": f"{count(facts['horizon'], 'step')}; the paper's omega has "
        f"{count(facts['variables'], 'variable')}",
        "Memory": f"about {needed:,.1f} GB of the {available:,.1f} GB here{verdict}",
    }
    notes = "\n".join(f"{labelled(note).rstrip('.')}." for note in facts["notes"])
    parts = [
        "\n".join(f"{name:<9}{text}" for name, text in rows.items()),
        notes or "Nothing in the input was dropped or assumed.",
    ]
    for name, title in _GUARANTEES.items():
        reason = printable(facts[name]["reason"])
        reason = f"{reason[0].upper()}{reason[1:]}."
        if name == "stable":
            reason += f" The default terminal weight is {amount(facts['terminal_weight'], 5)}."
        verdict = "holds" if facts[name]["holds"] else "does not hold"
        lines = textwrap.wrap(reason, 78, break_long_words=False, break_on_hyphens=False)
        parts.append("\n  ".join([f"{title}: {verdict}.", *lines]))
    if not all(facts[name]["holds"] for name in _GUARANTEES):
        parts.append("A solve needs none of these: its certificate shows whether it succeeded.")
    return "\n\n".join(parts)

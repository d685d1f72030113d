"""Close the loop: plan, drive one step, and plan again, with incidents on the way."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.base.notes import Note, is_warning
from fastroute.cli.flags import add_flags, applicable_options
from fastroute.cli.inputs import add_game_arguments, given, read_options, resumes_input
from fastroute.cli.printing import columns, next_step, noted, paragraphs, terms
from fastroute.cli.progress import Line, amount, duration
from fastroute.cli.scaffold import SOLVED, exit_code, print_summary, say_notes
from fastroute.cli.signals import stop_on_signals
from fastroute.cli.solve import add_file_arguments, open_output
from fastroute.cli.summary import (
    busiest,
    class_table,
    clock_facts,
    last_facts,
    link_table,
    travel_rows,
    with_totals,
)
from fastroute.readers.keywords import READ_OPTIONS, ReadOptions

if TYPE_CHECKING:
    from fastroute.problem.game import Game
    from fastroute.simulation.record import Simulation
    from fastroute.simulation.state import Step

_SETTINGS = (
    "steps",
    "terminal_weight",
    "stage_weight",
    "expected",
    "seed",
    "informed",
    "spillback",
)
_VERDICTS = {
    "arrived": "Everyone arrived",
    "step_limit": "Stopped at the step limit",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Stopped on request",
    "stranded": "Closures stranded the last vehicles",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # --horizon has a meaning of its own here
    add_game_arguments(parser)
    group = parser.add_argument_group("the closed loop")
    add = group.add_argument
    add("--horizon", type=int, metavar="T", help="steps to look ahead (default: whole trips)")
    add("--steps", type=int, metavar="K", help="stop after K steps (default: when all arrive)")
    add("--terminal-weight", type=float, metavar="W", help="on the time left (default: Theorem 1)")
    add("--stage-weight", type=float, metavar="W", help="on the known path's next link (default 0)")
    add("--known-paths", metavar="FILE", help="CSV of destination,node,next (default: shortest)")
    either = group.add_mutually_exclusive_group().add_argument
    either("--seed", type=int, metavar="S", help="seed of the vehicles' draws (default 0)")
    expected = "move the planned flows instead of drawing"
    either("--expected", action="store_true", default=None, help=expected)
    informed = "with queues: the single drivers who hear of a change (default 1)"
    add("--informed", type=float, metavar="SHARE", help=informed)
    filling = "with queues: then drive whole vehicles on links that fill"
    add("--spillback", action="store_true", default=None, help=filling)
    gap = "of a plan (1e-6; --horizon: 1e-9; queues: as in solve)"
    add_flags(group, "time_limit", "threads", "method", "json", gap=gap)
    steps = parser.add_argument_group("textbook mode")
    textbook = "plan by the paper's Algorithm 1 as printed"
    add_flags(steps, "beta", "theta", textbook=textbook, alpha="the flows' step (default: auto)")
    add_file_arguments(parser)


def run(args: Namespace) -> int:
    with stop_on_signals() as stop:
        from fastroute.files import load_simulation
        from fastroute.simulation.closed_loop import simulate
        from fastroute.solver.settings import solve_keywords
        from fastroute.store.targets import input_files

        output, options, saved = open_output(args), applicable_options(args), None
        with stop.reading():
            game, settings = (None, {}) if resumes_input(args) else _read(args)
            if output and output.resumes:
                saved = output.checkpoint_of(game, options.get("threads"), load_simulation)
        if game is None:
            game, settings = _stored(saved)
        settings |= options | given(args, _SETTINGS)
        if saved and args.gap is None and "gap" in options:
            settings["gap"] = _resumed_gap(saved, options["gap"])
        say_notes(game.notes if args.json else filter(is_warning, game.notes))
        if output:
            output.spare(*input_files(game))
            settings |= {
                "checkpoint": output.save_on_the_way,
                "checkpoint_every": args.checkpoint_every,
            }
        with Line() as line:
            result = simulate(
                game,
                resume=saved,
                progress=lambda step: line.show(_news(step)),
                stop=stop,
                **solve_keywords(settings),
            )
        if output:
            output.save(result)
        facts = _summarize(result, args.out)
    print_summary(args, facts, lambda: _describe(result, facts), facts["notes"][len(game.notes) :])
    return SOLVED if result.status == "step_limit" and args.steps else exit_code(result.status)


def _resumed_gap(saved: "Simulation", of_scenario: float) -> float:
    """Return the gap that a simulation began with, since it cannot go on with another."""
    if (gap := saved.settings.gap) != of_scenario:
        text = f"the scenario's gap does not apply to a simulation that began with {gap:g}"
        say_notes([Note("unused_run_option", text, option="gap")])
    return gap


def _read(args: Namespace) -> tuple["Game", dict[str, Any]]:
    """Return the game without its horizon, and the horizon and known paths as settings."""
    from fastroute.problem.game import Game
    from fastroute.readers.known_paths import read_known_paths
    from fastroute.readers.read import read_parts

    network, demand, options = read_parts(args.input, **read_options(args))
    settings = {"horizon": options.pop("horizon", None)}
    if args.known_paths is not None:
        reading = ReadOptions(**given(args, READ_OPTIONS))
        settings["known_paths"] = read_known_paths(Path(args.known_paths), network, reading)
    return Game(network, demand, **options), settings


def _stored(saved: Any) -> tuple["Game", dict[str, Any]]:
    """Return a saved simulation's game, and its settings as keywords for `simulate`."""
    nodes, paths = saved.game.network.nodes.tolist(), dict[Any, dict[Any, Any]]()
    for goal, node, onward in saved.settings.known_paths:
        paths.setdefault(nodes[goal], {})[nodes[node]] = nodes[onward]
    others = {"known_paths": paths, "informed": getattr(saved, "informed", 1.0)}
    others["spillback"] = getattr(saved, "spillback", None) is not None
    return saved.game, saved.settings._asdict() | saved.algorithm | others


def _news(step: "Step") -> str:
    return f"step {step.step + 1:,}  arrived {_share(step.arrived)}  gap {step.relative_gap:.1e}"


def _share(arrived: float) -> str:
    """Return a percentage, which is never rounded to 100% while someone is still on the way."""
    return "100%" if arrived == 1 else f"{min(arrived, 0.9999):.2%}"


def _summarize(result: "Simulation", out: str | None) -> dict[str, Any]:
    from fastroute.analysis.run import Run
    from fastroute.analysis.totals import Totals
    from fastroute.simulation.record import alternatives, had_incidents

    game, history, totals = result.game, result.history, Totals(Run(result))
    baseline, first = result.shortest_path_cost, result.first_plan_cost
    facts = {
        "status": result.status,
        "total_cost": result.total_cost,
        "arrived": result.arrived,
        "steps": result.steps,
        "relative_gap": history["relative_gap"].max(initial=0.0),
        "limit_violation": result.limit_violation,
        "populations": game.populations,
        "horizon": result.settings.horizon,
        "iterations": history["iterations"].sum(),
        "seconds": history["seconds"].sum(),
        "vehicles": result.vehicles.sum(),
        "terminal_weight": history["terminal_weight"][-1] if result.steps else None,
        "shortest_path_cost": baseline,
        "saving": totals.saving if baseline else None,
        "notes": totals.notes,
        "out": out,
        "incidents": had_incidents(result),
        "first_plan_cost": first,
        "saving_over_first_plan": 1 - result.total_cost / first if first else None,
        "busiest_links": busiest(totals),
    }
    calm = alternatives(result).undisturbed
    return (
        with_totals(facts, totals)
        | {"undisturbed_cost": calm and calm.total_cost}
        | last_facts(totals)
        | clock_facts(totals)
        | totals.spillback
    )


def _describe(result: "Simulation", facts: dict[str, Any]) -> str:
    steps = count(facts["steps"], result.game.options.time.step)
    effort = f"{steps} and {duration(facts['seconds'])} of planning"
    rows = {"Arrived": f"{_share(facts['arrived'])} of {amount(facts['vehicles'], 1)} vehicles"}
    if facts["steps"]:
        rows["Largest gap"] = f"{facts['relative_gap']:.1e} (asked for {result.settings.gap:g})"
        if facts["horizon"]:
            rows["Terminal weight"] = amount(facts["terminal_weight"], 5)
    if math.isfinite(result.game.lowered.roads.limit.min()):
        rows["Limit violation"] = f"{facts['limit_violation']:.1e}"
    rows |= travel_rows(result.game, facts)
    if "full_links" in facts:  # then the mean trip is that on links that fill
        del rows["Mean trip time"]
    return paragraphs(
        f"{_VERDICTS[facts['status']]} after {effort}.",
        terms({name.title(): text for name, text in facts["statement"].items()}),
        terms(rows, 21),
        _spillback(result, facts),
        _comparison(result, facts),
        class_table(facts),
        link_table(result.game, facts),
        noted(facts["notes"]),
        next_step(facts["out"], _advice(facts["status"])),
    )


def _spillback(result: "Simulation", facts: dict[str, Any]) -> str:
    from fastroute.analysis.spillback import spillback_sentences

    if "full_links" not in facts:
        return ""
    vehicles = count(facts["driven_vehicles"], "vehicle")
    lead = f"On links that fill, with {vehicles} on those routes. This is no equilibrium."
    return f"{lead}\n{terms(spillback_sentences(result.game, facts), 21)}"


def _comparison(result: "Simulation", facts: dict[str, Any]) -> str:
    others = {}
    if facts["incidents"]:
        others["Keeping the first plan"] = "first_plan_cost", "saving_over_first_plan"
    if result.game.options.time.states_saving:
        others["Shortest paths"] = "shortest_path_cost", "saving"
    rows = [
        [name, amount(facts[cost]), f"{round(facts[saving], 4) + 0.0:.2%}"]
        for name, (cost, saving) in others.items()
        if facts[saving] is not None
    ]
    same = "The same vehicles and incidents" if facts["incidents"] else "The same vehicles"
    header = [same, "total cost", "re-planning saves"]
    if facts["incidents"] and facts["undisturbed_cost"] is not None:
        rows.append(["Without the incidents", amount(facts["undisturbed_cost"]), ""])
    replanned = ["Re-planning", amount(facts["total_cost"]), ""]
    return columns([header, replanned, *rows]) if rows else ""


def _advice(status: str) -> str:
    if status in ("arrived", "stranded"):
        return ""
    more = " and more --steps" if status == "step_limit" else ""
    return f"To go on, run the same command with --resume{more}."

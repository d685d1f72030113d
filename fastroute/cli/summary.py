"""The closing summary of a solve, for people and as JSON."""

import math
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count, examples
from fastroute.cli.printing import columns, next_step, noted, paragraphs, printable, terms
from fastroute.cli.progress import amount, duration
from fastroute.solution.wording import (
    LABELS,
    class_label,
    distance,
    readable,
    shown,
    step_heading,
    step_names,
    timed,
    worth_showing,
)

if TYPE_CHECKING:
    from fastroute.analysis.totals import Totals
    from fastroute.problem.game import Game
    from fastroute.result import Result

_BUSIEST = 5
_NOTICEABLE_WAIT = 1.0  # seconds of compiling; loading the kernels takes less
_CUT_SHORT = ("interrupted", "time_limit")
_FIRST_TIMING = ("queued_links", "longest_wait", "middle_gap", "mistimed_share")
_STOPS = {
    "iteration_limit": "Stopped at the iteration limit",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Stopped on request",
    "stalled": "Stalled",
}
_ADVICE = {
    "iteration_limit": "To go on, run it with --resume and a higher --max-iterations.",
    "time_limit": "To go on, run the same command with --resume.",
    "interrupted": "To go on, run the same command with --resume.",
    "stalled": "The gap has stopped falling; a larger --gap may be within reach.",
}


def summarize(
    result: "Result", out: str | None, gains: dict[str, Any] | None = None, *, as_text: bool = False
) -> dict[str, Any]:
    """Return the facts of a solve, as `--json` prints them.

    A run that was told to stop skips the comparisons, which take time. Facts that are to be shown
    `as_text` skip those that the text leaves out.
    """
    from fastroute.analysis.run import Run
    from fastroute.analysis.totals import Totals
    from fastroute.solver.latency.horizon import longer_horizon
    from fastroute.store.stored_gains import ANARCHY

    game, totals = result.game, Totals(Run(result))
    is_shown = game.options.time.states_saving or not as_text
    compares = is_shown and result.status not in ("infeasible", *_CUT_SHORT)
    baseline = totals.baseline if compares else None
    gainers, gain = longer_horizon(result) if result.status == "solved" else (None, None)
    facts = {
        "status": str(result.status),
        "relative_gap": result.relative_gap,
        "limit_violation": result.limit_violation,
        "total_cost": result.total_cost,
        "populations": game.populations,
        "horizon": game.horizon,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "vehicles": game.vehicles.sum(),
        "mean_trip_cost": totals.figures["mean_trip_cost"],
        "shortest_path_cost": baseline and baseline.total_cost,
        "saving": totals.saving if baseline and baseline.total_cost else None,
        "busiest_links": busiest(totals),
        "priced_links": int((totals.run.peak_price > 0).sum()),
        "clashing_links": result.clashing_links.tolist(),
        "longer_horizon_populations": gainers,
        "longer_horizon_saving": gain,
        "notes": totals.notes,
        "out": out,
    }
    facts = with_totals(facts, totals) | {"operators": gains["operators"] if gains else []}
    facts |= last_facts(totals) | {name: gains[name] if gains else None for name in ANARCHY}
    return facts | clock_facts(totals)


def with_totals(facts: dict[str, Any], totals: "Totals") -> dict[str, Any]:
    """Return a command's `facts`, followed by those that a solve and a simulation share."""
    from fastroute.native.jit import compile_seconds

    facts = facts | {name: value for name, value in totals.figures.items() if name not in facts}
    return facts | {
        "classes": totals.classes,
        "time_model": totals.run.game.options.time_model,
        "statement": {name.lower(): text for name, text in totals.run.statement.items()},
        "compile_seconds": compile_seconds(),
        **{name: totals.timing[name] for name in _FIRST_TIMING},
    }


def last_facts(totals: "Totals") -> dict[str, Any]:
    """Return the fields that end the JSON of a solve and of a simulation."""
    figures = {name: value for name, value in totals.timing.items() if name not in _FIRST_TIMING}
    del figures["longest_queue_km"]
    return figures | {"warnings": [note.as_dict() for note in totals.notes if note.is_warning]}


def clock_facts(totals: "Totals") -> dict[str, Any]:
    """Return the clock at time 0, and the longest queue on the ground."""
    start = totals.run.game.options.start
    return {"start": start, "longest_queue_km": totals.timing["longest_queue_km"]}


def busiest(totals: "Totals") -> list[dict[str, Any]]:
    from fastroute.analysis.tables import link_ids, with_labels, with_queue_lengths
    from fastroute.solution.usage import largest
    from fastroute.store.csv_export import records

    usage, network = totals.usage, totals.run.network
    links = largest(usage.strain, _BUSIEST)
    block = link_ids(network, links) | {
        "step": usage.peak_step[links],
        "vehicles": usage.at_peak(usage.entering)[links],
        "load_over_capacity": usage.saturation[links],
    }
    block |= {name: column[links] for name, column in totals.run.solution.link_columns.items()}
    return list(records(with_queue_lengths(with_labels(block, network, links), totals.run, links)))


def describe(result: "Result", facts: dict[str, Any]) -> str:
    """Return the text summary of a solve, from the facts that `summarize` returned."""
    from fastroute.analysis.description import anarchy, operator_gain

    effort = f"{count(result.iterations, 'iteration')} and {duration(result.seconds)}"
    if facts["compile_seconds"] > _NOTICEABLE_WAIT:
        effort += f", after {duration(facts['compile_seconds'])} of compiling or loading kernels"
    sentences = [{"Operator": operator_gain(operator)} for operator in facts["operators"]]
    if facts["price_of_anarchy"] is not None:
        sentences.append({"Anarchy": anarchy(result.game, facts)})
    gains = "\n".join(terms(sentence, 10) for sentence in sentences)
    parts = [_figures(result, facts), class_table(facts), gains, link_table(result.game, facts)]
    if result.status == "infeasible":
        verdict, parts = f"Infeasible, as proved in {effort}.", [_clash(result, facts)]
    elif result.status == "solved":
        verdict = f"Solved in {effort}."
    else:
        verdict = f"{_STOPS[result.status]} after {effort}.\nThis is not yet an equilibrium."
        if (result.history["iterations"] == result.iterations).sum() > 1:  # then it ends with both
            verdict += " It is the best round of the run, and not its last."
    solved = terms({name.title(): text for name, text in facts["statement"].items()})
    closing = next_step(facts["out"], _ADVICE.get(result.status, ""))
    return paragraphs(verdict, solved, *parts, noted(_notes(facts)), closing)


def _clash(result: "Result", facts: dict[str, Any]) -> str:
    links, options = list(map(printable, facts["clashing_links"])), result.game.options
    advice = "Raise them, or lower the demand."
    if "horizon" not in options.time.unused:
        waiting = " and waiting with --wait anywhere" if options.wait != "anywhere" else ""
        detours = f"allow detours with a --horizon above {result.game.horizon}{waiting}"
        advice = f"Raise them, lower the demand, or {detours}."
    which = f"{'link' if len(links) == 1 else 'links'} {examples(links, most=12)}"
    return f"No routing keeps within the limits of {which}.\n{advice}"


def _figures(result: "Result", facts: dict[str, Any]) -> str:
    from fastroute.analysis.description import gap_meaning
    from fastroute.solver.verify import states_a_bound

    game = result.game
    limited = math.isfinite(game.lowered.roads.limit.min())
    gap = f"{result.relative_gap:.1e} (asked for {result.settings['gap']:g})"
    rows = {"Relative gap": f"at most {gap}" if states_a_bound(result) else gap}
    if meaning := gap_meaning(game):
        rows["Relative gap"] += f". {meaning}"
    if math.isfinite(middle := facts["middle_gap"]):
        rows["Relative gap"] += "" if meaning else " for the last vehicle of each slice"
        rows["Middle vehicle"] = f"{middle:.1e}"
        rows["All vehicles"] = f"{facts['all_vehicles_gap']:.1e}, which only shorter slices reduce"
    if limited:
        priced = count(facts["priced_links"], "link")
        rows["Limit violation"] = f"{result.limit_violation:.1e} ({priced} priced)"
    rows |= travel_rows(game, facts)
    if (saving := facts["saving"]) is not None and game.options.time.states_saving:
        other = f"shortest paths, which cost {amount(facts['shortest_path_cost'])}"
        other += " and ignore the limits" if limited else ""
        change = f"{saving:.1%} over" if saving > -5e-4 else f"none: {-saving:.1%} more than"
        rows["Saving"] = f"{change.removeprefix('-')} {other}"
        if facts["waiting"]:
            rows["Saving"] += ", apart from what waiting gains"
    return terms(rows, 21)


def travel_rows(game: "Game", facts: dict[str, Any]) -> dict[str, str]:
    """Return the summary's totals as texts, each under its label."""
    rows = {}
    for name in worth_showing(facts):
        if name not in ("vehicles", "dropped_vehicles"):
            rows[LABELS[name]] = shown(name, facts[name], game)
    if facts["delay"]:
        rows["Delay"] += f", {facts['delay'] / facts['vehicle_time']:.1%} of travel time"
    if math.isfinite(facts["queued_links"]):
        del rows["Links over capacity"]
        longest = f"; the longest wait is {timed(facts['longest_wait'], game)}"
        longest += f", and the longest queue {distance(facts['longest_queue_km'], game)}"
        links = facts["queued_links"]
        rows["Queues"] = f"on {count(links, 'link')}{longest}" if links else "none"
    if math.isfinite(share := facts["mistimed_share"]):
        rows["Timetable"] = f"books {share:.1%} of the driving over a slice away"
    rows["Total cost"] = amount(facts["total_cost"])
    if math.isfinite(facts["mean_trip_cost"]):
        arrives = " that arrives" if facts["unarrived_vehicles"] else ""
        rows["Mean trip cost"] = f"{amount(facts['mean_trip_cost'], 4)} a vehicle{arrives}"
    return rows


def class_table(facts: dict[str, Any]) -> str:
    rows = []
    for figures in facts["classes"]:
        name = class_label(figures["class"][:30], figures["operator"])
        totals = [readable(figures[key]) for key in ("vehicles", "total_cost", "mean_trip_cost")]
        rows.append(
            [name, *totals, f"{figures['relative_gap']:.1e}", readable(figures["gain_bound"])]
        )
    header = ["Class", "vehicles", "total cost", "a trip", "gap", "could gain"]
    certified = any(math.isfinite(figures["relative_gap"]) for figures in facts["classes"])
    return columns([row[: None if certified else -2] for row in (header, *rows)]) if rows else ""


def link_table(game: "Game", facts: dict[str, Any]) -> str:
    step, links = step_heading(game), facts["busiest_links"]
    names = {"link": "Busiest link"} | ({"name": "name"} if links and "name" in links[0] else {})
    names |= {"from": "from", "to": "to"}
    if links and "peak_queue" in links[0]:
        rows = []
        for row in (row for row in links if row["peak_queue"]):
            labels = [printable(row[name])[:30] for name in names]
            queue = readable(row["peak_queue"]), distance(row["peak_queue_km"], game)
            rows.append([*labels, *queue, timed(row["peak_wait"], game)])
        header = [
            "Most delay",
            *[*names.values()][1:],
            "longest queue",
            "its length",
            "longest wait",
        ]
        return columns([header, *rows]) if rows else ""
    names |= {"step": step} if step else {}
    rows = []
    for row, when in zip(links, step_names((row["step"] for row in links), game), strict=True):
        row = row | {"step": when}
        labels = [printable(row[name])[:30] for name in names]
        rows.append([*labels, amount(row["vehicles"], 3), f"{row['load_over_capacity']:,.0%}"])
    return columns([[*names.values(), "vehicles", "of capacity"], *rows]) if rows else ""


def _notes(facts: dict[str, Any]) -> list[str]:
    notes = list(facts["notes"])
    if gainers := facts["longer_horizon_populations"]:
        notes.append(
            f"a horizon longer than {facts['horizon']} would give {count(gainers, 'population')} a "
            f"cheaper route, saving up to {amount(facts['longer_horizon_saving'], 3)} in all; "
            "raise --horizon to allow it"
        )
    return notes

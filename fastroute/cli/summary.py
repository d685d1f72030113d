"""The closing summary of a solve, for people and as JSON."""

import json
import math
from typing import TYPE_CHECKING, Any

from fastroute.cli.progress import amount, duration
from fastroute.model.errors import count, examples

if TYPE_CHECKING:
    from fastroute.result import Result

_BUSIEST = 5
_WARNING = "warning: "  # how a reader marks a note that casts doubt on the input
_CUT_SHORT = ("interrupted", "time_limit")
_STOPS = {
    "iteration_limit": "Stopped at the iteration limit",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Stopped on request",
    "stalled": "Stalled",
}


def print_json(facts: dict[str, Any]) -> None:
    """Print one line of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(facts), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(text: object) -> str:
    """An id or a note from a file, without the characters that would drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def is_warning(note: str) -> bool:
    return note.startswith(_WARNING)


def labelled(note: str) -> str:
    return f"{'Warning' if is_warning(note) else 'Note'}: {printable(note.removeprefix(_WARNING))}"


def summarize(result: "Result", out: str | None) -> dict[str, Any]:
    """What `--json` prints. A run that was told to stop skips the comparisons, which take time."""
    from fastroute.result import sparse_prices
    from fastroute.simulation.baseline import shortest_paths
    from fastroute.solver.outlook import longer_horizon

    game = result.game
    baseline = gainers = gain = None
    if result.status not in ("infeasible", *_CUT_SHORT):
        baseline = shortest_paths(game).total_cost
    if result.status == "solved":
        gainers, gain = longer_horizon(result)
    return {
        "status": str(result.status),
        "relative_gap": result.relative_gap,
        "limit_violation": result.limit_violation,
        "total_cost": result.total_cost,
        "populations": game.populations,
        "horizon": game.horizon,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "vehicles": game.vehicles.sum(),
        "mean_trip_cost": result.total_cost / game.vehicles.sum(),
        "shortest_path_cost": baseline,
        "saving": 1 - result.total_cost / baseline if baseline else None,
        "busiest_links": _busiest(result),
        "priced_links": len(set(sparse_prices(result).link.tolist())),
        "clashing_links": result.clashing_links.tolist(),
        "longer_horizon_populations": gainers,
        "longer_horizon_saving": gain,
        "notes": game.notes,
        "out": out,
    }


def _busiest(result: "Result") -> list[dict[str, Any]]:
    import numpy as np

    game, network, peak = result.game, result.game.network, result.load.max(axis=0)
    # The capacity of a link with neither delay nor limit is often a placeholder.
    congestible = (game.lowered.roads.latency["delay"] > 0) | np.isfinite(game.limit)
    ratio = np.where(congestible, peak / game.lowered.roads.capacity, 0.0)
    return [
        {
            "link": network.links[link],
            "from": network.nodes[network.tail[link]],
            "to": network.nodes[network.head[link]],
            "step": result.load[:, link].argmax(),
            "vehicles": peak[link],
            "load_over_capacity": ratio[link],
        }
        for link in np.argsort(-ratio, kind="stable")[:_BUSIEST]
        if ratio[link] > 0
    ]


def describe(result: "Result", facts: dict[str, Any]) -> str:
    """The summary in words, from the facts that `summarize` found."""
    effort = f"{count(result.iterations, 'iteration')} and {duration(result.seconds)}"
    if result.status == "infeasible":
        links = [printable(link) for link in facts["clashing_links"]]
        parts = [
            f"Infeasible, as proved in {effort}.",
            f"No routing keeps within the limits of {'link' if len(links) == 1 else 'links'} "
            f"{examples(links, most=12)}.\nRaise them, lower the demand, or allow detours "
            f"with a --horizon above {result.game.horizon} and waiting with --wait anywhere.",
        ]
    elif result.status == "solved":
        parts = [f"Solved in {effort}.", _figures(result, facts), _links(facts)]
    else:
        verdict = f"{_STOPS[result.status]} after {effort}.\nThis is not yet an equilibrium."
        parts = [verdict, _figures(result, facts), _links(facts)]
    notes = [f"{labelled(note).rstrip('.')}." for note in _notes(facts)]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes), _next_step(result, facts["out"])]))


def _figures(result: "Result", facts: dict[str, Any]) -> str:
    limited = math.isfinite(result.game.limit.min())
    gap = f"{result.relative_gap:.1e} (asked for {result.settings['gap']:g})"
    rows = {"Relative gap": f"at most {gap}" if result.status in _CUT_SHORT else gap}
    if limited:
        priced = count(facts["priced_links"], "link")
        rows["Limit violation"] = f"{result.limit_violation:.1e} ({priced} priced)"
    rows["Total cost"] = amount(result.total_cost)
    rows["Mean trip cost"] = f"{amount(facts['mean_trip_cost'], 4)} a vehicle"
    if (saving := facts["saving"]) is not None:
        other = f"shortest paths, which cost {amount(facts['shortest_path_cost'])}"
        other += " and ignore the limits" if limited else ""
        change = f"{saving:.1%} over" if saving > -5e-4 else f"none: {-saving:.1%} more than"
        rows["Saving"] = f"{change.removeprefix('-')} {other}"
    return "\n".join(f"  {name:<17}{text}" for name, text in rows.items())


def _links(facts: dict[str, Any]) -> str:
    rows = [("Busiest link", "from", "to", "step", "vehicles", "of capacity")] + [
        (
            *(printable(row[name])[:30] for name in ("link", "from", "to", "step")),
            amount(row["vehicles"], 3),
            f"{row['load_over_capacity']:,.0%}",
        )
        for row in facts["busiest_links"]
    ]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
    return "\n".join(f"  {line}" for line in lines) if len(rows) > 1 else ""


def _notes(facts: dict[str, Any]) -> list[str]:
    notes = list(facts["notes"])
    if gainers := facts["longer_horizon_populations"]:
        notes.append(
            f"a horizon longer than {facts['horizon']} would give {count(gainers, 'population')} a "
            f"cheaper route, saving up to {amount(facts['longer_horizon_saving'], 3)} in all; "
            "raise --horizon to allow it"
        )
    return notes


def _next_step(result: "Result", out: str | None) -> str:
    advice = {
        "iteration_limit": "To go on, run it with --resume and a higher --max-iterations.",
        "time_limit": "To go on, run the same command with --resume.",
        "interrupted": "To go on, run the same command with --resume.",
        "stalled": "The gap has stopped falling; a larger --gap may be within reach.",
    }.get(result.status, "")
    if out is None:
        return "Nothing was saved; --out RUN.h5 keeps the run."
    return f"Saved to {printable(out)}. {advice}".rstrip()

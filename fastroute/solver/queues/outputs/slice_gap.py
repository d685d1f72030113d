"""The gap of all vehicles. Shares are fixed within a slice, so only shorter slices reduce it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Floats
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search.route_search import RouteSearch

_SAMPLE, _MOST_SEARCHES = 4000, 32  # vehicles in all, and of each departure
_GOLDEN = (5**0.5 - 1) / 2
_LARGE = 0.01  # the gap that earns a warning
_ROUND_LENGTHS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 7.5)


def middle_gap(graph: Graph, plan: Plan, team: Team) -> float:
    """Return the relative gap of the middle vehicle of each departure of single drivers."""
    return _gap_at(graph, plan, [0.5], team)


def gap_of_all_vehicles(graph: Graph, plan: Plan, team: Team) -> float:
    """Return the relative gap of a stratified sample of each departure's single drivers.

    Each departure's places are offset by a golden-ratio sequence, so that together they cover the
    whole slice, even where each has only one.
    """
    size = plan.departures.vertex.size
    strata = min(-(-_SAMPLE // size), _MOST_SEARCHES)
    offset = (0.5 + _GOLDEN * np.arange(size)) % 1
    return _gap_at(graph, plan, [(stratum + offset) / strata for stratum in range(strata)], team)


def _gap_at(graph: Graph, plan: Plan, places: Sequence[float | Floats], team: Team) -> float:
    """Return the relative gap of the single drivers at these places in their departures."""
    search = RouteSearch(graph, plan.links, plan.departures, team)
    alone, excess, spent = plan.links.minded[plan.departures.vehicle_class] == 0, 0.0, 0.0
    for place in places:
        best = search.excess(plan.trees, plan.delays, place)
        excess, spent = excess + best.excess[alone].sum(), spent + best.spent[alone].sum()
    return float(excess / (spent or 1.0))


def slice_notes(game: Game, gap: float) -> Iterator[Note]:
    """Yield a warning if this gap of all vehicles is large, with a slice length that would help."""
    if gap > _LARGE:
        tick = game.options.tick
        shorter = _round_divisor(game.options.period or tick, tick * max(_LARGE / (2 * gap), 0.1))
        text = (
            f"the gap of all vehicles is {gap:.1e}, since those of a slice share their routes "
            f"while costs change within it; --slice-length {shorter:g} would lower it"
        )
        yield warning("long_slices", text, all_vehicles_gap=gap, slice_length=shorter)


def _round_divisor(period: float, most: float) -> float:
    """Return the longest length up to `most` that divides the period: a round one if it can."""
    scale = 10.0 ** math.floor(math.log10(most))
    lengths = (float(f"{scale * digits:.2g}") for digits in _ROUND_LENGTHS)
    fitting = [d for d in lengths if d <= most and abs(period / d - round(period / d)) < 1e-9]
    return max(fitting, default=period / math.ceil(period / most))

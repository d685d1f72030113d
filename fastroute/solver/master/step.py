"""The inertial forward-reflected-backward step of one choice.

    flow <- project(flow - (F + reflection * (F - last F) + price) / metric + inertia * last move)

Inertia may also come as a step of its own, in which all choices coast at once. Moves that offset
each other on a steep arc then stay offset, so it can be far stronger than the paper's third.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array
from fastroute.native.jit import inlined
from fastroute.solver.master.gradient import Field, ask_early, cost_after, fill_quote
from fastroute.solver.master.pas import Choices
from fastroute.solver.master.projection import Projection, conserve, costs_to_go, project_choice

_UNBOUNDED = 1e-9  # of a typical metric: the least, for where nothing congests
# Backtracking raises a metric gradually at first, and then straight to the secant. Each attempt may
# only push the flow onto the next segment that is about to fill, so the last one is cut short.
_GRADUAL, _ATTEMPTS = 9, 40
_OUTRUN = 0.5  # how far the cost may rise faster than the metric says
_AHEAD = 16  # arcs
# Damping: shares of a segment's reduced cost, of the mean vehicle's excess, and of the vehicles.
_DEARER, _REGRET, _ROOM = 0.5, 5e-4, 5e-4


class Rule(NamedTuple):
    blocks: int
    inertia: float
    reflection: float
    caution: float  # multiplies the metric that comes from latencies; 0 leaves only the fixed one
    negligible: float  # a choice with less excess than this stays as it is
    rest: int = 1  # such a choice is looked at in one of this many sweeps
    slack: float = 0.0  # of what a step could gain, that the projector may leave
    coasts: bool = False  # then the step is inertia alone, on all moves since the last such step


class Scratch(NamedTuple):
    """One thread's memory."""

    quotes: Array
    blank: Array  # stands in for the extras of choices that have none
    projection: Projection


@inlined
def coast(choice: Any, own: Choices, inertia: float, space: Projection) -> bool:
    """Overwrite `space.flow` with where the choice drifts to. False if it is at rest."""
    drifting = False
    for position, segment in enumerate(own.segments):
        space.unclipped[position] = segment.flow + inertia * choice.vehicles * segment.drift
        drifting |= segment.drift != 0
        segment.drift, own.extras[position].last_marginal = 0.0, np.nan
    return drifting and inertia > 0 and conserve(choice, own.segments, own.supply, space)


@inlined
def step(choice: Any, own: Choices, field: Field, rule: Rule, scratch: Scratch) -> bool:
    """Overwrite the choice's excess, and the projection's flow with its step. False if it stays."""
    (_, segments, supply, arcs, extras), (quotes, _, space) = own, scratch
    company = (1 - 1 / rule.blocks, 1 / (rule.blocks * np.sqrt(choice.vehicles)))
    first, spent = 0, 0.0
    ask_early(field, arcs[:_AHEAD])
    for position, segment in enumerate(segments):
        chain = arcs[first : first + segment.arcs]
        ask_early(field, arcs[first + _AHEAD :][: segment.arcs])
        fill_quote(field, choice, company, segment.flow, extras[position], chain, quotes[position])
        space.gradient[position] = quotes[position].priced
        spent += segment.flow * abs(quotes[position].priced)
        first += segment.arcs
    choice.excess = _excess(choice, segments, space)
    moves = choice.excess > rule.negligible

    least = choice.metric + _UNBOUNDED * rule.caution * (spent + choice.excess) / choice.vehicles**2
    if moves and rule.slack and choice.junctions > 1:
        _damp(choice, segments, scratch)
    for attempt in range(_ATTEMPTS if moves else 0):
        for position, segment in enumerate(segments):
            quote, past = quotes[position], extras[position]
            metric = rule.caution * quote.metric + least
            gradient = quote.priced - rule.inertia * metric * (segment.flow - past.last_flow)
            if not np.isnan(past.last_marginal):
                gradient += rule.reflection * (quote.marginal - past.last_marginal)
            space.gradient[position], space.weight[position] = gradient, 1 / metric
        project_choice(choice, segments, supply, space, rule.slack)
        if rule.caution == 0:
            break
        sound = _stiffen(field, choice, company, own, scratch, attempt >= _GRADUAL)
        if sound * (1 + _OUTRUN) >= 1:
            break
        if attempt == _ATTEMPTS - 1:
            for position, segment in enumerate(segments):
                space.unclipped[position] = segment.flow + sound * (
                    space.flow[position] - segment.flow
                )
            conserve(choice, segments, supply, space)
    for position in range(segments.size if rule.reflection else 0):
        past = extras[position]
        past.last_flow, past.last_marginal = segments[position].flow, quotes[position].marginal
    return moves


@inlined
def _excess(choice: Any, segments: Array, space: Projection) -> float:
    """What the choice would save on its cheapest routes, at the costs in `space.gradient`."""
    to_go, excess = space.potential, 0.0
    costs_to_go(segments, space.gradient, choice.junctions, choice.reward, to_go)
    for position, segment in enumerate(segments):
        excess += segment.flow * (
            space.gradient[position] + to_go[segment.head] - to_go[segment.tail]
        )
    return excess


@inlined
def _damp(choice: Any, segments: Array, scratch: Scratch) -> None:
    """Raise the metric so that no segment is sent far below zero, as interior-point methods do.

    The projector then seldom needs a second step to find which segments carry flow. The rise
    vanishes with the excess, so the last digits come no slower.
    """
    to_go, regret = scratch.projection.potential, choice.excess / choice.vehicles
    for position, segment in enumerate(segments):
        quote = scratch.quotes[position]
        dearer = max(quote.priced + to_go[segment.head] - to_go[segment.tail], 0.0)
        room = segment.flow + _ROOM * choice.vehicles
        quote.metric += (_DEARER * dearer + _REGRET * regret) / room


@inlined
def _stiffen(
    field: Field,
    choice: Any,
    company: tuple[float, float],
    own: Choices,
    scratch: Scratch,
    at_once: bool,
) -> float:
    """Backtracking: raise the metric of each segment whose cost would outrun it.

    Returns the share of the step that is sure to gain.
    """
    (quotes, _, space), first, planned, outrun = scratch, 0, 0.0, 0.0
    for position, segment in enumerate(own.segments):
        quote, move = quotes[position], space.flow[position] - segment.flow
        metric = 1 / space.weight[position]
        planned += metric * move * move
        if move > quote.safe and move > _UNBOUNDED * choice.vehicles:
            chain = own.arcs[first : first + segment.arcs]
            after = cost_after(
                field, choice, company, segment.flow, own.extras[position], chain, move
            )
            secant = min((after - quote.priced) / move, 1e150)
            if secant > (1 + _OUTRUN) * metric:
                # A steep latency's secant over a long move is far more than a shorter move needs.
                gradual = max(4 * quote.metric, choice.excess / move**2)
                quote.metric = secant if at_once else min(secant, gradual)
                outrun += (secant - metric) * move * move
        first += segment.arcs
    return planned / (planned + outrun) if outrun > 0 else 1.0

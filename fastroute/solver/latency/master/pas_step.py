"""The step of one PAS: scaled gradient projection, with optional reflection and inertia.

    flow <- project(flow - (F + reflection * (F - last F) + price) / metric + inertia * last move)

With a reflection of 1 this is the paper's I-FoRB step. The default method sets both to 0, and takes
a momentum step of its own between sweeps.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array
from fastroute.native.jit import inlined
from fastroute.solver.latency.master.active_arcs import ActiveArcs
from fastroute.solver.latency.master.cycles import Cycles, shift_flows
from fastroute.solver.latency.master.marginal_cost import (
    cost_after,
    differentiate,
    eso_of,
    prefetch_arcs,
)
from fastroute.solver.latency.master.pas import PasList
from fastroute.solver.latency.master.projection import (
    Projection,
    conserve,
    costs_to_go,
    project_pas,
)
from fastroute.solver.tuning import StepTuning

_LEAST = 1e-9  # the least metric over a typical one, and the least move to check over the vehicles
_ATTEMPTS = 40  # of backtracking: each may only push the flow onto the next segment about to fill
_AHEAD = 16  # arcs


class Rule(NamedTuple):
    """How one sweep steps."""

    tuning: StepTuning
    blocks: int
    stiffness: float  # times the metric of the latencies
    negligible: float = -np.inf  # a PAS with no more excess than this stays as it is,
    rest: int = 1  # and is looked at in one of so many sweeps
    reflection: float = 0.0
    inertia: float = 0.0
    momentum: float = np.nan  # if given, the step is `flow + momentum * velocity` alone
    shifts: bool = False  # whether shifts around cycles stand in for the projection


class StepWorkspace(NamedTuple):
    """One thread's memory."""

    gradients: Array  # GRADIENT, per segment
    blank: Array  # stands in for the extras of PASs that have none
    projection: Projection
    cycles: Cycles


@inlined
def momentum_step(pas: Any, part: PasList, momentum: float, space: Projection) -> bool:
    """Overwrite `space.flow` with `flow + momentum * vehicles * velocity`, made conserved.

    It resets the velocities and the last marginal costs in `part`. Returns False if the PAS stays.
    """
    moving = False
    for position, segment in enumerate(part.segments):
        space.unclipped[position] = segment.flow + momentum * pas.vehicles * segment.velocity
        moving |= segment.velocity != 0
        segment.velocity, part.extras[position].last_marginal = 0.0, np.nan
    return moving and momentum > 0 and conserve(pas, part.segments, part.supply, space)


@inlined
def gradient_step(
    pas: Any, part: PasList, active: ActiveArcs, rule: Rule, scratch: StepWorkspace
) -> bool:
    """Overwrite `scratch.projection.flow` with the PAS's flows after one projected step.

    It also overwrites `pas.excess` and, if the rule reflects, the last flows and costs in
    `part.extras`. Returns False, and takes no step, if that excess is negligible.
    """
    segments, gradients, space = part.segments, scratch.gradients, scratch.projection
    eso, first, spent = eso_of(pas, rule.blocks), 0, 0.0
    prefetch_arcs(active, part.arcs[:_AHEAD])
    for position, segment in enumerate(segments):
        chain, gradient = part.arcs[first : first + segment.arcs], gradients[position]
        prefetch_arcs(active, part.arcs[first + _AHEAD :][: segment.arcs])
        differentiate(active, pas, eso, segment.flow, part.extras[position], chain, gradient)
        space.gradient[position] = gradient.priced
        spent += segment.flow * abs(gradient.priced)
        first += segment.arcs
    pas.excess = _excess(pas, segments, space)
    moves = pas.excess > rule.negligible
    if moves:
        least = pas.metric + _LEAST * rule.stiffness * (spent + pas.excess) / pas.vehicles**2
        _backtrack(pas, part, active, rule, least, scratch)
    if rule.reflection:
        for position, segment in enumerate(segments):
            past = part.extras[position]
            past.last_flow, past.last_marginal = segment.flow, gradients[position].marginal
    return moves


@inlined
def _excess(pas: Any, segments: Array, space: Projection) -> float:
    """Return the PAS's excess: the sum of `flow * reduced cost` over its segments.

    A reduced cost is `space.gradient + cost-to-go at the head - cost-to-go at the tail`. The
    costs-to-go overwrite `space.potential`.
    """
    to_go, excess = space.potential, 0.0
    costs_to_go(segments, space.gradient, pas.nodes, pas.reward, to_go)
    for position, segment in enumerate(segments):
        reduced = space.gradient[position] + to_go[segment.head] - to_go[segment.tail]
        excess += segment.flow * reduced
    return excess


@inlined
def _backtrack(
    pas: Any, part: PasList, active: ActiveArcs, rule: Rule, least: float, scratch: StepWorkspace
) -> None:
    """Overwrite `scratch` with the projected step, raising the metric until that step is safe.

    A step is safe if the costs rise along it by little more than the metric predicts. If no attempt
    is, the last is cut to its safe share. `least` is added to every segment's metric.
    """
    segments, space, tuning = part.segments, scratch.projection, rule.tuning
    if tuning.projection_slack and pas.nodes > 1 and not rule.shifts:
        _add_barrier(pas, segments, tuning, scratch)
    for _ in range(_ATTEMPTS):
        for position, segment in enumerate(segments):
            gradient, past = scratch.gradients[position], part.extras[position]
            metric, force = rule.stiffness * gradient.metric + least, gradient.priced
            if not np.isnan(past.last_marginal):
                force -= rule.inertia * metric * (segment.flow - past.last_flow)
                force += rule.reflection * (gradient.marginal - past.last_marginal)
            space.gradient[position], space.weight[position] = force, 1 / metric
        if rule.shifts:
            shift_flows(pas, segments, space, scratch.cycles, tuning)
        else:
            project_pas(pas, segments, part.supply, space, tuning.projection_slack)
        sure = _stiffen(active, pas, part, rule, scratch)
        if sure * (1 + tuning.outrun) >= 1:
            return
    for position, segment in enumerate(segments):
        space.unclipped[position] = segment.flow + sure * (space.flow[position] - segment.flow)
    conserve(pas, segments, part.supply, space)


@inlined
def _add_barrier(pas: Any, segments: Array, tuning: StepTuning, scratch: StepWorkspace) -> None:
    """Add about `reduced cost / flow` to each metric in `scratch`, as interior-point methods do.

    No segment is then sent far below zero, so the projection seldom needs a second Newton step to
    find which carry flow. The term vanishes with the excess, so the last digits come no slower.
    """
    to_go, regret = scratch.projection.potential, pas.excess / pas.vehicles
    for position, segment in enumerate(segments):
        gradient = scratch.gradients[position]
        reduced = max(gradient.priced + to_go[segment.head] - to_go[segment.tail], 0.0)
        room = segment.flow + tuning.smoothing * pas.vehicles
        gradient.metric += (tuning.barrier * reduced + tuning.smoothing * regret) / room


@inlined
def _stiffen(
    active: ActiveArcs, pas: Any, part: PasList, rule: Rule, scratch: StepWorkspace
) -> float:
    """Raise each metric in `scratch.gradients` that is far below its segment's secant, to that.

    The secant is `rise in cost / move`, for a segment that gains flow. Returns the safe share of
    the step: `sum(metric * move**2)` with the old metrics, over that sum with the raised ones.
    """
    space, eso, allowed = scratch.projection, eso_of(pas, rule.blocks), rule.tuning.outrun
    first, planned, outrun = 0, 0.0, 0.0
    for position, segment in enumerate(part.segments):
        gradient, move = scratch.gradients[position], space.flow[position] - segment.flow
        metric = 1 / space.weight[position]
        planned += metric * move * move
        # A shorter move cannot raise a slope by the share that is allowed.
        if move > allowed / 2 * gradient.reach and move > _LEAST * pas.vehicles:
            chain = part.arcs[first : first + segment.arcs]
            after = cost_after(active, pas, eso, segment.flow, part.extras[position], chain, move)
            secant = min((after - gradient.priced) / move, 1e150)
            if secant > (1 + allowed) * metric:
                gradient.metric = secant
                outrun += (secant - metric) * move * move
        first += segment.arcs
    return planned / (planned + outrun) if outrun > 0 else 1.0

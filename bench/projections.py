"""The projector against warm-started OSQP, on projections that a real solve makes.

OSQP gets every advantage. It is set up once for each working set and starts from its last answer;
only its own clock for update and solve counts, not the set-up or Python; and for each working set
it runs with the fastest settings that reach the accuracy.
"""

import time
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import numba
import numpy as np
import osqp
from scipy import sparse

import fastroute as fr
from bench.jobs import Job, Row
from fastroute.native.arrays import Array, Floats
from fastroute.solver.steps.choices import Choices, join_choices
from fastroute.solver.steps.projector import Projection, empty_projection, project_choice
from fastroute.solver.steps.sweeps import Sweeps

_TOLERANCES = 10.0 ** -np.arange(3, 14, 2)


class Problem(NamedTuple):
    """Minimise `gradient . (y - flow) + sum((y - flow)**2 / weight) / 2` over conserved y >= 0."""

    choice: Choices
    gradient: Floats
    weight: Floats


def compare(job: Job, sample: int) -> list[Row]:
    """A row for the projector, and one for OSQP at each accuracy, in shares of a population."""
    series = record(job.case.game(), job.gap, sample)
    if not series:
        return [{"case": job.case.name, "status": "skipped", "note": "nobody has a choice"}]
    answers, ours = project([problem for problems in series for problem in problems])
    each = iter(answers)
    trials = np.array(
        [osqp_trials(problems, [next(each) for _ in problems]) for problems in series]
    )
    seconds, error = trials[..., 0], trials[..., 1]
    row = {"case": job.case.name, "status": "done", "projections": len(answers)}
    row["variables"] = round(sum(map(len, answers)) / len(answers))
    rows = [row | {"solver": "fastroute", "seconds": ours, "ratio": 1.0}]
    for accuracy in (1e-4, 1e-7, 1e-10):
        # Where no setting is accurate enough, the fastest of the nearly best ones counts.
        enough = error <= np.maximum(accuracy, 2 * error.min(axis=1, keepdims=True))
        theirs = np.where(enough, seconds, np.inf).min(axis=1).sum()
        missed = (error.min(axis=1) > accuracy).mean()
        figures = {"target": accuracy, "seconds": theirs, "ratio": theirs / ours, "missed": missed}
        rows.append(row | {"solver": "osqp"} | figures)
    return rows


def record(game: Any, gap: float, sample: int) -> list[list[Problem]]:
    """For `sample` choices of each round of a solve, the projections of that round in order."""
    rng, real_sweep = np.random.default_rng(0), Sweeps.sweep
    series: list[list[Problem]] = []
    watched: dict[int, list[Problem]] = {}
    current = None

    def sweep(sweeps: Sweeps, rule: Any, *rest: Any) -> float:
        nonlocal current, watched
        if sweeps is not current:
            chosen = rng.permutation(sweeps.choices.choices.size)[:sample]
            current, watched = sweeps, {position: [] for position in chosen}
            series.extend(watched.values())
        for position, problems in watched.items():
            problems += _rehearse(sweeps, rule, position)
        return real_sweep(sweeps, rule, *rest)

    with patch.object(Sweeps, "sweep", sweep):
        fr.solve(game, gap=gap, threads=1)
    return [problems for problems in series if problems]


def _rehearse(sweeps: Sweeps, rule: Any, position: int) -> list[Problem]:
    """Step one choice and take the step back. Gives its projection, unless it sat out."""
    every, (_, space) = sweeps.choices, sweeps.spaces[0]
    choice = every.choices[position : position + 1]
    segments = every.segments[choice["first_segment"][0] :][: choice["segments"][0]]
    supply = every.supply[choice["first_junction"][0] :][: choice["junctions"][0]]
    before, load = (
        Choices(choice.copy(), segments.copy(), supply, every.arcs[:0]),
        sweeps.load.copy(),
    )
    sweeps.order[0], space.weight[0] = position, np.nan
    sweeps._step(rule, np.array([0, 1]))
    choice[:], segments[:], sweeps.load[:] = before.choices, before.segments, load
    gradient, weight = (column[: segments.size].copy() for column in (space.gradient, space.weight))
    return [] if np.isnan(weight[0]) else [Problem(before, gradient, weight)]


def project(problems: list[Problem]) -> tuple[list[Floats], float]:
    """The projector's answers, and the seconds that it takes for all of them."""
    choices, gradients, weights = zip(*problems, strict=True)
    joined = join_choices(choices)
    gradient, weight = np.concatenate(gradients), np.concatenate(weights)
    space = empty_projection(*(int(joined.choices[name].max()) for name in ("segments", "span")))
    flow, times = np.empty_like(weight), []
    for _ in range(11):
        start = time.perf_counter()
        _project(joined, gradient, weight, space, flow)
        times.append(time.perf_counter() - start)
    return np.split(flow, joined.choices["first_segment"][1:]), float(np.median(times))


@numba.njit(error_model="numpy", _nrt=False)
def _project(
    all_: Choices, gradient: Floats, weight: Floats, space: Projection, out: Array
) -> None:
    for choice in all_.choices:
        first, size = choice.first_segment, choice.segments
        for position in range(size):
            space.gradient[position] = gradient[first + position]
            space.weight[position] = weight[first + position]
        supply = all_.supply[choice.first_junction : choice.first_junction + choice.junctions]
        project_choice(choice, all_.segments[first : first + size], supply, space)
        for position in range(size):
            out[first + position] = space.flow[position]


def osqp_trials(problems: list[Problem], answers: list[Floats]) -> list[tuple[float, float]]:
    """For each setting: OSQP's seconds on one series, and its largest distance from `answers`."""
    choice, segments, supply, _ = problems[0].choice
    vehicles, size = choice["vehicles"][0], segments.size
    ends = (np.append(segments["tail"], segments["head"]), np.tile(np.arange(size), 2))
    incidence = sparse.csc_matrix((np.repeat([1.0, -1.0], size), ends))[: supply.size]
    rows = sparse.vstack([incidence, sparse.identity(size)], "csc")
    lower, upper = (np.append(supply / vehicles, np.full(size, bound)) for bound in (0, np.inf))
    objectives = []
    for (_, now, _, _), gradient, weight in problems:  # in shares, with a typical curvature of 1
        scale = np.median(weight)
        objectives.append((scale / weight, scale * (gradient - now["flow"] / weight) / vehicles))

    trials = []
    for tolerance, polishing in product(_TOLERANCES, (False, True)):
        solver, seconds, error = osqp.OSQP(algebra="builtin"), 0.0, 0.0
        P, q = sparse.diags(objectives[0][0], format="csc"), objectives[0][1]
        accuracy = {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": polishing}
        solver.setup(P, q, rows, lower, upper, verbose=False, check_termination=5, **accuracy)
        solver.warm_start(x=segments["flow"] / vehicles)
        for (diagonal, q), answer in zip(objectives, answers, strict=True):
            solver.update(Px=diagonal, q=q)
            found = solver.solve(raise_error=False)
            seconds += found.info.update_time + found.info.solve_time + found.info.polish_time
            distance = np.abs(np.asarray(found.x, float) - answer / vehicles).max()
            error = max(error, np.nan_to_num(distance, nan=np.inf))
        trials.append((seconds, error))
    return trials

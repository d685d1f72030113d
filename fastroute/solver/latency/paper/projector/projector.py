"""Runs the kernel of column generation, and finds the memory that it turns out to need."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.native.arrays import Floats, Ints, offsets, owners, select, sums
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.certificate import least_cost, stray_shares
from fastroute.solver.latency.paper.projector import generation
from fastroute.solver.latency.paper.projector.bounds import Bounds, empty_bounds
from fastroute.solver.latency.paper.projector.generation import Job, Responses, Rows, Workspace
from fastroute.solver.latency.paper.projector.held import empty_held
from fastroute.solver.latency.paper.projector.pricing import empty_search
from fastroute.solver.latency.paper.projector.restricted import empty_restricted
from fastroute.solver.latency.paper.projector.rules import Rules, rules_of

_FIRST_ROOM, _GROWTH = 2**12, 4  # in states, and as many arcs
_ROOM_BYTES, _FILL_BYTES = 450, 16  # for each of those, and each entry of a Laplacian's factor
_ENTRY_BYTES = 20  # of a row
# Once a projection's factor has this share of the entries that all of Omega_i would have, or the
# most below, it is quicker to hold every variable.
_DENSE_SHARE, _DENSE_FILL = 1 / 32, (2**14, 2**21)
_DENSE_ADVICE = "a point near a few walks, such as a gradient step from some flows, needs far less"
# Work is counted in edges relaxed. A population takes `_STEP_WORK` for each step.
_TASK_WORK, _STEP_WORK = 100_000, 100
_LARGE_GROUP = 512  # so many populations are worth filling their bounds once more
_NONE = np.empty(0)


class Point(NamedTuple):
    """Some populations' sparse `rows`, each with `scale` times its class's dense `costs`.

    A projection subtracts the second from the first. A best response adds them, as its cost.
    """

    populations: Ints
    rows: Rows
    scale: Floats  # per row
    costs: Floats  # (1 or classes, variables), from `Projector.with_closures`
    local_factor: float = 0.0  # so many times the linear and terminal local costs are in `costs`


class _Walks(NamedTuple):
    """The cheapest walks of a point's supplies.

    Where epsilon is 0 or 1, only one of the two costs counts, and it stands in for the other.
    """

    owner: Ints  # per supply, its row of the point
    share: Floats
    arriving: Floats  # the cost of its cheapest walk to the goal
    anywhere: Floats  # and of that to any node
    spent: Floats  # per row: the cost of its `before`


class Projector:
    """Projections on a game's sets Omega_i, and best responses in them. Threads may share one."""

    def __init__(self, lowered: Lowered) -> None:
        self.rules, self._barred = rules_of(lowered), lowered.barred
        self._idle: list[Workspace] = []
        states = (lowered.horizon + 1) * lowered.nodes
        self.size = lowered.horizon * self.rules.edges.size + states
        self._whole_fill = states * lowered.nodes  # the front of the elimination is a step's nodes
        self._sparse_fill = int(np.clip(_DENSE_SHARE * self._whole_fill, *_DENSE_FILL))

    @cached_property
    def tasks(self) -> list[Ints]:
        """All populations, in lists that a thread handles at a time. A group's stand together."""
        rules = self.rules
        order = np.lexsort([rules.groups[name] for name in ("goal", "row", "vehicle_class")])
        groups, place = rules.groups[order], np.arange(order.size)
        is_first = np.append(True, groups[1:] != groups[:-1])
        is_first = (place - np.maximum.accumulate(place * is_first)) % _LARGE_GROUP == 0
        work = offsets(rules.horizon * (_STEP_WORK + is_first * rules.edges.size))
        cuts = np.flatnonzero(is_first)
        cuts = cuts[np.unique(work[cuts] // _TASK_WORK, return_index=True)[1]]
        return np.split(order, cuts[1:])

    def with_closures(self, costs: Floats, classes: slice = slice(None)) -> Floats:
        """Overwrite `costs`, by class and variable, with infinity on closed links; return it."""
        if self._barred.any():
            horizon, edges, links = self.rules.horizon, self.rules.edges.size, self._barred.shape[2]
            for table, barred in zip(costs, self._barred[classes], strict=True):
                on_links = table[: horizon * edges].reshape(horizon, edges)[:, :links]
                np.copyto(on_links, np.inf, where=barred)
        return costs

    def project(self, point: Point, metric: Floats = _NONE) -> Rows:
        """Return the projection of `rows - scale * costs / metric`, with the rows' `before`.

        `metric` has a weight of 1 or more for each variable. By default it is Euclidean.
        """
        return self._run(self.rules, Job(*point, metric, False), Responses(_NONE, _NONE))

    def costs_and_least(self, point: Point) -> tuple[Floats, Floats]:
        """Return each population's `(rows + scale * costs) . y`, at its `before` and at best."""
        walks = self._cheapest_walks(point)
        least = least_cost(
            walks.owner, walks.share, walks.arriving, walks.anywhere, self.rules.epsilon
        )
        return walks.spent, sums(walks.owner, least, point.populations.size)

    def best_response(self, point: Point) -> list[Rows]:
        """Return rows that add up to each population's best `y`, as in `costs_and_least`."""
        rules, supplies = self.rules, self.rules.supplies
        parts = {rules.epsilon: supplies.vehicles}  # the shares that go by each value of epsilon
        if 0 < rules.epsilon < 1:
            owner, share, arriving, anywhere, _ = self._cheapest_walks(point)
            _, mine = select(supplies.start, point.populations)
            strays = np.zeros(supplies.node.size)
            strays[mine] = share * stray_shares(owner, share, arriving - anywhere, rules.epsilon)
            parts = {0.0: supplies.vehicles - strays, 1.0: strays}
        job, responses = Job(*point, _NONE, True), self._empty_responses(point)
        rows = []
        for epsilon, shares in parts.items():
            part = rules._replace(epsilon=epsilon, supplies=supplies._replace(vehicles=shares))
            rows.append(self._run(part, job, responses))
        return rows

    def _cheapest_walks(self, point: Point) -> _Walks:
        rules, job = self.rules, Job(*point, _NONE, True)
        start, mine = select(rules.supplies.start, point.populations)
        responses, costs = self._empty_responses(point), []
        for epsilon in (0.0, 1.0) if 0 < rules.epsilon < 1 else (rules.epsilon,):
            self._run(rules._replace(epsilon=epsilon), job, responses, write=False)
            costs.append(responses.least[mine])
        shares = rules.supplies.vehicles[mine]
        return _Walks(owners(start), shares, costs[0], costs[-1], responses.spent)

    def _empty_responses(self, point: Point) -> Responses:
        return Responses(np.empty(self.rules.supplies.node.size), np.empty(point.populations.size))

    def _run(self, rules: Rules, job: Job, responses: Responses, *, write: bool = True) -> Rows:
        """Return the kernel's rows for a job, and give it more room whenever it asks."""
        populations = job.populations
        size = job.points.value.size + (2 * rules.horizon + 1) * populations.size + _FIRST_ROOM
        out = _empty_rows(np.zeros(populations.size + 1, np.int64), size if write else 0)
        space, dense_space, position, was_dense = self._idle_workspace(), None, 0, False
        while position < populations.size:
            status, position = generation.generate(
                rules, job, position, dense_space is not None, dense_space or space, out, responses
            )
            if status == generation.DONE:
                dense_space = None
            elif status == generation.OUTPUT_FULL:
                out = _resized(out, position, 2 * out.value.size)
            elif status == generation.STRANDED:
                raise InputError(
                    f"population {populations[position]} cannot be routed: every walk meets "
                    "a closure, overruns the horizon or ends where none may"
                )
            elif dense_space:
                dense_space = self._workspace(space.bounds, *_needs(dense_space, status))
            elif status == generation.HELD_FULL:
                space = self._workspace(space.bounds, *_needs(space, status))
            else:
                # After a first dense row, the rows so far show how large all of them will be.
                row_size = out.start[position] / position if was_dense else 0.0
                self._require_room_for_dense(populations[position], row_size)
                was_dense = True
                dense_space = self._workspace(space.bounds, self.size, self._sparse_fill)
        self._idle.append(space)
        return _resized(out, position, out.start[-1])

    def _idle_workspace(self) -> Workspace:
        """Return memory for sparse projections that no other thread is using."""
        try:
            return self._idle.pop()
        except IndexError:
            return self._workspace(empty_bounds(self.rules), _FIRST_ROOM, self._sparse_fill)

    def _workspace(self, bounds: Bounds, room: int, fill: int) -> Workspace:
        size = _ROOM_BYTES * room + _FILL_BYTES * fill
        require_memory(size, f"a projection on up to {room:,} variables", _DENSE_ADVICE)
        held, search = empty_held(self.rules, room), empty_search(self.rules, room)
        return Workspace(bounds, held, empty_restricted(room, fill), search)

    def _require_room_for_dense(self, population: int, row_size: float) -> None:
        """Refuse to hold all of a population's variables, or `row_size` entries for each one."""
        what, rows = (
            f"the projection of population {population} is dense, and",
            self.rules.groups.size,
        )
        size = _FILL_BYTES * self._whole_fill / 2  # since about half of the states are on no walk
        require_memory(size, f"{what} on its {self.size:,} variables it", _DENSE_ADVICE)
        require_memory(
            _ENTRY_BYTES * rows * row_size, f"{what} a table of {rows:,} such", _DENSE_ADVICE
        )


def _needs(space: Workspace, status: int) -> tuple[int, int]:
    """Return the room and the fill that the kernel asks for, when it finds `space` too small."""
    room, fill = space.held.order.size, space.problem.projection.elimination.factor.size - 1
    if status == generation.HELD_FULL:
        return _GROWTH * room, fill
    return room, int(space.problem.pas["fill"][0])


def _empty_rows(start: Ints, size: int) -> Rows:
    return Rows(start, np.empty(size, np.int32), np.empty(size), np.empty(size))


def _resized(rows: Rows, done: int, size: int) -> Rows:
    """Return a copy of the first rows, which are `done`, with room for `size` entries."""
    copy, end = _empty_rows(rows.start, size), rows.start[done]
    for source, target in zip(rows[1:], copy[1:], strict=True):
        target[:end] = source[:end]
    return copy

"""Working sets that hold only the arcs in use, and grow by best responses."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastroute.flows.flows import Flows
from fastroute.flows.outcome import Prices
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import LANES
from fastroute.native.threads import PerThread, Team
from fastroute.problem.lowered import Lowered
from fastroute.solver.certificate import Audit
from fastroute.solver.columns.bushes.oracle import RouteFinder
from fastroute.solver.columns.contraction import Deadline, contract, make_room, updated
from fastroute.solver.columns.gather import Holdings
from fastroute.solver.columns.packing import PackedSets, pack, unpack
from fastroute.solver.columns.protocol import BestResponse, Effort, Guide
from fastroute.solver.columns.tasks import Task, make_tasks
from fastroute.solver.columns.walks.oracle import WalkFinder
from fastroute.solver.columns.working_sets import Spare, WorkingSets, add_loads, ring_size
from fastroute.solver.master.pas import Choices, Shelf
from fastroute.solver.peers import Peers
from fastroute.solver.traffic import Traffic

# Work, in arcs stepped: of a segment, of an arc held or in a table, and of Python's calls.
_SEGMENT, _SEARCHED, _AUDIT_CALLS, _SWEEP_CALLS = 12, 8, 100_000, 3000
_LEEWAY = 3  # times the last round's choices: room for the next, whose unused pages cost nothing


class _Totals(NamedTuple):
    missing: float = 0.0  # tasks that a stop cut off
    excess: float = 0.0
    marginal: float = 0.0
    travel: float = 0.0
    doubt: float = 0.0
    held: float = 0.0  # arcs
    stepped: float = 0.0  # the work of a sweep


class _Part(NamedTuple):
    """One task after its best responses."""

    sets: PackedSets
    excess: Floats
    segments: slice  # of all tasks' choices
    entry_of: Ints
    totals: _Totals


def best_response(game: Lowered, tasks: list[Task], peers: Peers, *, cold: bool) -> BestResponse:
    return (
        RouteFinder(game, tasks)
        if game.time.by_routes
        else WalkFinder(game, tasks, peers, cold=cold)
    )


class SparseSets:
    """This process's commodities, with their first flows. `put_on` adds these to a traffic."""

    def __init__(self, game: Lowered, team: Team, peers: Peers, guide: Guide) -> None:
        self.game, self.team, self.peers = game, team, peers
        self.tasks = make_tasks(game, peers)
        self.holdings = Holdings(game, self.tasks, team, peers)
        self.numbers = range(len(self.tasks))
        self.search = best_response(game, self.tasks, peers, cold=guide.flows.link.size == 0)
        self._packed = team.map(
            lambda n, thread: pack(game, self.search.start(n, thread, guide)), self.numbers
        )
        extras = game.epsilon > 0 or game.local_cost is not None
        extras |= any(terms.surcharge.any() for terms in game.classes)
        self._make_room = partial(make_room, game.graph, ring_size(game), extras=extras)
        self._rooms = PerThread(partial(self._make_room, 0))
        self._tables = game.graph.link.size * game.destinations * len(game.classes) / LANES
        self._spare = PerThread(Spare)
        self._shelf = Shelf()
        self._expected = self._shelf.sizes
        self._parts: list[_Part] = []
        self._stepped: list[tuple[Array, Ints] | None] = []  # a task's segments and their entries

    def sets(self, number: int, thread: int = 0) -> WorkingSets:
        """A task's, with the latest flows. They are valid until the thread's next call."""
        sets = unpack(self._packed[number], self._spare[thread])
        stepped = self._stepped and self._stepped[number]
        return updated(sets, *stepped) if stepped else sets

    def put_on(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self._add_loads(fine=False)
        traffic.share_loads(self.peers)

    def audit(self, stop: Callable[[], bool], effort: Effort) -> Audit | None:
        if self.traffic.fine.size:
            self._refine()
        exact = self.search.begin(self.traffic.costs, effort)
        self._parts, self._shelf = [], Shelf(self._expected)
        parts = self.team.map(self._advance, self.numbers, stop)
        mine = np.array([part.totals if part else _Totals(missing=1) for part in parts], float)
        table = self.peers.share(mine.ravel()).reshape(-1, len(_Totals._fields))
        # fsum is exact, so the order of the tasks does not matter.
        total = _Totals._make(map(math.fsum, table.T.tolist()))
        if total.missing:
            return None
        self._parts, self._packed, self._stepped = parts, [part.sets for part in parts], []
        self._expected = [_LEEWAY * size for size in self._shelf.sizes]
        work = _AUDIT_CALLS + _SEARCHED * (total.held + self._tables)
        sweeps = work / (_SWEEP_CALLS + total.stepped)
        flows = partial(self.holdings.flows, self._packed)
        excesses = partial(self.holdings.excess, [part.excess for part in parts])
        sums = total.excess, total.marginal, total.travel
        return Audit(*sums, exact, flows, excesses, sweeps, total.doubt)

    def choices(self) -> Choices:
        joined, self._shelf = self._shelf.joined(self.team), Shelf()
        self._stepped = [(joined.segments[part.segments], part.entry_of) for part in self._parts]
        self._parts = []
        return joined

    def flows(self) -> Flows:
        return self.holdings.flows(self._packed)

    def before_sweep(self) -> None:
        """Nothing: the kernels know every cost."""

    def state(self) -> dict[str, Array]:
        return self.search.state()

    def restore(self, state: dict[str, Array]) -> None:
        self.search.restore(state)

    def least_payment(self, traffic: Traffic, prices: Prices) -> float:
        """The least that all vehicles can pay if arcs cost `prices` and nothing else."""
        self.search.begin(traffic.bare_costs(prices), Effort(), bare=True)
        paid = self.team.map(
            lambda n, thread: self.search.least(n, thread, self.sets(n, thread)).sum(), self.numbers
        )
        return math.fsum(self.peers.share(np.array(paid, float)))

    def _add_loads(self, *, fine: bool) -> None:
        def add(number: int, thread: int) -> None:
            add_loads(self.traffic, self.tasks[number], self.sets(number, thread), fine=fine)

        self.team.map(add, self.numbers)

    def _refine(self) -> None:
        self.traffic.fine[:] = 0
        self._add_loads(fine=True)
        self.traffic.refine(self.peers)

    def _advance(self, number: int, thread: int) -> _Part:
        game, task = self.game, self.tasks[number]
        response = self.search.respond(number, thread, self.sets(number, thread))
        if self._stepped:
            self._stepped[number] = None  # frees its memory for the next task's
        size = response.sets.entries.size + task.commodities.size
        if self._rooms[thread].entry_of.size < size:
            self._rooms[thread] = self._make_room(2 * size)
        deadline = Deadline(game.horizon, game.epsilon, self.search.ending(number))
        costs, room = self.traffic.costs[task.vehicle_class], self._rooms[thread]
        choices, entry_of = contract(game.graph, deadline, costs, task, response.sets, room)
        stepped = choices.arcs.size + _SEGMENT * choices.segments.size
        sets, excess, marginal, travel, doubt = response
        totals = _Totals(0, excess.sum(), marginal, travel, doubt, size, stepped)
        return _Part(pack(game, sets), excess, self._shelf.add(choices), entry_of, totals)

"""Where a run begins: from nothing, from another run's flows, or where it left off."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fastroute.base.columns import positions
from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, assignment, solution_of, solver_state, sparse_prices
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows, checked_flows, make_flows, no_flows
from fastroute.solution.outcome import NO_PRICES, Prices, Status
from fastroute.solver.earlier_runs import DAMAGED, renumbering, require_same_game
from fastroute.solver.latency.columns.generation import ColumnGeneration
from fastroute.solver.latency.columns.protocol import WarmFlows
from fastroute.solver.latency.columns.tasks import Workload, make_tasks
from fastroute.solver.latency.columns.warm_state import WarmState
from fastroute.solver.latency.columns.working_sets import naming_stranded
from fastroute.solver.latency.footprint import footprint
from fastroute.solver.latency.paper.layout import OmegaLayout, SparseMatrix, is_omega
from fastroute.solver.memory_guard import within_memory
from fastroute.solver.peers import Alone
from fastroute.solver.tuning import TUNING

MULTIPLIERS = tuple(f"multiplier_{name}" for name in Prices._fields)
_NOT_IN_FORMAT_1 = ("last_round",)  # a fresh run's value stands in
_MOST_SHARING = (
    64  # so many players would each read a whole pool for longer than a cold start takes
)


class Start(NamedTuple):
    flows: WarmFlows | WarmState
    multipliers: Prices = NO_PRICES


Earlier = Result | Flows | Start | Floats | SparseMatrix | None  # an array is an omega


def cold(lowered: Lowered) -> Start:
    return Start(WarmFlows(no_flows(0), np.full(lowered.commodities.vehicles.size, -1)))


@contextmanager
def first_columns(game: Game, team: Team, start: WarmFlows | None) -> Iterator[ColumnGeneration]:
    """Yield the working sets of these flows, or of the fastest routes, while the team runs."""
    lowered, peers = game.lowered, Alone()
    room = within_memory(lowered, footprint(lowered, threads=team.size))
    with room, team, naming_stranded(game):
        work = Workload(lowered, make_tasks(lowered, peers, team, again=False), team, peers, False)
        yield ColumnGeneration(work, TUNING, start or cold(lowered).flows)


def resumed(earlier: Result, game: Game) -> Start:
    """Return the flows and multipliers of an earlier run of this game as a start.

    They may come from a file, so they are checked.
    """
    require_same_game(earlier, game)
    solution, lowered = assignment(earlier), game.lowered
    if not solution.lowered.pooling.drivers:
        raise InputError(DAMAGED)
    size = np.size(solver_state(earlier).get(MULTIPLIERS[0], ()))
    like = (np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size))
    prices = Prices(*saved_state(earlier, dict(zip(MULTIPLIERS, like, strict=True))).values())
    ends = (lowered.horizon, lowered.links, np.inf)
    if not all(((a >= 0) & (a < end)).all() for a, end in zip(prices, ends, strict=True)):
        raise InputError(DAMAGED)
    return Start(as_given(lowered, solution.flows), prices)


def as_given(lowered: Lowered, flows: Flows) -> WarmFlows:
    """Return warm flows from a list for each commodity. With an empty list, its vehicles stay."""
    size = lowered.commodities.vehicles.size
    return WarmFlows(checked_flows(flows, size, lowered.width), np.arange(size))


def by_population(flows: Flows) -> WarmFlows:
    """Return warm flows from walks by population. One with no walk takes the fastest route."""
    return WarmFlows(flows, np.where(np.diff(flows.start) > 0, np.arange(flows.start.size - 1), -1))


def saved_state(result: Result, like: dict[str, Array]) -> dict[str, Array]:
    """Return the arrays of the result's state, with the names, shapes and types of `like`."""
    state = {name: like[name] for name in _NOT_IN_FORMAT_1 if name in like} | solver_state(result)
    for name, model in like.items():
        if name not in state or state[name].shape != model.shape or np.isnan(state[name]).any():
            raise InputError(DAMAGED)
    return {name: state[name].astype(model.dtype) for name, model in like.items()}


def warm(earlier: Earlier, game: Game) -> Start:
    """Return a start from bare flows, or from a run of a game that may differ from this one.

    Demand, capacities, limits, links and options may differ. Links, nodes and classes are matched
    by id. Bare flows have a list for each population.
    """
    new = game.lowered
    if earlier is None or isinstance(earlier, Start):
        return earlier or cold(new)
    if is_omega(earlier):
        earlier = OmegaLayout(new).flows(earlier)
    if isinstance(earlier, Flows):
        flows = checked_flows(earlier, game.populations, new.width)
        if not (flows.link >= new.links).any():
            flows = _with_turns(new, flows)
        if not new.time.by_routes:
            return Start(by_population(flows))
        no_arrival = np.full(game.populations, -1)
        unpooled = _Owners(game.vehicle_class, game.destination, game.origin, no_arrival)
        return Start(_shared_flows(flows, unpooled, new))
    if not isinstance(earlier, Result):
        raise InputError("warm_start must be a Result, or an omega with a row for each population")
    if not isinstance(solution_of(earlier), Assignment):
        raise InputError("a run with queues can warm-start only another with queues")

    solution, (link, node) = assignment(earlier), renumbering(earlier.game, game)
    old, flows = solution.lowered, solution.flows
    if old.time.by_routes != new.time.by_routes:
        raise InputError(
            "a run in steady state or slices and one in steps or clock time cannot warm-start "
            "each other"
        )
    same_turns = all(map(np.array_equal, old.turns[:2], new.turns[:2]))
    if not (same_turns and np.array_equal(link, np.arange(new.links))):
        renumbered = np.append(link, np.full(old.width - old.links, -1))[flows.link]
        flows = flows._replace(link=renumbered).where(renumbered >= 0)
        flows = _with_turns(new, flows._replace(link=flows.link.astype(np.uint32)))
    names = [terms.name for terms in new.classes]
    classes = np.array([names.index(c.name) if c.name in names else 0 for c in old.classes])
    before = _owners_of(old)
    origin = np.where(before.origin < 0, -1, node[before.origin])
    own_class, destination = classes[before.vehicle_class], node[before.destination]
    before = _Owners(own_class, destination, origin, before.arrival)
    if new.time.by_routes:
        matched = _shared_flows(flows, before, new)
    else:
        matched = _own_flows(flows, before, old, new)

    prices = prices_of(earlier)
    rows = (link[prices.link] >= 0) & (prices.step < game.horizon)
    return Start(matched, Prices(prices.step[rows], link[prices.link[rows]], prices.value[rows]))


def prices_of(earlier: Result) -> Prices:
    """Return the prices to start from: none if the run was infeasible, as those are a proof."""
    return NO_PRICES if earlier.status is Status.INFEASIBLE else sparse_prices(earlier)


class _Owners(NamedTuple):
    """What commodities are matched by. A pool has no origin, and steady state no arrival: -1."""

    vehicle_class: Ints
    destination: Ints
    origin: Ints
    arrival: Ints


def _owners_of(lowered: Lowered) -> _Owners:
    commodities = lowered.commodities
    first = commodities.supplies.start[:-1].clip(max=commodities.supplies.node.size - 1)
    origin = np.where(commodities.population < 0, -1, commodities.supplies.node[first])
    arrival = commodities.arrival if lowered.timetable else np.full(origin.size, -1)
    return _Owners(commodities.vehicle_class, commodities.destination, origin, arrival)


def _keys(before: _Owners, now: _Owners, traits: tuple[str, ...]) -> tuple[Ints, Ints]:
    columns = [np.append(getattr(before, name), getattr(now, name)) + 1 for name in traits]
    keys = np.ravel_multi_index(tuple(columns), [int(column.max()) + 1 for column in columns])
    return keys[: before.origin.size], keys[before.origin.size :]


def _own_flows(flows: Flows, before: _Owners, old: Lowered, new: Lowered) -> WarmFlows:
    """Give each population the flows of an earlier one with the same origin and destination.

    One of the same class is preferred.
    """
    now = _owners_of(new)
    known, wanted = _keys(before, now, ("vehicle_class", "destination", "origin"))
    source = np.arange(wanted.size) if np.array_equal(known, wanted) else positions(known, wanted)
    if source.min() < 0:
        of_any_class = positions(*_keys(before, now, ("destination", "origin")))
        source = np.where(source < 0, of_any_class, source)
    if not new.waits:
        return WarmFlows(flows, source)
    flows = flows.take(source.clip(min=0))  # where one may wait, amounts matter and not only splits
    growth = new.commodities.vehicles / old.commodities.vehicles[source]
    flows = flows._replace(vehicles=flows.vehicles * growth[flows.population])
    return WarmFlows(flows, np.where(source < 0, -1, np.arange(source.size)))


def _shared_flows(flows: Flows, before: _Owners, new: Lowered) -> WarmFlows:
    """Give each commodity the flows of the earlier ones to its destination that match it best.

    A match in class counts most, then one in origin, and then one in arrival.
    """
    now, of, parts, taken = _owners_of(new), np.full(new.commodities.vehicles.size, -1), [], 0
    traits = ("destination", "vehicle_class", "origin", "arrival")
    for kept in ((0, 1, 2, 3), (0, 1, 2), (0, 1, 3), (0, 1), (0,)):
        known, wanted = _keys(before, now, tuple(traits[trait] for trait in kept))
        groups = np.intersect1d(known, wanted[of < 0])
        members = np.flatnonzero((group := positions(groups, known)) >= 0)
        members = members[np.argsort(group[members], kind="stable")]
        parts.append((members, np.bincount(group[members], minlength=groups.size)))
        match = positions(groups, wanted)
        of, taken = np.where((of < 0) & (match >= 0), taken + match, of), taken + groups.size
        if of.min() >= 0:
            break
    members, sizes = map(np.concatenate, zip(*parts, strict=True))
    of[np.bincount(of + 1)[of + 1] > _MOST_SHARING] = -1
    flows = flows if np.array_equal(members, np.arange(before.origin.size)) else flows.take(members)
    return WarmFlows(flows._replace(start=flows.start[offsets(sizes)]), of)


def _with_turns(lowered: Lowered, flows: Flows) -> Flows:
    """Return the flows with every turn onto a used link added, carrying that link's vehicles."""
    if lowered.width == lowered.links:
        return flows
    graph, owner = lowered.graph, flows.population
    tail = graph.tail[graph.edge[flows.link]].astype(np.int64)
    rows = np.flatnonzero(tail >= graph.stops)
    start, items = select(graph.first_in.astype(np.int64), tail[rows])
    rows = np.append(np.arange(owner.size), rows[owners(start)])
    link = np.append(flows.link, graph.link[graph.incoming[items]])
    size = flows.start.size - 1
    return make_flows(size, owner[rows], flows.step[rows], link, flows.vehicles[rows])

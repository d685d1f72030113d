"""From what a user states to the lowered game, with notes on what was dropped or assumed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fastroute.base.columns import refuse
from fastroute.base.errors import InputError, NoRouteError, count
from fastroute.base.memory import require_memory
from fastroute.base.notes import Note, note_or_warning, unmarked, warning
from fastroute.graph.expansion import NO_TURNS, Graph, TurnEdges, build_graph, edge_values
from fastroute.graph.forest import costs_to, least_costs
from fastroute.graph.reach import has_route
from fastroute.model.changes import Changes
from fastroute.model.classes import VehicleClass
from fastroute.model.demand import Demand
from fastroute.model.local_cost import LocalCost, SmoothCost, check_shape
from fastroute.model.network import Network
from fastroute.model.options import MAX_HORIZON, NO_FLEETS, Options
from fastroute.model.turns import Turns
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.departures import clock_notes, period_notes
from fastroute.problem.lowered import ClassTerms, Lowered, free_edge_costs
from fastroute.problem.populations import Populations, Timetable, arrivals, join_populations
from fastroute.problem.roads import Roads, make_roads, refuse_rewards
from fastroute.problem.trips import DemandRows, require_steps, rounding_notes


@dataclass
class Lowering:
    """A builder of the lowered form of a game, which collects notes on the way.

    A game without classes has one here, named "".
    """

    network: Network
    demand: Demand
    options: Options
    classes: dict[str, VehicleClass]
    turns: Turns | None
    changes: Changes | None
    local_cost: LocalCost | SmoothCost | None
    link_times: Floats | None = None  # for the timetable, in place of the free times
    notes: list[Note] = field(default_factory=list)
    dropped: float = 0.0  # vehicles that have no route

    def lower(self) -> Lowered:
        network, options, time = self.network, self.options, self.options.time
        lasting = self._lasting_roads()
        graph, turns = self.graph(lasting)
        trips, horizon, longest = [], options.horizon or 1, 0.0
        closed, interrupted, reopens = self._closures(lasting)
        lasting = lasting._replace(closed=closed)
        for number, terms in enumerate(class_terms(network, options, self.classes, lasting)):
            if (routed := self._trips(terms.name)) is None:
                continue
            cost = free_edge_costs(graph, lasting, turns, terms)[0]
            if time.by_routes:
                routed.require_routes(graph, cost)
                longest = max(longest, routed.longest(graph, cost)) if time.open_ended else 0.0
            else:
                horizon = max(horizon, routed.fit_horizon(graph, cost, interrupted, reopens))
            trips.append((number, routed))
            self.notes += routed.notes
            self.dropped += routed.dropped
        populations = self._populations(trips)

        timetable = None
        if time.has_timetable:
            timetable = self._timetable(populations)
            horizon = require_steps(arrivals(populations, timetable).max() + 1, options)
        elif time.open_ended:  # only a solve can tell how long the queues last
            horizon = int(populations.supplies.step.max()) + 1
        roads = make_roads(network, options, self.changes, horizon)
        if any(routed.demand.departure is None for _, routed in trips):
            self.notes += period_notes(options)
        self.notes += [*clock_notes(network, options), *self.road_notes(roads, horizon)]
        classes = class_terms(network, options, self.classes, roads)
        rules = horizon, options.epsilon, options.wait == "anywhere", time, timetable
        lowered = Lowered(graph, roads, turns, classes, populations, *rules, self.local_cost)
        lowered = replace(lowered, link_times=self.link_times, longest_trip=longest)
        self._check_local_cost(lowered)
        if not (time.by_routes or lowered.waits) and (loops := lowered.free_loops):
            text = (
                f"{loops:,} links cost nothing there and back, so vehicles can wait on them, which "
                "hides congestion and slows the solve; a length_weight may give them a cost"
            )
            self.notes.append(Note("free_loops", text, count=loops))
        if time.long_links:
            times = edge_values(graph, np.where(closed, np.inf, lasting.free_time))
            self.notes += rounding_notes([routed for _, routed in trips], graph, times)
        return lowered

    def on_structure_of(self, earlier: Lowered, before: "Lowering") -> Lowered | None:
        """Return what `lower` would, but sooner, by giving `earlier` the roads of these changes.

        `before` made `earlier`, from other changes. Returns None unless the changes plainly leave
        the populations, the horizon and the timetable alone.
        """
        network, options, time = self.network, self.options, self.options.time
        if not time.by_routes or options.timetable == "congested":
            return None
        lasting = self._lasting_roads()
        if time.open_ended:
            return None if before.dropped else self._with_longest_trip(earlier, lasting)
        if time.has_timetable:
            then = before._lasting_roads()
            same = np.array_equal(self._closures(lasting)[0], before._closures(then)[0])
            if not (same and np.array_equal(lasting.free_time, then.free_time)):
                return None
        spans = time.step and self.changes is not None and self.changes.spanned.any()
        roads = make_roads(network, options, self.changes, earlier.horizon) if spans else lasting
        classes = class_terms(network, options, self.classes, roads)
        lowered = replace(earlier, roads=roads, classes=classes).sharing(earlier)
        if time.has_timetable:
            return lowered
        may_return = before.dropped and (earlier.roads.closed & ~roads.closed).any()
        closes = (roads.closed & ~earlier.roads.closed).any()
        return None if may_return or (closes and not _all_have_routes(lowered)) else lowered

    def _with_longest_trip(self, earlier: Lowered, lasting: Roads) -> Lowered | None:
        """Return a game with queues on these roads, or None if some trip has no route there."""
        network, options = self.network, self.options
        who, graph = earlier.populations, earlier.graph
        lasting, longest = lasting._replace(closed=self._closures(lasting)[0]), 0.0
        is_new = np.diff(who.supplies.node, prepend=-1) != 0  # most differ only in the slice
        is_new[who.supplies.start[:-1]] = True
        supply = np.flatnonzero(is_new)
        owner = np.searchsorted(who.supplies.start, supply, side="right") - 1
        for number, terms in enumerate(class_terms(network, options, self.classes, lasting)):
            own = who.vehicle_class[owner] == number
            cost = free_edge_costs(graph, lasting, earlier.turns, terms)[0]
            trips = who.supplies.node[supply[own]], who.destination[owner[own]]
            longest = least_costs(graph, cost, *trips).max(initial=longest)
        if longest == np.inf:
            return None
        roads = make_roads(network, options, self.changes, horizon := earlier.departure_steps)
        classes = class_terms(network, options, self.classes, roads)
        return replace(
            earlier, roads=roads, classes=classes, horizon=horizon, longest_trip=float(longest)
        )

    def road_notes(self, roads: Roads, horizon: int) -> list[Note]:
        return [*self._span_notes(horizon), *self._toll_notes(roads)]

    def graph(self, roads: Roads, *, with_turns: bool = True) -> tuple[Graph, TurnEdges]:
        network, options, rules = self.network, self.options, NO_TURNS
        duration = np.full(network.links.size, int(not options.time.by_routes))
        if options.time.long_links:
            steps = np.rint(roads.free_time[: duration.size] / options.tick)
            duration = steps.clip(1, MAX_HORIZON + 1).astype(np.int64)
        if self.turns is not None and with_turns:
            rules = TurnEdges(*self.turns.locate(network), self.turns.penalty)
        return build_graph(network, duration, waits=options.wait == "anywhere", rules=rules)

    def _lasting_roads(self) -> Roads:
        """Return the roads that the links make under only the changes that have no span.

        Those changes alone set durations and lags. In steady state, a span raises InputError.
        """
        changes = self.changes
        if changes is not None:
            changes.locate(self.network)
            if changes.spanned.any() and not self.options.time.step:
                where = changes.source.at(int(changes.spanned.argmax()))
                raise InputError(
                    f"{where}: start and end do not apply in steady state, which "
                    "has no time axis; leave them out, or use slice_length and period"
                )
            changes = changes.take(~changes.spanned)
        return make_roads(self.network, self.options, changes, 1)

    def _closures(self, lasting: Roads) -> tuple[Array, Array, int]:
        """Return which links are always closed, which are at times, and the last reopening step."""
        always, at_times = lasting.closed.copy(), np.zeros_like(lasting.closed)
        if (changes := self.changes) is None:
            return always, at_times, 0
        link, (first, last) = changes.locate(self.network), changes.steps(self.options.tick, 2**40)
        closes, opens = (changes.spanned & (changes.closed == flag) for flag in (1, 0))
        opens &= always[link]
        at_times[link[closes | opens]], always[link[opens]] = True, False
        reopens = np.append(last[closes], first[opens])
        return always, at_times, int(reopens[reopens < MAX_HORIZON // 2].max(initial=0))

    def _trips(self, name: str) -> DemandRows | None:
        """Return the rows of this class's demand, or None if it is scaled to nothing."""
        keys = self.classes[name]
        if keys.demand_scale == 0:
            return None
        options = replace(self.options, demand_scale=self.options.demand_scale * keys.demand_scale)
        return DemandRows(self.network, keys.demand or self.demand, options, name)

    def _populations(self, trips: list[tuple[int, DemandRows]]) -> Populations:
        parts, options, classes = [], self.options, list(self.classes.values())
        for number, routed in trips:
            keys = classes[number]
            fleet = options.fleet_size if keys.fleet_size is None else keys.fleet_size
            if keys.operator or options.system_optimum:
                fleet = 0.0
            if routed.rows.size:
                parts.append(routed.populations(np.inf if fleet is None else fleet, number))
        if not parts:
            reasons = "".join(f"; {unmarked(note)}" for note in self.notes)
            kind = NoRouteError if self.dropped else InputError
            raise kind(f"{self.demand.source.name}: there is no demand to route{reasons}")
        return join_populations(parts)

    def lags_to(self, goals: Ints) -> Ints:
        """Return the least time from each vertex to each of these nodes, in whole slices.

        The shape is (goals, vertices). Turn rules and the closures of classes are ignored.
        """
        lasting = self._lasting_roads()
        graph, closed = self.graph(lasting)[0], self._closures(lasting)[0]
        require_memory(2.0 * goals.size * graph.vertices, "the timetable", "use fewer zones")
        plain = graph if self.turns is None else self.graph(lasting, with_turns=False)[0]
        time = lasting.free_time if self.link_times is None else self.link_times
        weight = edge_values(plain, np.where(closed, np.inf, time))
        lag = np.empty((goals.size, graph.vertices), np.int16)
        for few, to_go in costs_to(plain, weight, goals):
            slices = np.floor(to_go.T / self.options.tick + 0.5 + 1e-9)
            lag[few] = slices.clip(max=MAX_HORIZON)[:, graph.node]
        lag[np.arange(goals.size), goals] = 0
        return lag

    def _timetable(self, populations: Populations) -> Timetable:
        goals = np.flatnonzero(np.bincount(populations.destination))
        row = np.zeros(self.network.nodes.size, np.int64)
        row[goals] = np.arange(goals.size)
        return Timetable(self.lags_to(goals), row)

    def _span_notes(self, horizon: int) -> Iterator[Note]:
        changes, tick = self.changes, self.options.tick
        if changes is None or self.options.time.has_queues:
            return
        first, last = changes.steps(tick, horizon)
        if (idle := np.flatnonzero(changes.spanned & (first == last))).size:
            place = changes.source.at(idle[0])
            text = (
                f"{count(idle.size, 'change')} had no effect, since no step begins within the "
                f"span ({place}); the steps begin at 0, {tick:g}, ..., {(horizon - 1) * tick:g}"
            )
            yield warning("idle_changes", text, count=idle.size, place=place)
        ends = np.concatenate([changes.start, changes.end]) / tick
        ends = ends[np.isfinite(ends)]
        if (abs(ends - np.rint(ends)) > 1e-9).any():
            text = f"a change holds for the steps of {tick:g} that begin within its span"
            yield Note("spans_rounded", text, step_length=tick)

    def _toll_notes(self, roads: Roads) -> Iterator[Note]:
        unweighted = all(keys.toll_weight is None for keys in self.classes.values())
        tolled = np.unique(roads.link[roads.toll != 0]).size
        if tolled and unweighted and not self.options.toll_weight:
            meant = self.changes is not None and np.nan_to_num(self.changes.toll).any()
            text = (
                f"ignored the tolls of {count(tolled, 'link')} for lack of a weight; "
                "--toll-weight gives the time that a unit of toll is worth"
            )
            yield note_or_warning("unweighted_tolls", text, warns=bool(meant), count=tolled)

    def _check_local_cost(self, lowered: Lowered) -> None:
        cost = self.local_cost
        if cost is None:
            return
        if not isinstance(cost, LocalCost | SmoothCost):
            raise InputError("local_cost must be a LocalCost or a SmoothCost")
        if lowered.time.has_queues:
            raise InputError("local_cost does not apply with queues; tolls and length weights do")
        if isinstance(cost, LocalCost):
            check_shape(
                cost,
                lowered.populations.vehicles.size,
                lowered.horizon,
                lowered.links,
                lowered.nodes,
            )
            if lowered.time.by_routes and cost.terminal.any():
                raise InputError("a terminal cost does not apply in steady state or slices")
        if isinstance(cost, SmoothCost) or cost.linear.min() < 0:
            require_paper_variables(lowered, "a smooth or negative local cost")


def _all_have_routes(lowered: Lowered) -> bool:
    """Return whether every trip of a game in steady state has a route that its class may use."""
    commodities = lowered.commodities
    sizes, origin = np.diff(commodities.supplies.start), commodities.supplies.node
    destination = np.repeat(commodities.destination, sizes)
    for number in np.unique(commodities.vehicle_class):
        of_class = np.repeat(commodities.vehicle_class == number, sizes)
        is_open = lowered.edge_costs(number)[0] < np.inf
        if not has_route(lowered.graph, is_open, origin[of_class], destination[of_class]).all():
            return False
    return True


def class_terms(
    network: Network, options: Options, classes: dict[str, VehicleClass], roads: Roads
) -> tuple[ClassTerms, ...]:
    """Return each class's pce, layer of load, extra cost on each road, and barred roads."""
    kinds = [name if keys.operator else keys.pce for name, keys in classes.items()]
    layers, terms = list(dict.fromkeys(kinds)), []
    for layer, (name, keys) in zip(map(layers.index, kinds), classes.items(), strict=True):
        try:
            key = "operator" if keys.operator else "fleet_size"
            if options.system_optimum and (keys.operator or keys.fleet_size is not None):
                raise InputError(f"a system optimum has one planner, so it takes no {key}")
            if options.time.has_queues and keys.fleet_size:
                raise InputError(NO_FLEETS)
            surcharge = np.zeros(roads.link.size)
            if keys.length_weight is not None or keys.toll_weight is not None:
                length = options.length_weight if keys.length_weight is None else keys.length_weight
                toll = options.toll_weight if keys.toll_weight is None else keys.toll_weight
                surcharge = length * network.length[roads.link] + toll * roads.toll - roads.fixed
                source = network.source.keep(roads.link)
                refuse_rewards(roads.free_cost + surcharge, roads.toll, source)
            if options.time.has_queues:  # the search for routes relies on it
                why = "with queues, a link's weighted toll and length must not be a reward"
                source = network.source.keep(roads.link)
                refuse(roads.fixed + surcharge < 0, roads.toll, "toll", source, why)
            barred = keys.barred(network)[roads.link] | roads.closed
        except InputError as error:
            raise InputError(f"class {name}: {error}" if name else str(error)) from None
        operated = (layer,) if keys.operator else ()
        minds = tuple(range(len(layers))) if options.system_optimum else operated
        share = 1 / (keys.operator or 1) if minds else 0.0
        terms.append(ClassTerms(name, keys.pce, layer, minds, share, surcharge, barred))
    return tuple(terms)


def require_paper_variables(lowered: Lowered, what: str, *, classes: bool = False) -> None:
    """Raise InputError if the paper's variables omega cannot describe the game.

    They cannot with queues, in steady state or slices, or with turns. Classes are refused too,
    unless `classes` allows them. `what` names the feature that needs the variables.
    """
    for beyond, name in (
        (lowered.time.has_queues, "with queues"),
        (lowered.time.by_routes, "in steady state or slices"),
        (lowered.classes[0].name and not classes, "to a game with classes"),
        (lowered.width > lowered.links, "to a game with turns"),
    ):
        if beyond:
            raise InputError(f"{what} does not apply {name}")

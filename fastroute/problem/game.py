"""The routing game as a user states it: a network, a demand and options."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from fastroute.base.errors import InputError, count
from fastroute.base.notes import as_notes
from fastroute.model.changes import Changes
from fastroute.model.classes import VehicleClass, vehicle_classes
from fastroute.model.demand import Demand, as_demand
from fastroute.model.local_cost import LocalCost, SmoothCost
from fastroute.model.network import Network, declared_zones
from fastroute.model.options import OptionKeywords, Options
from fastroute.model.turns import Turns
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.lowered import Lowered
from fastroute.problem.lowering import Lowering


class GameKeywords(OptionKeywords, total=False):
    classes: Mapping[str, Any] | None
    turns: Any
    changes: Any
    local_cost: LocalCost | SmoothCost | None


class Replacements(GameKeywords, total=False):
    network: Network
    demand: Demand | Any


class Game:
    """Populations that share a network. Keywords are the options of the game.

    `demand` is a Demand, a table with its columns, or a square array over the network's zones.
    `classes` maps names to their keys, and `turns` and `changes` are tables.

    Per population: `origin` (of its first supply) and `destination` are positions in
    `network.nodes`, and `vehicle_class` one in `classes`; `vehicles` is its size and `share` the
    part of its own congestion that it minds. Per link: `duration` is in steps and `limit` in
    vehicles a step. `notes` tell what was dropped or assumed on the way from the input, and
    `dropped` counts the vehicles left out for lack of a route.
    """

    def __init__(
        self,
        network: Network,
        demand: Demand | Any = None,
        *,
        classes: Mapping[str, Any] | None = None,
        turns: Any = None,
        changes: Any = None,
        local_cost: LocalCost | SmoothCost | None = None,
        **options: Unpack[OptionKeywords],
    ) -> None:
        if not isinstance(network, Network) or (demand is None and not classes):
            raise InputError("Game takes a Network and a Demand; fastroute.read makes them")
        self.classes = vehicle_classes(classes or {}, partial(as_demand, network=network))
        if demand is None:
            if lacking := [name for name, own in self.classes.items() if own.demand is None]:
                raise InputError(f"class {lacking[0]} has no demand, and neither has the game")
            demand = next(iter(self.classes.values())).demand
        self.network, self.demand, self.local_cost = network, as_demand(demand, network), local_cost
        self.options = Options.of(options)
        self.turns = None if turns is None else Turns.of(turns)
        self.changes = None if changes is None else Changes.of(changes)

        lowering = lowering_of(self)
        self.lowered = lowered = lowering.lower()
        self.horizon, self.dropped = lowered.horizon, lowering.dropped
        self.destination, self.vehicles, fleet, self.vehicle_class, supplies = lowered.populations
        self.origin = supplies.node[supplies.start[:-1]]
        self.share = np.minimum(1.0, fleet / self.vehicles)
        self.duration = lowered.duration[: lowered.links]
        self.limit = lowered.roads.limit[: lowered.links]
        demands = (own.demand or self.demand for own in lowering.classes.values())
        tables = filter(None, (network, *demands, self.turns, self.changes))
        read = dict.fromkeys(note for table in tables for note in table.notes)
        self.notes = as_notes((*read, *lowering.notes))
        if lowered.time.by_routes and not lowered.time.has_queues:
            _ = lowered.commodities  # part of building the game, not of each solve

    @property
    def populations(self) -> int:
        return self.destination.size

    def cost(self, load: Any) -> Floats:
        """l(v) for loads whose last axis runs over the links, and the one before over the steps."""
        return self.lowered.latency(load)

    def replace(self, **changes: Unpack[Replacements]) -> "Game":
        """A game with another network, demand, classes, turns, changes, local cost or options."""
        if changes.keys() == {"changes"} and (quick := _with_changes(self, changes["changes"])):
            return quick
        if "network" not in changes and changes.keys() & {"demand", "classes"}:
            # An array may be laid out as the skims are.
            zones = zones_of(self.lowered, self.network)
            convert = partial(as_demand, network=self.network, zones=zones)
            if changes.get("demand") is not None:
                changes["demand"] = convert(changes["demand"])
            if given := changes.get("classes"):
                changes["classes"] = vehicle_classes(given, convert)
        parts = ("network", "demand", "classes", "turns", "changes", "local_cost")
        arguments = {name: getattr(self, name) for name in parts} | asdict(self.options)
        if changes.get("wardrop"):
            arguments |= {"fleet_size": None, "system_optimum": False}
        arguments.update(changes)
        return Game(**arguments)

    def __repr__(self) -> str:
        time = f"horizon {self.horizon}" if self.options.time.step else self.options.time.title
        links = count(self.network.links.size, "link")
        return f"<Game: {count(self.populations, 'population')}, {links}, {time}>"


def require_game(game: Any, caller: str) -> Game:
    """`game`, if it is one whose costs the kernels know."""
    if not isinstance(game, Game):
        raise InputError(f"{caller} takes a Game; fastroute.read makes one from files")
    if getattr(game.cost, "__func__", None) is not Game.cost:
        raise InputError(
            "the solver cannot call a Game's own cost method; "
            "give the network a fastroute.DelayFunction instead, as in Network(..., delay=...)"
        )
    return game


def lowering_of(game: Game) -> Lowering:
    classes = game.classes or {"": VehicleClass()}
    rules = (game.turns, game.changes, game.local_cost)
    return Lowering(game.network, game.demand, game.options, classes, *rules)


def class_weights(game: Game, name: str) -> Floats:
    """Each class's `toll_weight` or `length_weight`: its own, or else the game's."""
    given = [getattr(own, name) for own in game.classes.values()] or [None]
    return np.array([getattr(game.options, name) if own is None else own for own in given])


def zones_of(lowered: Lowered, network: Network) -> Ints:
    """The nodes that skims have a row for: the declared zones, and wherever trips begin or end."""
    ends = [
        declared_zones(network),
        lowered.populations.supplies.node,
        lowered.populations.destination,
    ]
    return np.flatnonzero(np.bincount(np.concatenate(ends)))


def _with_changes(game: Game, changes: Any) -> Game | None:
    """The game with other changes, unless it must be lowered afresh."""
    other = copy.copy(game)
    other.changes = None if changes is None else Changes.of(changes)
    before, now = replace(lowering_of(game), dropped=game.dropped), lowering_of(other)
    if (lowered := now.on_structure_of(game.lowered, before)) is None:
        return None
    old = *getattr(game.changes, "notes", ()), *before.road_notes(game.lowered.roads, game.horizon)
    new = *getattr(other.changes, "notes", ()), *now.road_notes(lowered.roads, game.horizon)
    other.notes = as_notes((*(note for note in game.notes if note not in old), *new))
    return with_lowered(other, lowered)


def with_link_times(game: Game, times: Floats | None) -> Game:
    """A game in slices, with the timetable that these times of its links give."""
    return with_lowered(game, replace(lowering_of(game), link_times=times).lower())


def with_lowered(game: Game, lowered: Lowered) -> Game:
    """The game with another lowered form, on the same nodes and links."""
    other = copy.copy(game)
    other.lowered, other.horizon, other.local_cost = lowered, lowered.horizon, lowered.local_cost
    other.limit = lowered.roads.limit[: lowered.links]
    return other

"""The routing game as a user states it: a network, a demand and options."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from fastroute.base.docstrings import describing
from fastroute.base.errors import InputError, count
from fastroute.base.notes import as_notes
from fastroute.model.change_rows import as_changes
from fastroute.model.changes import Changes, applied
from fastroute.model.classes import VehicleClass, vehicle_classes
from fastroute.model.demand import Demand, as_demand
from fastroute.model.local_cost import LocalCost, SmoothCost
from fastroute.model.network import Network, declared_zones
from fastroute.model.new_links import without_links
from fastroute.model.options import (
    OPTION_DOCS,
    PART_DOCS,
    OptionKeywords,
    Options,
    capacity_hours,
    names_a_run,
    stated_capacity_period,
    with_capacity_period,
)
from fastroute.model.turns import Turns
from fastroute.native import ahead
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.link_times import times_behind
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


@describing(parts=PART_DOCS, options=OPTION_DOCS)
class Game:
    """Populations of vehicles that share a network.

    A population is a row of the demand: vehicles with one origin and one destination. They are
    numbered class after class. A table is a DataFrame, a dict of columns or a list of dicts. For
    files, use `read`.

    Parameters
    ----------
    network : Network
        The roads.
    demand : Demand, table or square array, optional
        The trips. If all classes have their own, the game needs none.
    {parts}

    Other Parameters
    ----------------
    {options}

    Attributes
    ----------
    network : Network
        As given, with any links that the changes add after its own.
    demand : Demand
        As given, or else that of the first class.
    classes : dict of VehicleClass
        By name. It is empty without classes.
    turns : Turns or None
        The turn rules.
    changes : Changes or None
        The changes to links.
    local_cost : LocalCost or SmoothCost or None
        As given.
    options : Options
        Each option as an attribute. `wardrop` shows as a `fleet_size` of 0.
    horizon : int
        The number of steps or slices. It is 1 in steady state.
    origin, destination : ndarray
        Per population, the positions of its first origin and its destination in `network.nodes`.
    vehicles : ndarray
        Per population, its size.
    vehicle_class : ndarray
        Per population, the position of its class.
    share : ndarray
        Per population, the part of its own congestion that it minds.
    duration, limit : ndarray
        Per link, the steps that it takes, and the most vehicles that may enter in a step.
    notes : tuple of Note
        What was dropped or assumed on the way from the input.
    dropped : float
        The vehicles that were left out for lack of a route.

    Raises
    ------
    InputError
        If an argument cannot be used, or trips have no route and `drop_unreachable` is not set.

    Examples
    --------
    >>> network = fr.Network(["a", "a"], ["b", "b"], free_time=[1, 2], capacity=10, power=1, b=1)
    >>> game = fr.Game(network, fr.Demand("a", "b", 40), steady=True, wardrop=True)
    >>> game
    <Game: 1 population, 2 links, steady state>
    >>> fr.solve(game).load.round(1).tolist()
    [[30.0, 10.0]]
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
        self.options = with_capacity_period(Options.of(options), network)
        self.changes, network = applied(_resolved(changes, network, self.options), network)
        self.classes = vehicle_classes(classes or {}, partial(as_demand, network=network))
        if demand is None:
            lacking = [name for name, keys in self.classes.items() if keys.demand is None]
            if lacking:
                raise InputError(f"class {lacking[0]} has no demand, and neither has the game")
            demand = next(iter(self.classes.values())).demand
        self.network, self.demand, self.local_cost = network, as_demand(demand, network), local_cost
        self.turns = None if turns is None else Turns.of(turns)

        ahead.expect(self.options.time_model)
        lowering = lowering_of(self)
        if names_a_run(earlier := options.get("timetable")):
            lowering.link_times = times_behind(earlier, network)
        self.lowered = lowered = lowering.lower()
        self.horizon, self.dropped = lowered.horizon, lowering.dropped
        self.destination, self.vehicles, fleet, self.vehicle_class, supplies = lowered.populations
        self.origin = supplies.node[supplies.start[:-1]]
        self.share = np.minimum(1.0, fleet / self.vehicles)
        self.duration = lowered.duration[: lowered.links]
        self.limit = lowered.roads.limit[: lowered.links]
        demands = (keys.demand or self.demand for keys in lowering.classes.values())
        tables = filter(None, (network, *demands, self.turns, self.changes))
        read = dict.fromkeys(note for table in tables for note in table.notes)
        self.notes = as_notes((*read, *lowering.notes))
        if lowered.time.keeps_bushes:
            _ = lowered.commodities  # part of building the game, not of each solve

    @property
    def populations(self) -> int:
        """The number of populations."""
        return self.destination.size

    def cost(self, load: Any) -> Floats:
        """Return the links' costs at these loads.

        A subclass cannot replace this method. Give the network a `DelayFunction` instead.

        Parameters
        ----------
        load : array_like
            In car equivalents. The last axis runs over the links, and the one before over steps.

        Returns
        -------
        ndarray
            Each link's time, with its length and toll at the game's own weights.

        Examples
        --------
        >>> game = fr.Game(fr.Network([1], [2], free_time=10, capacity=100), fr.Demand(1, 2, 1))
        >>> game.cost([200]).round(1).tolist()
        [34.0]
        """
        return self.lowered.latency(load)

    def replace(self, **changes: Unpack[Replacements]) -> "Game":
        """Return a game with other arguments.

        Parameters
        ----------
        **changes
            Any arguments of `Game`: `network`, `demand`, `classes`, `turns`, `changes`,
            `local_cost` or options. Each takes the place of the old one as a whole. A result's
            game passes on its congested timetable, unless `timetable` is given.

        Returns
        -------
        Game
            The new game. This one stays as it is.

        Examples
        --------
        >>> game = fr.Game(fr.Network([1], [2], free_time=10, capacity=100), fr.Demand(1, 2, 80))
        >>> game.replace(demand_scale=1.5).vehicles.tolist()
        [120.0]
        """
        new_links = self.changes.new_links if self.changes else None
        if "changes" in changes and "network" not in changes:
            if new_links and getattr(changes["changes"], "new_links", None) is not new_links:
                changes["network"] = without_links(self.network, new_links)
            elif changes.keys() == {"changes"}:
                changes["changes"] = given = _resolved(
                    changes["changes"], self.network, self.options
                )
                is_same_graph = (given.new_links if given else None) is new_links
                if is_same_graph and (quick := _with_changes(self, given)):
                    return quick
        if "network" not in changes and changes.keys() & {"demand", "classes"}:
            # An array may be laid out as the skims are.
            zones = zones_of(self.lowered, self.network)
            convert = partial(as_demand, network=self.network, zones=zones)
            if changes.get("demand") is not None:
                changes["demand"] = convert(changes["demand"])
            if classes := changes.get("classes"):
                changes["classes"] = vehicle_classes(classes, convert)
        parts = ("network", "demand", "classes", "turns", "changes", "local_cost")
        arguments = {name: getattr(self, name) for name in parts} | asdict(self.options)
        if self.options.capacity_period == stated_capacity_period(self.network):
            arguments["capacity_period"] = None  # it goes with the network
        network = changes.get("network", self.network)
        if self.lowered.link_times is not None and isinstance(network, Network):
            with suppress(InputError):  # another network makes its own
                times_behind(self, network)
                arguments["timetable"] = self
        if changes.get("wardrop"):
            arguments |= {"fleet_size": None, "system_optimum": False}
        if changes.get("system_optimum") and self.options.queues:  # whose fleet_size is implied
            arguments["fleet_size"] = None
        arguments.update(changes)
        return Game(**arguments)

    def __repr__(self) -> str:
        time = f"horizon {self.horizon}" if self.options.time.step else self.options.time.title
        links = count(self.network.links.size, "link")
        return f"<Game: {count(self.populations, 'population')}, {links}, {time}>"


def require_game(game: Any, caller: str) -> Game:
    """Return `game`, or raise InputError if it is no Game or replaces the `cost` method.

    Kernels cannot call such a method.
    """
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
    """Return each class's `toll_weight` or `length_weight`: its own, or else the game's."""
    usual = getattr(game.options, name)
    weights = [getattr(keys, name) for keys in game.classes.values()] or [None]
    return np.array([usual if weight is None else weight for weight in weights])


def zones_of(lowered: Lowered, network: Network) -> Ints:
    """Return the positions of the nodes that skims have a row for.

    They are the declared zones, and wherever trips begin or end.
    """
    ends = [
        declared_zones(network),
        lowered.populations.supplies.node,
        lowered.populations.destination,
    ]
    return np.flatnonzero(np.bincount(np.concatenate(ends)))


def _resolved(changes: Any, network: Network, options: Options) -> Changes | None:
    return (
        None if changes is None else as_changes(changes, network, capacity_hours(options, network))
    )


def _with_changes(game: Game, changes: Changes | None) -> Game | None:
    """Return the game with other changes, or None if it must be lowered afresh."""
    other = copy.copy(game)
    other.changes = changes
    before, now = replace(lowering_of(game), dropped=game.dropped), lowering_of(other)
    if (lowered := now.on_structure_of(game.lowered, before)) is None:
        return None
    old = *getattr(game.changes, "notes", ()), *before.road_notes(game.lowered.roads, game.horizon)
    new = *getattr(other.changes, "notes", ()), *now.road_notes(lowered.roads, game.horizon)
    other.notes = as_notes((*(note for note in game.notes if note not in old), *new))
    return with_lowered(other, lowered)


def with_link_times(game: Game, times: Floats | None) -> Game:
    """Return a copy of a game in slices, with the timetable that these link times give."""
    return with_lowered(game, replace(lowering_of(game), link_times=times).lower())


def with_lowered(game: Game, lowered: Lowered) -> Game:
    """Return a copy of the game with another lowered form, on the same nodes and links."""
    other = copy.copy(game)
    other.lowered, other.horizon, other.local_cost = lowered, lowered.horizon, lowered.local_cost
    other.limit = lowered.roads.limit[: lowered.links]
    return other

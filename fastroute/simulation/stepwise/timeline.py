"""A game that starts again part way: on the roads of later steps, from where its vehicles are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastroute.base.columns import positions
from fastroute.base.errors import InputError
from fastroute.graph.expansion import build_graph
from fastroute.model.changes import Changes
from fastroute.model.classes import VehicleClass
from fastroute.model.network import DELAY_COLUMNS, LINK_COLUMNS, Network
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Array, Ints, offsets
from fastroute.problem.game import Game, with_lowered
from fastroute.problem.lowered import Lowered
from fastroute.problem.lowering import class_terms
from fastroute.problem.populations import Supplies
from fastroute.problem.roads import Roads, make_roads
from fastroute.simulation.state import Epoch

_NEVER = MAX_HORIZON // 2  # a link that reopens after this step counts as closed for good


@dataclass(frozen=True)
class Timeline:
    """A game's roads at any step, under some of its changes and the networks of `epochs`.

    Links keep their numbers and their durations throughout.
    """

    game: Game
    changes: Changes | None
    epochs: tuple[Epoch, ...] = ()

    @property
    def starts(self) -> Ints:
        """The step at which each change begins to hold, and so becomes known."""
        return self._spans()[0]

    @property
    def eventful(self) -> bool:
        """Whether anything happens that was not known at step 0."""
        return bool(self.epochs or self.starts.any())

    @property
    def rezoned(self) -> bool:
        """Whether some epoch has other zones than the game."""
        is_zone = self.game.network.is_zone
        return any((epoch.network.is_zone != is_zone).any() for epoch in self.epochs)

    @property
    def settles(self) -> int:
        """The step from which no link opens or closes."""
        steps: list[Ints] = [np.array([epoch.step for epoch in self.epochs], np.int64)]
        if self.changes is not None:
            steps += [ends[~np.isnan(self.changes.closed)] for ends in self._spans()]
        return int(max(ends[ends < _NEVER].max(initial=0) for ends in steps))

    def known_at(self, step: int) -> "Timeline":
        """Return the timeline with only the changes and epochs that have begun by this step."""
        changes, begun = self.changes, self.starts <= step
        if changes is not None and not begun.all():
            changes = changes.take(begun) if begun.any() else None
        epochs = tuple(epoch for epoch in self.epochs if epoch.step <= step)
        return Timeline(self.game, changes, epochs)

    def between(self, first: int, last: int) -> Lowered:
        """Return the game on the roads from step `first` up to `last`, with `first` as its step 0.

        Its zones are the nodes that are zones in all of those steps.
        """
        game, epochs = self.game, (Epoch(0, self.game.network), *self.epochs)
        ends = [*(min(epoch.step, last) for epoch in self.epochs), last]
        spans = ((e.network, max(e.step, first), end) for e, end in zip(epochs, ends, strict=True))
        met = [(network, begin, end) for network, begin, end in spans if begin < end]
        parts = [self._during(*span) for span in met]
        steps = [end - start for _, start, end in met]
        whole = parts[0] if parts[0] is game.lowered and len(parts) == 1 else _in_turn(parts, steps)
        lowered = replace(game.lowered, roads=whole.roads, classes=whole.classes)
        if self.rezoned:
            is_zone = np.all([network.is_zone for network, _, _ in met], axis=0)
            network = game.network.replace(zones=game.network.nodes[is_zone])
            graph, _ = build_graph(network, game.duration, waits=lowered.waits)
            lowered = replace(lowered, graph=graph)
        return replace(lowered, horizon=last - first)

    def _spans(self) -> tuple[Ints, Ints]:
        if self.changes is None:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        return self.changes.steps(self.game.options.tick, 2 * MAX_HORIZON)

    def _during(self, network: Network, first: int, last: int) -> Lowered:
        """Return the game with the roads of one network, under the changes of these steps."""
        game, lowered = self.game, self.game.lowered
        if network is game.network and game.changes is None:
            return lowered
        network, missing = _with_every_link(network, game.network)
        roads = make_roads(network, game.options, self.changes, last)
        at = roads.at[first:] if len(roads.at) > 1 else roads.at
        roads = roads._replace(closed=roads.closed | missing[roads.link], at=at)
        classes = class_terms(network, game.options, game.classes or {"": VehicleClass()}, roads)
        return replace(lowered, roads=roads, classes=classes)


def restart(game: Game, lowered: Lowered, supplies: Supplies, **rules: Any) -> Game:
    """Return the game with these supplies, on the roads of `lowered`.

    `rules` replace other fields of `lowered`. A supply is at a vertex where one may stand, and not
    at its destination. A population keeps its size, and may have no supply.
    """
    populations = lowered.populations._replace(supplies=supplies)
    return with_lowered(game, replace(lowered, populations=populations, **rules))


def without_limits(lowered: Lowered, arcs: Array | None = None) -> Lowered:
    """Return the game with no limit on `arcs`, a (steps, links) mask; by default on any arc."""
    roads = lowered.roads
    free = replace(lowered, roads=roads._replace(limit=np.full(roads.limit.size, np.inf)))
    if arcs is None:
        return free
    return _joined([lowered, free], (roads.at + arcs * roads.link.size).astype(roads.at.dtype))


def require_fit(network: Network, game: Game) -> None:
    """Raise InputError if a changed network cannot stand in for the game's."""
    locate_links(network, game.network)
    # Vehicles are then also at approaches and entries, whose numbers depend on the zones.
    between_nodes = game.turns is not None or game.options.time.long_links
    if between_nodes and (network.is_zone != game.network.is_zone).any():
        raise InputError("with turns or in clock time, the changed network must keep the zones")


def locate_links(network: Network, original: Network) -> Ints:
    """Return the position in `original` of each link of a changed network.

    Raise InputError if it has other nodes, or a link that is new or has moved.
    """
    if isinstance(network, Network) and np.array_equal(network.nodes, original.nodes):
        link = positions(original.links, network.links)
        moved = (original.tail[link] != network.tail) | (original.head[link] != network.head)
        if not (moved | (link < 0)).any():
            return link
    raise InputError(
        "the changed network must have the game's nodes and no new links; "
        "make it with game.network.replace or game.network.without"
    )


def _with_every_link(network: Network, original: Network) -> tuple[Network, Array]:
    """Return the changed network with all the original's links, and a mask of those it lacked.

    The links are numbered as in the original.
    """
    missing = np.zeros(original.links.size, np.bool_)
    if network is original:
        return network, missing
    link, columns = locate_links(network, original), {}
    for name in (*LINK_COLUMNS, *DELAY_COLUMNS, "uses"):
        columns[name] = getattr(original, name).copy()
        columns[name][link] = getattr(network, name)
    return original.replace(**columns), ~np.isin(np.arange(missing.size), link)


def _in_turn(parts: list[Lowered], steps: list[int]) -> Lowered:
    """Return a game that has the roads of `parts[0]` for `steps[0]` steps, and so on."""
    if len(parts) == 1:
        return _joined(parts, parts[0].roads.at)
    firsts = offsets([part.roads.link.size for part in parts[:-1]])
    at = [
        np.broadcast_to(part.roads.at + first, (size, part.links))
        for part, first, size in zip(parts, firsts, steps, strict=True)
    ]
    return _joined(parts, np.concatenate(at).astype(parts[0].roads.at.dtype))


def _joined(parts: list[Lowered], at: Ints) -> Lowered:
    """Return the first part with the roads of all parts laid end to end.

    `at` is the position among those of each link's road, with shape (1 or steps, links).
    """
    columns = zip(*(part.roads[:-1] for part in parts), strict=True)
    kept = at[0] if len(at) == 1 else slice(None)  # with one row, the roads are the links
    at = np.arange(at.size, dtype=at.dtype)[None] if len(at) == 1 else np.ascontiguousarray(at)
    classes = tuple(
        terms[0]._replace(
            surcharge=np.concatenate([part_terms.surcharge for part_terms in terms])[kept],
            barred=np.concatenate([part_terms.barred for part_terms in terms])[kept],
        )
        for terms in zip(*(part.classes for part in parts), strict=True)
    )
    roads = Roads._make([*(np.concatenate(column)[kept] for column in columns), at])
    return replace(parts[0], roads=roads, classes=classes)

"""The grid of time on which queues are kept."""

from typing import NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Ints
from fastroute.problem.game import Game, lowering_of
from fastroute.problem.lowered import Lowered
from fastroute.problem.trips import require_steps

PERIODS = 20  # within which the queues must clear
# A slice is cut into so many pieces and cells. Games with few (origins x slices x edges) get more.
_PIECES, _LEAST_CELLS, _WORK = (2, 20), 10, 2e6
_FINER, _MOST_CELLS = 16, 2560  # a finer grid has so many times the cells, up to so many a slice,
_FINE_ARCS = 3e7  # and if it can, no more edges x cells than this
_FOR_GOOD = MAX_HORIZON // 32  # a change that ends after so many slices counts as having no end
_ARC_BYTES = 50.0  # for an edge and a cell


class Grid(NamedTuple):
    """A slice has `cells` cells, and a route's vehicles of one slice are `pieces` even streams."""

    cell: float  # its length, in the network's unit of time
    cells: int
    pieces: int
    usual: int  # on empty roads, everyone is through by this cell
    end: int  # everyone must be through by this cell
    last_departure: float  # the last slice's vehicles have left by then, even if it lasts longer
    is_fine: bool = False  # whether it resolves bursts and kinks, and its search tries detours
    narrowest: float = 1 / 64  # the least span of a piece, in cells

    @property
    def is_small(self) -> bool:
        """Whether the game is small enough to have more than the fewest pieces."""
        return self.pieces > _PIECES[0]

    @property
    def is_tiny(self) -> bool:
        """Whether the game is small enough to have the most pieces."""
        return self.pieces >= _PIECES[1]

    def as_fine(self) -> "Grid":
        """Return this as a fine grid, on which a piece must not stretch a burst."""
        return self._replace(is_fine=True, narrowest=1 / (32 * self.pieces))


def make_grid(game: Game) -> Grid:
    """Return the grid that a solve of this game begins on."""
    pieces = int(np.clip(_WORK // _work(game) // 2 * 2, *_PIECES))
    return grid_of(game, max(_LEAST_CELLS, 2 * pieces), pieces)


def finer(game: Game, grid: Grid) -> Grid:
    """Return a grid whose cells divide those of this one, as fine as the game's size allows."""
    affordable = _FINE_ARCS / (game.lowered.width * grid.usual)
    factor = max(int(min(_FINER, _MOST_CELLS / grid.cells, affordable)), 2)
    pieces = int(np.clip(4 * _WORK // _work(game) // 2 * 2, grid.pieces, 4 * grid.pieces))
    fine = grid_of(game, factor * grid.cells, pieces)
    return fine._replace(
        end=factor * grid.end, last_departure=factor * grid.last_departure
    ).as_fine()


def grid_of(game: Game, cells: int, pieces: int) -> Grid:
    """Return the game's grid with so many cells and pieces in a slice."""
    lowered, options, tick = game.lowered, game.options, game.options.tick
    slices, reopens = lowered.departure_steps, 0
    if game.changes is not None:
        ends = game.changes.steps(tick, MAX_HORIZON)[1]
        reopens = int(ends[ends < _FOR_GOOD].max(initial=0))
    trip, period = lowered.longest_trip / tick, max((options.period or 0.0) / tick, 1.0)
    usual = require_steps(slices + np.ceil(trip), options)
    end = min(max(slices, reopens) + int(2 * trip + PERIODS * period), MAX_HORIZON)
    size = _ARC_BYTES * lowered.width * usual * cells
    require_memory(size, f"following trips through {usual:,} slices", "use longer slices")
    last = _last_departure(game) / tick
    last = last if slices - 1 < last < slices - 1e-9 else slices
    return Grid(tick / cells, cells, pieces, usual * cells, end * cells, 1.0 * last * cells)


def origins_and_slices(lowered: Lowered) -> tuple[Ints, int]:
    """Return how many supplies each class has at each of its origins, and in how many slices."""
    who, supplies = lowered.populations, lowered.populations.supplies
    origin = supplies.node
    if len(lowered.classes) > 1:
        origin = origin + np.repeat(who.vehicle_class * lowered.nodes, np.diff(supplies.start))
    counts = np.bincount(origin)
    return counts[counts > 0], int(np.count_nonzero(np.bincount(supplies.step)))


def _work(game: Game) -> int:
    """Return origins x slices x edges, which bounds the size of the route trees."""
    origins, slices = origins_and_slices(game.lowered)
    return origins.size * slices * game.lowered.width


def _last_departure(game: Game) -> float:
    """Return when the demand ends, in the network's unit. A row without an end fills its slice."""
    tick, ends = game.options.tick, []
    for vehicle_class in lowering_of(game).classes.values():
        demand = game.demand if vehicle_class.demand is None else vehicle_class.demand
        if demand.departure is None:
            ends.append(game.options.period or 0.0)
            continue
        stated = demand.departure if demand.departure_end is None else demand.departure_end
        slice_end = (np.floor(demand.departure / tick + 1e-9) + 1) * tick
        end = np.where(stated > demand.departure, stated, slice_end)
        ends.append(end[demand.vehicles > 0].max(initial=0))
    return float(max(ends))

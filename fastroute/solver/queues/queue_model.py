"""A coarse copy of the queues and their prices, which follows the vehicles that the step moves."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.solver.queues.delays import LinkTable
from fastroute.solver.queues.links import Links, is_timed, served_by, wait_behind
from fastroute.solver.queues.loading.inflow import Inflow

_GRAIN = 1000  # links that keep a thread busy

# A link in one bin: what arrives less what it lets in, the queue at the bin's start, and that queue
# as it was loaded.
_BIN = record(surplus=np.float64, queue=np.float64, loaded=np.float64)
# Its price is max(base + penalty * surplus / what it lets in, 0), and was `loaded` at first.
_PRICE = record(base=np.float64, loaded=np.float64)


class QueueModel(NamedTuple):
    """The queues and prices of some edges, in bins of time."""

    width: float  # of a bin, in cells
    penalty: float  # see `prices_at`; 0 without operators
    row: Ints  # per edge, in the delays
    place: Ints  # per edge that the choices may list, in `bins`
    bins: Array  # _BIN
    prices: Array  # _PRICE, or no rows without operators
    own: Floats  # (players, places, bins): the car equivalents that each has added


def queue_model(
    links: Links,
    inflow: Inflow,
    row: Ints,
    listed: Array,
    prices: LinkTable,
    penalty: float,
    team: Team,
) -> QueueModel:
    """Return the model of the edges in the mask `listed`. `row` is that of the delays."""
    edges, width, bins = np.flatnonzero(listed), inflow.width, inflow.arriving.shape[1] + 1
    place, shape = np.cumsum(listed, dtype=np.uint32) - 1, (edges.size, bins)
    priced = np.zeros(shape if penalty else (0, 0), _PRICE)
    own = np.zeros((links.player.max() + 1, *shape))
    model = QueueModel(float(width), penalty, row, place, np.empty(shape, _BIN), priced, own)
    team.split(lambda part: _begin(links, inflow.arriving, edges[part], model), edges.size, _GRAIN)
    if penalty:
        _set_prices(model, links.rate[edges], prices.only(listed))
    return model


def _set_prices(model: QueueModel, rate: Floats, prices: LinkTable) -> None:
    """Fill in `model.prices` with each bin's mean. A bin without one gets one once it is full."""
    bins, width = model.bins.shape[1], int(model.width)
    by_cell = np.zeros((prices.edges.size, bins * width))
    by_cell[:, : prices.values.shape[1]] = prices.values[:, : bins * width]
    loaded = model.prices["loaded"]
    loaded[model.place[prices.edges]] = by_cell.reshape(-1, bins, width).mean(axis=2)
    rise = model.penalty * model.bins["surplus"] / (width * rate[:, None])
    model.prices["base"] = np.where(loaded > 0, loaded - rise, -np.maximum(rise, 0.0))


@kernel
def _begin(links: Links, arriving: Floats, edges: Ints, model: QueueModel) -> None:
    """Overwrite these edges' bins with the queues of these arrivals."""
    for edge in edges:
        row, queue = model.row[edge], 0.0
        for column, now in enumerate(model.bins[model.place[edge]]):
            served = links.rate[edge] * model.width
            if is_timed(links, row):
                served = served_by(links, row, (column + 1) * model.width)
                served -= served_by(links, row, column * model.width)
            now.queue = now.loaded = queue
            now.surplus = (arriving[edge, column] if column < arriving.shape[1] else 0.0) - served
            queue = max(queue + now.surplus, 0.0)


@inlined
def _last(model: QueueModel, arc: Any) -> float:
    """Return when an arc's last vehicle arrives, in bins."""
    return min(max(arc.time / model.width, 1e-3), model.bins.shape[1] - 1.001)


@inlined
def queue_level(model: QueueModel, arc: Any, span: float) -> float:
    """Return the queue that an arc's last vehicle finds in the model.

    Where there is none, return minus the car equivalents that could still pass within `span` bins.
    """
    last = _last(model, arc)
    column, bins = int(last), model.bins[model.place[arc.edge]]
    now, later = bins[unsigned(column)], bins[unsigned(column + 1)]
    change = now.queue - now.loaded
    queue = arc.queue + change + (last - column) * (later.queue - later.loaded - change)
    return queue if queue > 0 else min(now.surplus, 0.0) * span


@inlined
def extra_wait(links: Links, model: QueueModel, arcs: Array, level: Floats, amount: float) -> float:
    """Return by how much a choice's saving has shrunk since the loading, if `amount` more move.

    That is the sum over `arcs` of sign * (max(level + sign * amount, 0) - loaded queue) / rate.
    To each term it adds what the delay so far changes, since whoever is held up at one link finds
    the next as it is later, and perhaps closed.
    """
    on_best = on_other = 0.0
    for k in range(arcs.size - 1, -1, -1):  # in the order driven
        arc, later = arcs[k], on_best if arcs[k].sign > 0 else on_other
        queue, row = max(level[k] + arc.sign * amount, 0.0), model.row[arc.edge]
        if links.timed.size and is_timed(links, row):
            wait = wait_behind(links, row, max(arc.time + later, 0.0), queue)
            wait -= wait_behind(links, row, np.float64(arc.time), np.float64(arc.queue))
        else:
            wait = (queue - arc.queue) / links.rate[arc.edge] + arc.slope * later
        if arc.sign > 0:
            on_best += wait
        else:
            on_other += wait
    return on_best - on_other


@inlined
def add_vehicles(model: QueueModel, arc: Any, span: float, amount: float) -> None:
    """Add `amount` arrivals over the `span` bins before an arc's last, and update later queues."""
    last, bins = _last(model, arc), model.bins[model.place[arc.edge]]
    first = max(last - span, 0.0)
    rate, queue, end = amount / (last - first), bins[int(first)].queue, int(last) + 1
    for column in range(int(first), end):
        now = bins[unsigned(column)]
        now.surplus += rate * _overlap(first, last, column)
        now.queue, queue = queue, max(queue + now.surplus, 0.0)
    for column in range(end, bins.size):
        now = bins[unsigned(column)]
        if now.queue == queue:
            break
        now.queue, queue = queue, max(queue + now.surplus, 0.0)


@inlined
def add_own(model: QueueModel, player: int, arc: Any, span: float, amount: float) -> None:
    """Count `amount` arrivals as a player's own, over the `span` bins before an arc's last."""
    last, own = _last(model, arc), model.own[player, model.place[arc.edge]]
    first = max(last - span, 0.0)
    for column in range(int(first), int(last) + 1):
        own[unsigned(column)] += amount * _overlap(first, last, column) / (last - first)


@inlined
def _overlap(first: float, last: float, column: int) -> float:
    return min(last, column + 1.0) - max(first, float(column))


@inlined
def _own_weight(links: Links, choice: Any) -> float:
    """Return the rise of a player's external cost, in cells, if its own arrivals rise by the rate.

    A vehicle delays its player's others even where a rival makes room for it. Without this term two
    players would trade places without end. It is about a slice, less what the price stands for.
    """
    return links.grid.cells * max(links.minded[choice.vehicle_class] - choice.price_weight, 0.0)


@inlined
def price_level(
    links: Links, model: QueueModel, choice: Any, arc: Any, span: float
) -> tuple[float, float]:
    """Return how much an arc's mean external cost has risen, and its highest price in any bin.

    The highest is below 0 if the link has room in all of its vehicles' `span` bins.
    """
    last, place = _last(model, arc), model.place[arc.edge]
    added = model.own[links.player[choice.vehicle_class], place]
    first, each = max(last - span, 0.0), 1 / (model.width * links.rate[arc.edge])
    risen, own, highest = 0.0, 0.0, -np.inf
    for column in range(int(first), int(last) + 1):
        stated, overlap = model.prices[place, unsigned(column)], _overlap(first, last, column)
        price = stated.base + model.penalty * each * model.bins[place, unsigned(column)].surplus
        risen, highest = risen + overlap * (max(price, 0.0) - stated.loaded), max(highest, price)
        if stated.loaded:
            own += overlap * each * added[unsigned(column)]
    risen = choice.price_weight * risen + _own_weight(links, choice) * own
    return risen / (last - first), highest


@inlined
def extra_price(
    links: Links, model: QueueModel, choice: Any, arcs: Array, highest: Floats, amount: float
) -> float:
    """Return by how much external costs shrink a choice's saving, if `amount` more move a bin."""
    prices = own = 0.0
    for k, arc in enumerate(arcs):
        load = amount / (model.width * links.rate[arc.edge])
        price = max(highest[k] + arc.sign * model.penalty * load, 0.0)
        prices += arc.sign * (price - max(highest[k], 0.0))
        own += load if highest[k] > 0 else 0.0
    return choice.price_weight * prices + _own_weight(links, choice) * own

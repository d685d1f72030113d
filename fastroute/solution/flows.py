"""Sparse flows.

Inside the solver, `Flows` have a list for each commodity, and `link` runs on over the turns. Routes
are in the order driven: the flows out of one vertex stand together, after all that lead to it.
"""

from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select


class Flows(NamedTuple):
    """The non-zero flows of each population, sorted by step: a named tuple of arrays.

    An entry is the vehicles of one population that enter one link in one step. Waiting has none.

    Attributes
    ----------
    start : ndarray of int64, shape (populations + 1,)
        Population `i` has the entries from `start[i]` up to `start[i + 1]`.
    step : ndarray of uint16
        The step of each entry, from 0.
    link : ndarray of uint32
        The link of each entry, as a position in `network.links`.
    vehicles : ndarray of float
        The expected vehicles of each entry.

    Examples
    --------
    >>> game = fr.read("data/bridges", steady=True, wardrop=True)
    >>> flows = fr.solve(game).flows
    >>> on_bridge = game.network.links[flows.link] == "old_bridge"
    >>> round(flows.vehicles[on_bridge].sum())
    900
    """

    start: Ints
    step: Ints
    link: Ints
    vehicles: Floats

    @property
    def population(self) -> Ints:
        """The population of each entry, as a position from 0."""
        return owners(self.start)

    def take(self, populations: Ints) -> "Flows":
        """Return the flows of some populations.

        Parameters
        ----------
        populations : ndarray of int
            Their positions.

        Returns
        -------
        Flows
            Its population `k` is `populations[k]`.
        """
        start, items = select(self.start, populations)
        return Flows(start, self.step[items], self.link[items], self.vehicles[items])

    def where(self, kept: Array) -> "Flows":
        """Return the flows with only some of the entries.

        Parameters
        ----------
        kept : ndarray of bool
            Whether to keep each entry.

        Returns
        -------
        Flows
            It has the same populations, of which some may have no entry.
        """
        start = offsets(kept)[self.start]
        return Flows(start, self.step[kept], self.link[kept], self.vehicles[kept])


def make_flows(size: int, population: Ints, step: Ints, link: Ints, vehicles: Floats) -> Flows:
    """Return the flows of `size` populations from distinct rows in any order."""
    order = np.lexsort((link, step, population))
    start = offsets(np.bincount(population, minlength=size))
    step, link = step[order].astype(np.uint16), link[order].astype(np.uint32)
    return Flows(start, step, link, vehicles[order])


def empty_flows(start: Ints) -> Flows:
    """Return uninitialised flows whose lists have the offsets `start`."""
    return Flows(start, *(np.empty(start[-1], kind) for kind in ("u2", "u4", "f8")))


def no_flows(size: int) -> Flows:
    return empty_flows(np.zeros(size + 1, np.int64))


def checked_flows(flows: Flows, size: int, width: int, steps: int = 2**16) -> Flows:
    """Return the flows in the types that kernels take, or refuse them: kernels trust every index.

    They must have `size` lists, links below `width`, and steps below `steps`.
    """
    start, step, link, vehicles = map(np.asarray, flows)
    fits = start.size == size + 1 and start[0] == 0 and (np.diff(start) >= 0).all()
    fits = fits and start[-1] == step.size == link.size == vehicles.size
    if fits and link.size:
        fits = 0 <= link.min() <= link.max() < width and 0 <= step.min() <= step.max() < steps
        fits = fits and 0 <= vehicles.min() <= vehicles.max() < np.inf
    if not fits:
        raise InputError("the flows do not fit this game's populations, steps and links")
    kinds = (np.int64, np.uint16, np.uint32, np.float64)
    columns = (start, step, link, vehicles)
    return Flows(*(np.require(a, k, ["C", "W"]) for a, k in zip(columns, kinds, strict=True)))

"""Roads and junctions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastroute.model.columns import floats, ids, numbers, positions, refuse, repeats
from fastroute.model.errors import InputError, Source, count, examples
from fastroute.native.arrays import Array, Floats

LINK_COLUMNS = ("free_time", "capacity", "b", "power", "background", "limit", "length", "toll")


class Network:
    """Directed links with BPR latency. A scalar argument holds for every link.

    `limit` is infinite, NaN or None where there is none. `link` holds the links' ids (default 1,
    2, ...). Nobody passes through the nodes in `zones`. `nodes` fixes the order of the nodes, which
    `coordinates` (x, y; NaN if unknown) follows. `geometry` holds an (n, 2) array or None a link.
    `notes` tell the user what a reader dropped or assumed.

    The attributes `nodes` and `links` are the ids; `tail` and `head` are positions in `nodes`.
    """

    def __init__(
        self,
        from_node: Any,
        to_node: Any,
        free_time: ArrayLike,
        capacity: ArrayLike,
        *,
        b: ArrayLike = 0.15,
        power: ArrayLike = 4.0,
        background: ArrayLike = 0.0,
        limit: ArrayLike | None = None,
        length: ArrayLike = 0.0,
        toll: ArrayLike = 0.0,
        link: Any = None,
        zones: Any = (),
        nodes: Any = None,
        coordinates: ArrayLike | None = None,
        geometry: Sequence[Floats | None] | None = None,
        crs: str = "",
        notes: Sequence[str] = (),
        source: Source | None = None,
    ) -> None:
        self.source = source = source or Source("links")
        self.notes, self.crs = tuple(notes), crs
        tails, heads = ids(from_node), ids(to_node)
        size = tails.size
        self.links = np.arange(1, size + 1) if link is None else ids(link)
        self.geometry = None if geometry is None else list(geometry)
        if size == 0:
            raise InputError(f"{source.name}: there are no links")
        if {heads.size, self.links.size, len(self.geometry or tails)} != {size}:
            raise InputError(f"{source.name}: from, to, link and geometry differ in length")
        refuse(repeats(self.links), self.links, "link", source, "an earlier link has that id")

        if nodes is None and coordinates is not None:
            raise InputError("coordinates need `nodes`, to say which node each row belongs to")
        self.nodes = np.unique(ids(np.concatenate([tails, heads]))) if nodes is None else ids(nodes)
        refuse(repeats(self.nodes), self.nodes, "node", Source("nodes"), "it is listed twice")
        self.tail, self.head = positions(self.nodes, tails), positions(self.nodes, heads)
        refuse(self.tail < 0, tails, "from", source, "there is no such node")
        refuse(self.head < 0, heads, "to", source, "there is no such node")
        self.is_zone = np.zeros(self.nodes.size, np.bool_)
        self.is_zone[_find(self.nodes, zones, "zone")] = True
        self.coordinates = None if coordinates is None else np.array(coordinates, np.float64)
        if self.coordinates is not None and self.coordinates.shape != (self.nodes.size, 2):
            raise InputError(f"coordinates must have shape ({self.nodes.size}, 2)")

        self.free_time = numbers(free_time, "free_time", size, source)
        self.capacity = numbers(capacity, "capacity", size, source)
        self.b = numbers(b, "b", size, source)
        self.power = numbers(power, "power", size, source)
        self.background = numbers(background, "background", size, source)
        self.length = numbers(length, "length", size, source)
        self.toll = numbers(toll, "toll", size, source, signed=True)
        self.limit = floats(np.inf if limit is None else limit, "limit", size, source)
        self.limit[np.isnan(self.limit)] = np.inf
        refuse(self.capacity == 0, self.capacity, "capacity", source, "it must be above 0")
        why = "it must be above 0; to close a link, remove it"
        refuse(self.limit <= 0, self.limit, "limit", source, why)
        concave = (self.power > 0) & (self.power < 1) & (self.b > 0)
        refuse(concave, self.power, "power", source, "a power between 0 and 1 is not convex")

    @classmethod
    def polynomial(
        cls,
        from_node: Any,
        to_node: Any,
        *,
        tau: ArrayLike,
        k: ArrayLike,
        xi: ArrayLike,
        vehicles: float,
        zeta: ArrayLike = 0.0,
        c_bar: ArrayLike = np.inf,
        **others: Any,
    ) -> "Network":
        """Links with the paper's latency `tau + k / (xi + 1) * (sigma + zeta) ** (xi + 1)`.

        `sigma`, `zeta` and the limit `c_bar` are shares of `vehicles`, the number in all.
        """
        size, source = ids(from_node).size, Source("links")
        given = {"tau": tau, "k": k, "xi": xi, "zeta": zeta}
        column = {name: numbers(values, name, size, source) for name, values in given.items()}
        power = column["xi"] + 1
        # BPR scales the delay by the free time, so tau = 0 becomes a time too small to matter.
        free_time = np.maximum(column["tau"], 1e-30 * column["k"])
        b = np.divide(column["k"], power * free_time, out=np.zeros(size), where=free_time > 0)
        return cls(
            from_node,
            to_node,
            free_time,
            vehicles,
            b=b,
            power=power,
            background=column["zeta"] * vehicles,
            limit=floats(c_bar, "c_bar", size, source) * vehicles,
            **others,
        )

    def replace(self, **changes: Any) -> "Network":
        """A copy with some of the constructor's arguments changed."""
        return Network(**(self._arguments(np.arange(self.links.size)) | changes))

    def without(self, links: Any) -> "Network":
        """A copy in which the links with these ids are closed. The others keep their ids."""
        kept = np.delete(np.arange(self.links.size), _find(self.links, links, "link"))
        return Network(**self._arguments(kept))

    def _arguments(self, rows: Array) -> dict[str, Any]:
        return {name: getattr(self, name)[rows] for name in LINK_COLUMNS} | {
            "from_node": self.nodes[self.tail[rows]],
            "to_node": self.nodes[self.head[rows]],
            "link": self.links[rows],
            "zones": self.nodes[self.is_zone],
            "nodes": self.nodes,
            "coordinates": self.coordinates,
            "geometry": self.geometry and [self.geometry[row] for row in rows],
            "crs": self.crs,
            "notes": self.notes,
            "source": self.source.keep(rows),
        }

    def __repr__(self) -> str:
        return f"<Network: {count(self.nodes.size, 'node')}, {count(self.links.size, 'link')}>"


def _find(known: Array, values: Any, noun: str) -> Array:
    wanted = ids(values)
    found = positions(known, wanted)
    if (found < 0).any():
        raise InputError(f"the network has no {noun} {examples(wanted[found < 0].tolist())}")
    return found

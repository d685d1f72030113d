"""Roads and junctions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.checks import number
from fastroute.base.columns import floats, ids, numbers, positions, refuse, repeats, texts
from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.notes import as_notes
from fastroute.model.delay import DelayFunction, check_parameters, delay_column
from fastroute.native.arrays import Array, Floats, Ints

LINK_COLUMNS = ("free_time", "capacity", "b", "power", "background", "limit", "length", "toll")
DELAY_COLUMNS = ("delay", "alpha", "beta")
PER_LINK = (*LINK_COLUMNS, *DELAY_COLUMNS, "uses", "lanes")
LANE_CAPACITY = 1800.0  # car equivalents an hour, where the input does not say
UNITS = {"time_unit": ("", "s", "min", "h"), "length_unit": ("", "m", "km", "ft", "mi")}


class Network:
    """Directed links between nodes, which cost more as they fill.

    With the default delay function, a link's time is
    `free_time * (1 + b * ((load + background) / capacity) ** power)`. Where an argument has a value
    for each link, a single value holds for all.

    Parameters
    ----------
    from_node, to_node : array_like
        The ids of each link's ends: whole numbers or text.
    free_time : array_like
        The time on the empty link, in any unit. All times and costs are then in that unit.
    capacity : array_like
        In car equivalents a period, or a step in the paper's steps. It must be above 0.
    b : array_like, default 0.15
        BPR's delay at capacity, as a share of `free_time`.
    power : array_like, default 4
        BPR's power: 0, or 1 or more.
    background : array_like, default 0
        Traffic that is not routed, in the unit of `capacity`.
    limit : array_like, optional
        The most that may enter, in the unit of `capacity`. None, NaN and infinity mean no limit.
    length, toll : array_like, default 0
        In any units. They cost what the game's `length_weight` and `toll_weight` say.
    link : array_like, optional
        The links' ids. By default they are 1, 2, ...
    zones : array_like, optional
        The ids of the nodes that nobody passes through.
    nodes : array_like, optional
        The ids of all nodes, which fixes their order. By default they are the links' ends, sorted.
    coordinates : array_like, optional
        An (x, y) row for each of `nodes`; NaN if unknown.
    geometry : sequence, optional
        For each link an (n, 2) array of points, or None.
    crs : str, optional
        The name of the coordinate system, such as "EPSG:4326".
    delay : str or DelayFunction, or one a link, default "bpr"
        "bpr" takes `b` and `power`. "conical" and "akcelik" take `alpha` and `beta`.
    alpha, beta : array_like, optional
        A conical function needs `alpha` above 1, and its `beta` is by default
        `(2 * alpha - 1) / (2 * alpha - 2)`. Akcelik's needs `alpha` in the unit of `free_time`, and
        `beta` above 0 and at most 4.
    uses : str, or one a link, optional
        Who may use the link, with commas between. Empty is everyone. Only classes mind it.
    labels : dict, optional
        Columns of text, such as `{"name": [...]}`, that the exports carry along.
    time_unit : {"s", "min", "h"}, optional
        The unit of `free_time`, for the outputs.
    length_unit : {"m", "km", "ft", "mi"}, optional
        The unit of `length`, for the outputs.
    notes : sequence of str, optional
        Remarks for the user, such as what a reader dropped or assumed.
    source : Source, optional
        Where each row came from, for messages.
    open_zones : array_like, optional
        The ids of nodes that have a row in every matrix, as `zones` have, but that anyone may pass
        through.
    hours : float, optional
        The time that the capacities are for, in hours, if it is known.
    lanes : array_like, optional
        The lanes in the link's direction; NaN if unknown. They give queues their room.
    zone_ids : dict, optional
        Maps the id of each zone to that of its node, where zones have ids of their own. Skims and
        other tables of pairs then name the zones.

    Attributes
    ----------
    nodes, links : ndarray
        The ids.
    tail, head : ndarray
        Per link, the positions of its two ends in `nodes`.
    is_zone : ndarray
        Per node, whether nobody passes through it.
    free_time, capacity, b, power, background, limit, length, toll, alpha, beta, lanes : ndarray
        The arguments, with a value for each link.
    delay, uses : ndarray
        Likewise, as objects.
    notes : tuple of Note
        The remarks, each with a kind.

    Raises
    ------
    InputError
        If a value cannot be used. The message names its row.

    Examples
    --------
    >>> network = fr.Network(["a", "b"], ["b", "c"], free_time=[4, 6], capacity=1800)
    >>> network
    <Network: 3 nodes, 2 links>
    >>> network.nodes[network.head].tolist(), network.capacity.tolist()
    (['b', 'c'], [1800.0, 1800.0])
    """

    _files: tuple[str, ...] = ()  # all that its reading opened, which no output may replace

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
        delay: str | DelayFunction | Iterable[str | DelayFunction] = "bpr",
        alpha: ArrayLike = np.nan,
        beta: ArrayLike = np.nan,
        uses: str | Iterable[str] = "",
        labels: Mapping[str, Iterable[str]] | None = None,
        time_unit: str = "",
        length_unit: str = "",
        notes: Sequence[str] = (),
        source: Source | None = None,
        open_zones: Any = (),
        hours: float | None = None,
        lanes: ArrayLike = np.nan,
        zone_ids: Mapping[Any, Any] | None = None,
    ) -> None:
        self.source = source = source or Source("links")
        self.notes, self.crs = as_notes(notes), crs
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
        self.is_zone[locate(self.nodes, zones, "zone")] = True
        self.open_zones = self.nodes[np.unique(locate(self.nodes, open_zones, "zone"))]
        zone_ids = zone_ids or {}
        zone_nodes = self.nodes[locate(self.nodes, list(zone_ids.values()), "node")]
        self.zone_ids = dict(zip(ids(list(zone_ids)).tolist(), zone_nodes.tolist(), strict=True))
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
        self.lanes = lanes = floats(lanes, "lanes", size, source)
        refuse((lanes <= 0) | np.isinf(lanes), lanes, "lanes", source, "it must be above 0")
        self.delay = delay_column(delay, size, source)
        self.alpha = floats(alpha, "alpha", size, source)
        self.beta = floats(beta, "beta", size, source)
        check_parameters(self.delay, self.alpha, self.beta, source)
        concave = (self.power > 0) & (self.power < 1) & (self.b > 0) & (self.delay == "bpr")
        refuse(concave, self.power, "power", source, "a power between 0 and 1 is not convex")

        self.uses = texts(uses, "uses", size, source)
        self.labels = {str(k): texts(v, k, size, source) for k, v in (labels or {}).items()}
        self.time_unit, self.length_unit = time_unit, length_unit
        self.hours = None if hours is None else number("hours", hours, positive=True)
        for name, known in UNITS.items():
            if (unit := getattr(self, name)) not in known:
                raise InputError(f"{name} is {unit!r}; it must be one of {', '.join(known[1:])}")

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
        """Return links with the paper's latency `tau + k / (xi + 1) * (sigma + zeta) ** (xi + 1)`.

        `sigma` is the link's load as a share of `vehicles`.

        Parameters
        ----------
        from_node, to_node : array_like
            The ids of each link's ends.
        tau, k, xi : array_like
            The time on the empty link, the weight of congestion, and its power less 1.
        vehicles : float
            The number of vehicles in the whole game.
        zeta : array_like, default 0
            The background traffic, as a share of `vehicles`.
        c_bar : array_like, default inf
            The limit, as a share of `vehicles`.
        **others
            Other arguments of `Network`, such as `link` or `zones`.

        Returns
        -------
        Network
            BPR links with the same costs.

        Examples
        --------
        >>> road = fr.Network.polynomial([1], [2], tau=1, k=2, xi=1, vehicles=100)
        >>> fr.Game(road, fr.Demand(1, 2, 100)).cost([50]).round(2).tolist()
        [1.25]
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
        """Return a copy with other arguments.

        Parameters
        ----------
        **changes
            Any arguments of `Network`.

        Returns
        -------
        Network
            The copy, checked as a new network is.

        Examples
        --------
        >>> network = fr.Network([1, 2], [2, 3], free_time=5, capacity=[900, 1800])
        >>> network.replace(capacity=network.capacity / 2).capacity.tolist()
        [450.0, 900.0]
        """
        return self._derived(link_arguments(self, np.arange(self.links.size)) | changes)

    def without(self, links: Any) -> "Network":
        """Return a copy in which some links are closed.

        Parameters
        ----------
        links : array_like
            The ids of the links to take out.

        Returns
        -------
        Network
            The other links, which keep their ids, and all the nodes.

        Examples
        --------
        >>> fr.Network([1, 2, 3], [2, 3, 1], free_time=5, capacity=900).without([2]).links.tolist()
        [1, 3]
        """
        kept = np.delete(np.arange(self.links.size), locate(self.links, links, "link"))
        return self._derived(link_arguments(self, kept))

    def _derived(self, arguments: dict[str, Any]) -> "Network":
        """Return a new network that remembers the files which this one was read from."""
        network = Network(**arguments)
        network._files = self._files
        return network

    def __repr__(self) -> str:
        return f"<Network: {count(self.nodes.size, 'node')}, {count(self.links.size, 'link')}>"


def link_arguments(network: Network, rows: Array) -> dict[str, Any]:
    """Return the arguments of `Network` that make a copy with only the links in `rows`."""
    return {name: getattr(network, name)[rows] for name in PER_LINK} | {
        "labels": {name: column[rows] for name, column in network.labels.items()},
        "time_unit": network.time_unit,
        "length_unit": network.length_unit,
        "hours": network.hours,
        "from_node": network.nodes[network.tail[rows]],
        "to_node": network.nodes[network.head[rows]],
        "link": network.links[rows],
        "zones": network.nodes[network.is_zone],
        "open_zones": network.open_zones,
        "zone_ids": network.zone_ids,
        "nodes": network.nodes,
        "coordinates": network.coordinates,
        "geometry": network.geometry and [network.geometry[row] for row in rows],
        "crs": network.crs,
        "notes": network.notes,
        "source": network.source.keep(rows),
    }


def link_table(network: Network) -> dict[str, Array]:
    """Return the columns of a table of links that reads back as this network's."""
    ends = {"from": network.nodes[network.tail], "to": network.nodes[network.head]}
    table = (
        {"link": network.links}
        | ends
        | {name: getattr(network, name) for name in (*LINK_COLUMNS, "lanes")}
    )
    table["limit"] = np.where(np.isinf(network.limit), np.nan, network.limit)
    if (network.delay != "bpr").any():
        table |= {name: getattr(network, name) for name in DELAY_COLUMNS}
    table |= {"uses": network.uses} if any(network.uses) else {}
    return table | {name: column for name, column in network.labels.items() if name not in table}


def link_lines(network: Network, coordinates: Floats | None) -> list[Floats]:
    """Return each link's geometry, or else the line between its ends, which may hold NaN."""
    if coordinates is None:
        coordinates = np.full((network.nodes.size, 2), np.nan)
    lines = list(np.stack([coordinates[network.tail], coordinates[network.head]], axis=1))
    for link, line in enumerate(network.geometry or ()):
        if line is not None and len(line) > 1 and np.isfinite(line).all():
            lines[link] = np.asarray(line, np.float64)
    return lines


def usual_lanes(network: Network, hours: float) -> Floats:
    """Return each link's lanes: its own, or its hourly capacity over 1,800, and at least 1.

    The capacities are for so many `hours`.
    """
    by_capacity = np.rint(network.capacity / hours / LANE_CAPACITY).clip(min=1)
    return np.where(np.isnan(network.lanes), by_capacity, network.lanes)


def zone_names(network: Network, ends: Ints) -> Array | None:
    """Return an id for each node: that of its zone, if each of the nodes at `ends` is a zone's."""
    zone = positions(ids(list(network.zone_ids.values())), network.nodes)
    return (
        ids(list(network.zone_ids))[zone] if network.zone_ids and (zone[ends] >= 0).all() else None
    )


def declared_zones(network: Network) -> Ints:
    """Return the positions of the zones and open zones, which every matrix has a row for."""
    return np.union1d(np.flatnonzero(network.is_zone), positions(network.nodes, network.open_zones))


def locate(known: Array, values: Any, noun: str) -> Array:
    """Return the positions of these ids among the `known`, or raise InputError if any is not."""
    wanted = ids(values)
    places = positions(known, wanted)
    if (places < 0).any():
        raise InputError(f"the network has no {noun} {examples(wanted[places < 0].tolist())}")
    return places

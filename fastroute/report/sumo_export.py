"""A run's network and whole vehicles as SUMO's plain XML, for netconvert and sumo."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.turn_volumes import penalties
from fastroute.base.errors import InputError
from fastroute.base.notes import Note, warning
from fastroute.model.units import seconds_in
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select
from fastroute.problem.room import can_congest, kilometres, lanes_of
from fastroute.report.layout import draw
from fastroute.simulation.draw import draw_vehicles
from fastroute.simulation.vehicles import Vehicles
from fastroute.store.atomic import File
from fastroute.store.csv_export import text_file

_NODES, _EDGES, _TURNS = "network.nod.xml", "network.edg.xml", "network.con.xml"
_ROUTES, _NET, _BUILD, _RUN = "routes.rou.xml", "network.net.xml", "build.netccfg", "run.sumocfg"
_USUAL_SPEED = 50 / 3.6  # metres a second, where a length or a time is unknown
_SPEEDS = (1.0, 70.0)  # metres a second
_SHORTEST = 10.0  # metres, so that a car fits
_CAR_SPACE, _GAP = 7.5, 2.5  # metres that a standing car takes, and of those before it
_MOST_LANES, _CONNECTOR_LANES = 16, 3
_NOT_IN_XML = dict.fromkeys([*range(32), *range(0xD800, 0xE000), 0xFFFE, 0xFFFF], "\ufffd")


def sumo_files(folder: File) -> list[Path]:
    """Make the folder if there is none, and return the files that `SumoExport` writes there."""
    try:
        os.makedirs(folder, exist_ok=True)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot make the folder {folder}: {cause}") from None
    return [Path(folder, name) for name in (_NODES, _EDGES, _TURNS, _ROUTES, _BUILD, _RUN)]


def sumo_notes(run: Run) -> Iterator[Note]:
    """Warn of what the export leaves out or makes up."""
    game = run.game
    if game.changes is not None and game.changes.spanned.any():
        text = "SUMO gets the routes that the changes with a span lead to, but not those changes"
        yield warning("sumo_without_spans", text)
    if not (game.network.time_unit and game.network.length_unit):
        text = (
            "SUMO needs seconds and metres, so an unknown unit of time is taken for minutes, and "
            "an unknown length for that at 50 km/h; solve with --time-unit and --length-unit"
        )
        yield warning("sumo_without_units", text)


class SumoExport:
    """A run in SUMO's terms: metres, seconds and ids that it accepts.

    SUMO has no loops, so a link that ends where it starts becomes two edges.
    """

    def __init__(self, run: Run, seed: int | None) -> None:
        if seed is None:
            seed = run.spillback.seed if run.spillback else 0
        self.run, self.network, self.seed = run, run.network, seed
        self.vehicles = draw_vehicles(run.source, seed=seed)
        self.nodes, self.edges = _ids(self.network.nodes), _ids(self.network.links)
        self.is_loop = self.network.tail == self.network.head
        self.last_edges = np.where(self.is_loop, self.edges + "#2", self.edges)
        roads, links = run.lowered.roads, run.lowered.links
        self.is_open = np.bincount(roads.link, ~roads.closed, links) > 0
        self.is_open[self.vehicles.routes.link] = True
        seconds = roads.free_time[:links] * seconds_in(self.network.time_unit)
        metres = 1000 * kilometres(self.network)
        self.length = np.where(metres > 0, metres, seconds * _USUAL_SPEED).clip(min=_SHORTEST)
        self.speed = (self.length / seconds.clip(min=1e-9)).clip(*_SPEEDS)
        self.lines = self._lines()

    def write(self, files: list[Path]) -> None:
        inputs = {"node-files": _NODES, "edge-files": _EDGES, "connection-files": _TURNS}
        # A link's length then runs from the middle of one junction to that of the next, as here.
        build = inputs | {"output-file": _NET, "no-internal-links": "true"}
        run = {"net-file": _NET, "route-files": _ROUTES, "duration-log.statistics": "true"}
        parts = [
            ("nodes", self._nodes()),
            ("edges", self._edges()),
            ("connections", self._connections()),
            ("routes", self._routes()),
            *(
                ("configuration", [_element(key, value=value) for key, value in options.items()])
                for options in (build, run)
            ),
        ]
        for path, (root, elements) in zip(files, parts, strict=True):
            with text_file(path) as file:
                file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}>\n')
                file.writelines(f"  {element}\n" for element in elements)
                file.write(f"</{root}>\n")

    def _lines(self) -> list[Floats]:
        """Return each link's points in metres, on the map or else on a sketch of the right size."""
        drawing = draw(self.network)
        lines = np.split(drawing.points, drawing.start[1:-1])
        drawn = np.hypot(
            *(drawing.points[drawing.start[1:] - 1] - drawing.points[drawing.start[:-1]]).T
        )
        sketched = np.median(self.length[drawn > 0] / drawn[drawn > 0]) if drawn.any() else 1000.0
        return [line * (drawing.metres or sketched) for line in lines]

    def _nodes(self) -> Iterator[str]:
        places: dict[int, Floats] = {}
        for link in np.flatnonzero(self.is_open).tolist():
            line = self.lines[link]
            places |= {self.network.tail[link]: line[0], self.network.head[link]: line[-1]}
            if self.is_loop[link]:
                x, y = line[len(line) // 2]
                yield _element("node", id=self.last_edges[link], x=f"{x:.2f}", y=f"{y:.2f}")
        for node, (x, y) in sorted(places.items()):
            own = {"origId": self.network.nodes[node]}
            yield _element("node", own, id=self.nodes[node], x=f"{x:.2f}", y=f"{y:.2f}")

    def _edges(self) -> Iterator[str]:
        network, game = self.network, self.run.game
        most = np.where(can_congest(game), _MOST_LANES, _CONNECTOR_LANES)
        lanes, names = np.rint(lanes_of(game)).clip(1, most).astype(int), network.labels.get("name")
        for link in np.flatnonzero(self.is_open).tolist():
            ends = [self.nodes[network.tail[link]], self.nodes[network.head[link]]]
            values = {"numLanes": lanes[link], "speed": f"{self.speed[link]:.3f}"}
            values["priority"] = lanes[link]
            if names is not None and names[link]:
                values["name"] = names[link]
            if self.is_loop[link]:
                ends.insert(1, self.last_edges[link])
            elif len(self.lines[link]) > 2:
                values["shape"] = " ".join(f"{x:.2f},{y:.2f}" for x, y in self.lines[link])
            values["length"] = f"{self.length[link] / (len(ends) - 1):.2f}"
            pieces = zip((self.edges[link], self.last_edges[link]), pairwise(ends), strict=False)
            for name, (tail, head) in pieces:
                own = {"origId": network.links[link]}
                yield _element("edge", own, id=name, **{"from": tail, "to": head}, **values)

    def _connections(self) -> Iterator[str]:
        """Yield each turn that is allowed. A U-turn, or one in a zone, must also be in use."""
        network, routes = self.network, self.vehicles.routes
        into, out = _turns(network.tail, network.head, self.is_open)
        follows = np.diff(owners(routes.start)) == 0
        driven = (
            routes.link[:-1][follows].astype(np.int64) * self.edges.size + routes.link[1:][follows]
        )
        is_unusual = (network.head[out] == network.tail[into]) | network.is_zone[network.head[into]]
        is_allowed = ~is_unusual & (penalties(self.run.game, into, out) < np.inf)
        kept = is_allowed | np.isin(into * self.edges.size + out, driven)
        pairs = [*zip(self.last_edges[into[kept]], self.edges[out[kept]], strict=True)]
        loops = self.is_loop & self.is_open
        pairs += zip(self.edges[loops], self.last_edges[loops], strict=True)
        for first, second in pairs:
            yield _element("connection", **{"from": first, "to": second})
        # An edge without any would get the turns that netconvert guesses.
        for link in np.setdiff1d(np.flatnonzero(self.is_open), into[kept]):
            yield _element("connection", **{"from": self.last_edges[link]})

    def _routes(self) -> Iterator[str]:
        game, routes = self.run.game, self.vehicles.routes
        names = np.array(list(game.classes) or ["car"], object)
        types = _ids(names)
        for name, own, pce in zip(types, names, self.run.lowered.pce, strict=True):
            length = f"{max(pce * _CAR_SPACE - _GAP, 1.0):.2f}"
            yield _element("vType", {"origId": own}, id=name, length=length, minGap=_GAP)
        edges = np.where(self.is_loop, self.edges + " " + self.last_edges, self.edges)
        leaves = _departures(self.run, self.vehicles, self.seed)
        for number, vehicle in enumerate(np.argsort(leaves, kind="stable").tolist()):
            route = " ".join(edges[routes.link[routes.start[vehicle] : routes.start[vehicle + 1]]])
            kind = types[game.vehicle_class[routes.population[vehicle]]]
            if route:  # one that need not arrive may stay at home
                yield (
                    f'<vehicle id="{number}" type="{kind}" depart="{leaves[vehicle]:.2f}" '
                    f'departLane="best" departSpeed="max"><route edges="{route}"/></vehicle>'
                )


def _departures(run: Run, vehicles: Vehicles, seed: int) -> Floats:
    """Return when each vehicle leaves, in seconds from time 0.

    Without queues that is at random within its step, or within the period or an hour.
    """
    options, unit = run.game.options, seconds_in(run.network.time_unit)
    if vehicles.departure_time is not None:
        return unit * vehicles.departure_time
    within = np.random.default_rng(seed).random(vehicles.trip_cost.size)
    if options.is_timed:
        return unit * options.tick * (vehicles.routes.departure + within)
    return within * (unit * options.period if options.period else 3600 * (run.network.hours or 1))


def _turns(tail: Ints, head: Ints, is_open: Array) -> tuple[Ints, Ints]:
    """Return every two open links of which the second starts where the first ends."""
    links = np.flatnonzero(is_open)
    leaving = links[np.argsort(tail[links], kind="stable")]
    first = offsets(np.bincount(tail[links], minlength=head.max() + 1))
    start, places = select(first, head[links])
    return links[owners(start)], leaving[places]


def _ids(given: Array) -> Array:
    """Return ids with all but ASCII letters, digits and `_.-~` percent-encoded, as in a URL."""
    return np.array([quote(str(name), "", errors="surrogatepass") for name in given], object)


def _element(tag: str, params: Mapping[str, Any] | None = None, /, **values: Any) -> str:
    """Return an XML element with these attributes, and with SUMO's generic parameters inside."""
    attributes = "".join(f" {key}={_quoted(value)}" for key, value in values.items())
    inside: Iterable[str] = (_element("param", key=k, value=v) for k, v in (params or {}).items())
    return f"<{tag}{attributes}>{''.join(inside)}</{tag}>" if params else f"<{tag}{attributes}/>"


def _quoted(value: Any) -> str:
    """Return a value as an attribute's text, with U+FFFD for any character that XML cannot hold."""
    return quoteattr(str(value).translate(_NOT_IN_XML))

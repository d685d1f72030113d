"""Times and capacities from the OpenStreetMap tags that OSMnx puts on edges."""

import re
from collections.abc import Callable
from statistics import fmean
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import METRES_PER_HOUR, ReadOptions
from fastroute.readers.networks.geometry import ground_lengths
from fastroute.readers.networks.headings import OSM_TAGS
from fastroute.readers.networks.road_classes import class_defaults
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.units import unit_named

_BARRED = {"no", "private"}
# One value of a tag such as `50|30`, `30 mph` or `['2', '3']`, but not of `DE:zone30`.
_VALUE = re.compile(r"(?<![\w:.-])(\d{1,3}(?:\.\d+)?)(?!\d) ?(mph)?")
_PAIR = re.compile(r'"([\w:]{1,40})"(?:=>|: ?)"((?:[^"\\]|\\.)*+)"')  # of hstore or JSON


def unpack_tags(links: Table) -> None:
    """Copy the tags that the reader uses from `other_tags` into columns of their own.

    GDAL gives a few tags a column each, and puts the rest in `other_tags`.
    """
    if "other_tags" not in links.columns:
        return
    rows = [dict(_PAIR.findall(cell)) for cell in links.texts("other_tags")]
    for row, highway in zip(rows, links.texts("highway"), strict=True):
        implied = highway == "motorway" or row.get("junction") in ("roundabout", "circular")
        row.setdefault("oneway", "yes" if implied else "no")
    for tag in (*OSM_TAGS, "toll", "name"):
        cells = [text or row.get(tag, "") for text, row in zip(links.texts(tag), rows, strict=True)]
        if any(cells):
            links.columns[tag] = cells


def open_roads(links: Table) -> Array:
    used = class_defaults(links.texts("highway"))[1] > 0
    if "other_tags" in links.columns:  # such a layer has rivers and fences too
        used &= np.array(links.texts("highway")) != ""
    links.note_closed(~used, "road_class", "of a highway type that is not for cars")
    # The most specific tag holds. An edge of several pieces is barred if one of them is.
    tags = zip(*map(links.texts, ("motorcar", "motor_vehicle", "access")), strict=True)
    rules = (next((tag for tag in row if not is_missing(tag)), "") for row in tags)
    barred = used & [not _BARRED.isdisjoint(_words(rule)) for rule in rules]
    links.note_closed(barred, "access", "whose access is no or private")
    return used & ~barred


def street_columns(links: Table, two_way: Array, crs: str, options: ReadOptions) -> dict[str, Any]:
    """Return the Network's `free_time`, `capacity`, `length`, `toll` and units, as a dict.

    Times are in minutes, capacities in vehicles an hour, and lengths in metres.
    """
    for name, unit in {"length_unit": "m", "speed_unit": "kph", "time_unit": "min"}.items():
        if getattr(options, name) not in (None, unit):
            raise InputError(f"{name} does not apply to OpenStreetMap's tags, which have their own")
    links.convert("length", unit_named("m", "length"))
    links.convert("travel_time", unit_named("s", "time"))
    length = links.numbers("length")
    if np.isnan(length).any():
        length = np.where(np.isnan(length), ground_lengths(links.computed["shape"], crs), length)
    links.computed["length"] = length
    columns = _time_and_capacity(links, two_way) | {"length": links.optional("length", 0.0)}
    return columns | {"toll": _tolls(links), "time_unit": "min", "length_unit": "m"}


def _tolls(links: Table) -> Floats:
    """Return each link's toll: 1 where its `toll` tag is yes, the tag's number, or else 0.

    OpenStreetMap's own tag says only whether there is a toll.
    """
    cells = links.texts("toll")
    tagged = np.array([not {"yes", "no", "true", "false"}.isdisjoint(_words(c)) for c in cells])
    charged = np.array([not {"yes", "true"}.isdisjoint(_words(cell)) for cell in cells])
    why = "with toll=yes; --toll-weight is then its cost in minutes"
    links.note("tagged_tolls", charged, "took a toll of 1 for", "link", why)
    toll = charged.astype(float)
    toll[~tagged] = np.nan_to_num(links.keep(~tagged).numbers("toll"))
    return toll


def _time_and_capacity(links: Table, two_way: Array) -> dict[str, Any]:
    """Return a dict of each link's `free_time` in minutes and `capacity` in vehicles an hour.

    Each comes from the most direct attributes that the link has.
    """
    time, capacity = _merged(links, "travel_time", sum) / 60, links.numbers("capacity")
    links.refuse(time < 0, "travel_time cannot be negative")
    roads = links.keep(unknown := np.isnan(time))
    speed = _merged(roads, "speed_kph", fmean)
    if not roads.size:
        links.pass_over("speed_kph")
    if not np.isnan(speed).any():
        links.pass_over("maxspeed")
    roads.refuse(speed <= 0, "speed_kph must be above 0")
    posted = [fmean(values or [np.nan]) for values in map(_values, roads.texts("maxspeed"))]
    roads.computed["speed"] = np.where(np.isnan(speed), posted, speed)
    speed = roads.assumed("speed", class_defaults(roads.texts("highway"))[0])
    time[unknown] = 60 * roads.filled("length") / (1000 * speed)

    lanes = np.array([min(_values(cell), default=np.nan) for cell in links.texts("lanes")])
    # The tag counts the lanes of both directions.
    links.computed["lanes"] = np.maximum(
        1, np.where(two_way | _is_two_way(links), lanes / 2, lanes)
    )
    links.computed["hourly"] = unknown = np.isnan(capacity)
    roads = links.keep(unknown)
    _, usual_lanes, per_lane = class_defaults(roads.texts("highway"))
    links.computed["lanes"][unknown] = lanes = roads.assumed("lanes", usual_lanes)
    capacity[unknown] = lanes * per_lane
    took = "took the road class's capacity a lane for"
    roads.note("road_class_default", np.ones(roads.size, bool), took, "link", column="capacity")
    return {"free_time": time, "capacity": capacity}


def _merged(links: Table, name: str, merge: Callable[[list[float]], float]) -> Floats:
    """Return the column `name` as numbers, with `merge` applied to each cell that holds a list.

    An edge of several pieces may have a list of their values.
    """
    cells = links.texts(name)
    is_list = np.array([cell.startswith("[") for cell in cells], bool)
    values = np.full(links.size, np.nan)
    values[~is_list] = links.keep(~is_list).numbers(name)
    for row in np.flatnonzero(is_list):
        pieces = re.findall(r"(?<![\w.])\d{1,15}(?:\.\d+)?", cells[row])
        values[row] = merge(list(map(float, pieces))) if pieces else np.nan
    return values


def _words(tag: str) -> list[str]:
    return re.findall(r"\w+", tag.lower())


def _values(tag: str) -> list[float]:
    """Return the numbers above 0 in a tag, with miles an hour converted to km/h."""
    matches = _VALUE.findall(tag)
    values = (
        float(value) * (METRES_PER_HOUR["mph"] / 1000 if mph else 1) for value, mph in matches
    )
    return [value for value in values if value > 0]


def _is_two_way(links: Table) -> Array:
    """Return a mask of the two-way streets: by `oneway`, or else by whether an edge leads back."""
    pairs = list(zip(links.texts("from"), links.texts("to"), strict=True))
    present = set(pairs)
    two_way = [
        tag.lower() in ("false", "no", "0", "b") if tag else pair[::-1] in present
        for tag, pair in zip(links.texts("oneway"), pairs, strict=True)
    ]
    return np.array(two_way, bool)

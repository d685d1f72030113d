"""Times and capacities from the OpenStreetMap tags that OSMnx puts on edges."""

import re
from statistics import fmean

import numpy as np

from fastroute.native.arrays import Array, Floats
from fastroute.readers.options import METRES_PER_HOUR
from fastroute.readers.road_classes import class_defaults
from fastroute.readers.table import Table

OSM_NUMBERS = ("travel_time", "speed_kph")
OSM_TAGS = ("highway", "lanes", "maxspeed", "oneway")
# One value of a tag such as `50|30`, `30 mph` or `['2', '3']`, but not of `DE:zone30`.
_VALUE = re.compile(r"(?<![\w:.-])(\d{1,3}(?:\.\d+)?)(?!\d) ?(mph)?")


def open_roads(links: Table) -> Array:
    used = class_defaults(links.texts("highway"))[1] > 0
    links.note(~used, "closed", "link", "of a highway type that is not for cars")
    return used


def time_and_capacity(links: Table, two_way: Array) -> dict[str, Floats]:
    """Minutes and vehicles an hour, from the most direct attributes that each edge has."""
    time, capacity = links.numbers("travel_time") / 60, links.numbers("capacity")
    links.refuse(time < 0, "travel_time cannot be negative")
    roads = links.keep(unknown := np.isnan(time))
    speed = roads.numbers("speed_kph")
    roads.refuse(speed <= 0, "speed_kph must be above 0")
    posted = [fmean(values or [np.nan]) for values in map(_values, roads.texts("maxspeed"))]
    roads.computed["speed"] = np.where(np.isnan(speed), posted, speed)
    speed = roads.assumed("speed", class_defaults(roads.texts("highway"))[0])
    time[unknown] = 60 * roads.filled("length") / (1000 * speed)

    unknown = np.isnan(capacity)
    shared = (two_way | _is_two_way(links))[unknown]
    roads = links.keep(unknown)
    lanes = np.array([min(_values(cell), default=np.nan) for cell in roads.texts("lanes")])
    # The tag counts the lanes of both directions.
    roads.computed["lanes"] = np.maximum(1, np.where(shared, lanes / 2, lanes))
    _, usual_lanes, per_lane = class_defaults(roads.texts("highway"))
    capacity[unknown] = roads.assumed("lanes", usual_lanes) * per_lane
    roads.note(np.ones(roads.size, bool), "took the road class's capacity a lane for", "link")
    return {"free_time": time, "capacity": capacity}


def _values(tag: str) -> list[float]:
    """The numbers above 0 in a tag, with miles an hour as km/h."""
    found = _VALUE.findall(tag)
    values = (float(value) * (METRES_PER_HOUR["mph"] / 1000 if mph else 1) for value, mph in found)
    return [value for value in values if value > 0]


def _is_two_way(links: Table) -> Array:
    """What `oneway` says, or else whether there is an edge back."""
    pairs = list(zip(links.texts("from"), links.texts("to"), strict=True))
    present = set(pairs)
    two_way = [
        tag.lower() in ("false", "no", "0") if tag else pair[::-1] in present
        for tag, pair in zip(links.texts("oneway"), pairs, strict=True)
    ]
    return np.array(two_way, bool)

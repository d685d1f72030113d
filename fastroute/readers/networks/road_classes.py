"""What is assumed of a road whose speed, lanes or capacity the input leaves out."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables.text import folded

# km/h, lanes a direction, vehicles a lane and hour. No lanes: closed to cars.
_CLASSES = {
    "motorway freeway": (110, 2, 2000),
    "trunk expressway highway": (80, 2, 1800),
    "motorway_link trunk_link ramp on-ramp off-ramp": (60, 1, 1500),
    "primary primary_link arterial": (60, 1, 1500),
    "secondary secondary_link": (50, 1, 1200),
    "tertiary tertiary_link collector": (40, 1, 900),
    "residential unclassified local": (30, 1, 600),
    "living_street service track": (15, 1, 300),
    "connector": (50, 1, 100_000),  # stands for all of a zone's streets, and does not congest
    "footway cycleway path pedestrian steps bridleway corridor elevator platform busway "
    "bus_guideway construction proposed railway aeroway sidewalk crosswalk bikeway "
    "raceway escape abandoned planned razed via_ferrata": (5, 0, 300),
}
_BY_NAME = {name: values for names, values in _CLASSES.items() for name in names.split()}
_OTHER = (50, 1, 900)


def class_defaults(kinds: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """Return each road's usual speed, lanes and lane capacity, by its road class.

    They are in km/h, lanes a direction, and vehicles a lane and hour.
    """
    speed, lanes, capacity = np.array([_defaults(kind) for kind in kinds], float).reshape(-1, 3).T
    return speed, lanes, capacity


def is_connector(kinds: Sequence[str]) -> Array:
    return np.array([_defaults(kind) == _BY_NAME["connector"] for kind in kinds], bool)


def has_frontage(kinds: Sequence[str]) -> Array:
    """Return a mask of the roads on which trips may begin.

    They cannot on a motorway, a trunk road, a ramp or a connector.
    """
    barred = [_BY_NAME[name] for name in ("motorway", "trunk", "connector")]
    ramps = re.compile(r"(motorway|trunk)_link|ramp")
    fronts = {
        kind: _defaults(kind) not in barred and not ramps.search(folded(kind)) for kind in {*kinds}
    }
    return np.array(list(map(fronts.__getitem__, kinds)), bool)


@lru_cache(maxsize=1024)
def _defaults(kind: str) -> tuple[int, int, int]:
    """Return a road class's speed in km/h, lanes a direction, and vehicles a lane and hour.

    A road of several classes, such as `['primary', 'residential']`, takes those of its slowest.
    """
    names = re.findall(r"[\w-]+", folded(kind))
    known = [_BY_NAME[name] for name in names if name in _BY_NAME]
    # An agency's own names, such as `minor_arterial`, open a road by their parts but close none.
    parts = [_BY_NAME[part] for part in re.findall("[a-z]+", folded(kind)) if part in _BY_NAME]
    return min(known or [values for values in parts if values[1]], default=_OTHER)

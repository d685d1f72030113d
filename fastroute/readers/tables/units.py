"""The units that headings and cells state, as in `free_time (s)`, `speed_mph` or `1.2km`."""

import re
from typing import NamedTuple

from fastroute.model.units import METRES, SECONDS
from fastroute.readers.keywords import METRES_PER_HOUR
from fastroute.readers.tables.text import folded


class Unit(NamedTuple):
    name: str
    size: float  # in seconds, metres, metres an hour or vehicles an hour


_KINDS = {
    "time": r"free_time(_ab|_ba)?|vdf_fftt1?|travel_time|departure(_end)?|start|end|duration"
    r"|penalty",
    "length": r"length",
    "speed": r"free_speed(_ab|_ba)?|speed",
    "flow": r"capacity(_ab|_ba)?|lane_capacity|vdf_cap1?|background|limit|vehicles|count",
}
_USUAL = {"time": SECONDS, "length": METRES, "speed": METRES_PER_HOUR}  # that a Network can name
_SIZES = {
    "time": SECONDS | {"ms": 1e-3, "day": 86_400.0},
    "length": METRES | {"cm": 0.01, "yd": 0.9144},
    "speed": METRES_PER_HOUR | {"ft/s": 1097.28, "ft/min": 18.288, "knots": 1852.0},
}
_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kms kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "yd": "yard yards",
    "kph": "km/h kmh kmph km/hr kmperhour kilometersperhour kilometresperhour",
    "mph": "mi/h mi/hr milesperhour mileperhour",
    "m/s": "mps m/sec meterspersecond metrespersecond",
    "ms": "msec milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours hourly",
    "day": "d days daily",
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_RATE = re.compile(r"(?:veh\w*|pc[ue]s?|trips|cars)?(?:/|per)(\d{1,3})?([a-z]+)(?:/lane|/ln)?")
_SHORT_RATES = {"vph": "/h", "vphpl": "/h", "hourly": "/h", "vpd": "/day", "daily": "/day"}
_FACTORS = {r"millions?": 1e6, r"thousands?|(?<![\d,.])1?[,.']?000s?\b": 1e3}
BRACKET = re.compile(r"[(\[]([^(\[]*)[)\]][\s'\"]*$")
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*\d)\s*([^\W\d][\w/ ]{0,20})\.?")


def kind_of(column: str) -> str:
    """Return what a column measures: "time", "length", "speed", "flow", or "" for none of them."""
    return next((kind for kind, names in _KINDS.items() if re.fullmatch(names, column)), "")


def unit_named(text: str, kind: str) -> Unit | None:
    word = re.sub(r"^in[ _]|[\s_.]", "", folded(text).strip())
    if kind == "flow":
        rate = _RATE.fullmatch(_SHORT_RATES.get(word, word))
        span = unit_named(rate[2], "time") if rate else None
        return per_hours(span.size * int(rate[1] or 1) / 3600) if rate and span else None
    name = _NAMES.get(word, word)
    return Unit(name, _SIZES[kind][name]) if name in _SIZES.get(kind, ()) else None


def per_hours(hours: float | None) -> Unit | None:
    """Return the unit of flow "one vehicle in `hours` hours", or None if `hours` is None or 0."""
    return Unit("veh/h" if hours == 1 else f"veh/{hours:g} h", 1 / hours) if hours else None


def usual(unit: Unit, kind: str) -> Unit:
    """Return `unit` if a Network can name it, and else the first of this `kind` that it can.

    A unit of flow is always returned as it is.
    """
    known = _USUAL.get(kind, {unit.name: unit.size})
    return unit if unit.name in known else Unit(*next(iter(known.items())))


def heading_unit(heading: str, kind: str) -> Unit | None:
    """Return the unit that a heading states in brackets or else in its last words, or None."""
    words = re.findall(r"[^\W_]+|/", folded(heading))
    ends = [" ".join(words[-size:]) for size in (5, 3, 2, 1)]
    texts = [*BRACKET.findall(heading), *ends]
    return next(filter(None, (unit_named(text, kind) for text in texts)), None)


def heading_factor(heading: str) -> float:
    """Return the multiplier in a heading's brackets, such as 1000 for `trips (thousands)`, or 1."""
    inside = BRACKET.search(folded(heading))
    return next(
        (size for sign, size in _FACTORS.items() if inside and re.search(sign, inside[1])), 1.0
    )


def says_clock(heading: str) -> bool:
    """Return whether a heading's brackets give the form of a clock time, as `start (hhmm)` does."""
    inside = BRACKET.search(folded(heading))
    return bool(inside and re.fullmatch(r"(h?h[:.]?)?(mm)([:.]?ss)?|clock", inside[1].strip()))


def is_relative(heading: str) -> bool:
    """Return whether a heading gives a share of something, as `capacity (%)` does."""
    inside = BRACKET.search(folded(heading))
    return bool(inside and re.search(r"%|per ?cent|pct|factor|share|ratio|fraction", inside[1]))


def split_unit(cell: str, kind: str) -> tuple[str, Unit | None]:
    """Return the text of a cell's number, and the unit that follows it, as in `1.2km`.

    A cell without a known unit of this `kind` is returned whole, with None.
    """
    parts = _WITH_UNIT.fullmatch(cell) if len(cell) < 60 else None
    unit = unit_named(parts[2], kind) if parts else None
    return (parts[1], unit) if parts and unit else (cell, None)

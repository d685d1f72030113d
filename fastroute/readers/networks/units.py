"""The units of lengths, speeds and times, and whether they are plausible."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats
from fastroute.readers.options import METRES, METRES_PER_HOUR, SECONDS, ReadOptions
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import folded, shown

_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "kph": "km/h kmh kmph km/hr kmperhour kilometersperhour kilometresperhour",
    "mph": "mi/h mi/hr milesperhour mileperhour",
    "m/s": "mps meterspersecond metrespersecond",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
}
_UNIT = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_STRETCH = (0.75, 1.5)  # a link's length over the distance that its shape or its ends show
_LINK_METRES = (2, 50_000)  # the median link
_KPH = (10, 140)  # the median speed
_TOY_METRES = 20_000  # ends this far apart are a sketch's coordinates, not degrees
_SHORTEST_IN_METRES = 15  # a median length above this is not in kilometres or miles


class Unit(NamedTuple):
    """A unit, with a note to give if it is used, or an error to raise."""

    name: str
    doubt: str = ""
    is_known: bool = True  # rather than assumed
    is_faulty: bool = False

    def use(self, notes: list[str]) -> str:
        if self.is_faulty:
            raise InputError(self.doubt)
        notes += [self.doubt] * bool(self.doubt)
        return self.name


def heading_unit(links: Table, column: str, known: Collection[str]) -> str:
    """The unit in which a heading such as `length (km)` or `speed_mph` ends, if any."""
    words = re.findall(r"[a-z/]+", folded(links.headings.get(column, "")))
    unit = _UNIT.get(words[-1], "") if words else ""
    return unit if unit in known else ""


def stated_units(links: Table, options: ReadOptions) -> dict[str, str]:
    """The Network's units, for a table whose lengths and times are taken as they are."""
    return {
        "time_unit": options.time_unit or heading_unit(links, "free_time", SECONDS),
        "length_unit": options.length_unit or heading_unit(links, "length", METRES),
    }


def choose_units(
    links: Table, ground: Floats, config: Table | None, usual: str, options: ReadOptions
) -> tuple[Unit, Unit]:
    """The units of length and speed, by the first source that tells them.

    The sources are the user, the heading, the configuration, the metres of `ground` that each link
    covers, and the `usual` unit of length of the format, if it has one.
    """
    length = _stated(options.length_unit, links, "length", METRES, config, "long_length")
    speed = _stated(options.speed_unit, links, "free_speed", METRES_PER_HOUR, config, "speed")
    system = usual or (length.name if length else "")
    if length is None:
        values, fix = links.numbers("length"), "--length-unit overrides that"
        if fitting := fitting_unit(values, ground):
            doubt = f"took {fitting} as the unit of length, which fits the map; {fix}"
            length = Unit(fitting, doubt)
        elif usual or not links.has("length"):
            name = usual or "m"
            length = Unit(name, f"took {name} as the unit of length; {fix}", name == "m")
        else:
            name = "m" if _median(values) > _SHORTEST_IN_METRES else "km"
            length = Unit(name, f"warning: took {name} as the unit of length; {fix}", False)
        system = length.name
    if speed is None:
        name = "mph" if system in ("mi", "ft") else "kph"
        speed = Unit(name, f"took {name} as the unit of speed; --speed-unit overrides that", False)
    return length, speed


def _stated(
    given: str | None,
    links: Table,
    name: str,
    known: Collection[str],
    config: Table | None,
    key: str,
) -> Unit | None:
    if unit := given or heading_unit(links, name, known):
        return Unit(unit)
    if not (config and (stated := config.texts(key)[0])):
        return None
    unit = _UNIT.get("".join(folded(stated).replace("_", " ").split()).rstrip("."), "")
    if unit in known:
        return Unit(unit)
    fix = f"pass --{name.removeprefix('free_')}-unit ({', '.join(known)})"
    problem = f"{config.source.at(0)}: {key} is {shown(stated)}; {fix}"
    return Unit(next(iter(known)), problem, is_known=False, is_faulty=True)


def fitting_unit(length: Floats, ground: Floats) -> str:
    """The unit in which these lengths match the map, if the map is a real one and any does."""
    stretch = _median(length / np.where(ground > 0, ground, np.nan))
    fitting = [unit for unit, metres in METRES.items() if 0.9 < stretch * metres < 1.4]
    return fitting[0] if fitting and _median(ground) < _TOY_METRES else ""


def length_warnings(length: Floats, ground: Floats, unit: str) -> list[str]:
    typical = _median(length)
    stretch = _median(length * METRES[unit] / np.where(ground > 0, ground, np.nan))
    fix = f"if lengths are not in {unit}, pass --length-unit ({', '.join(METRES)})"
    if fitting := fitting_unit(length, ground):
        fix += f"; {fitting} fits the map"
    if typical * METRES[unit] < _LINK_METRES[0] or typical * METRES[unit] > _LINK_METRES[1]:
        return [f"warning: the median link is {typical:,.4g} {unit} long; {fix}"]
    if (stretch < _STRETCH[0] or stretch > _STRETCH[1]) and _median(ground) < _TOY_METRES:
        beeline = "times as long as the straight line between their nodes, or as their shape"
        return [f"warning: links are typically {stretch:.3g} {beeline}; {fix}"]
    return []


def speed_warnings(speed: Floats, unit: str) -> list[str]:
    typical = _median(speed)
    kph = typical * METRES_PER_HOUR[unit] / 1000
    fix = f"if speeds are not in {unit}, pass --speed-unit ({', '.join(METRES_PER_HOUR)})"
    doubtful = kph < _KPH[0] or kph > _KPH[1]
    return [f"warning: the median speed is {typical:,.4g} {unit}; {fix}"] if doubtful else []


def _median(values: Floats) -> float:
    return float(np.median(known)) if (known := values[values > 0]).size else np.nan

"""The units of a GMNS network, and whether they are plausible."""

import numpy as np

from fastroute.model.errors import InputError
from fastroute.native.arrays import Floats
from fastroute.readers.options import METRES, METRES_PER_HOUR, ReadOptions
from fastroute.readers.table import Table
from fastroute.readers.text import folded, shown

_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "kph": "km/h kmh kmph km/hr kmperhour kilometersperhour kilometresperhour",
    "mph": "mi/h mi/hr milesperhour mileperhour",
    "m/s": "mps meterspersecond metrespersecond",
}
_UNIT = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_METRES_PER_DEGREE = 111_195.0


def choose_units(links: Table, config: Table | None, options: ReadOptions) -> tuple[str, str]:
    """The units of length and speed: the user's, or the configuration's, or the dialect's."""
    osm2gmns = "osm_way_id" in links.columns
    chosen = []
    for given, column, known, usual, kind in (
        (options.length_unit, "long_length", METRES, "m" if osm2gmns else "mi", "length"),
        (options.speed_unit, "speed", METRES_PER_HOUR, "kph" if osm2gmns else "mph", "speed"),
    ):
        if not given and config and (stated := config.texts(column)[0]):
            given = _UNIT.get("".join(folded(stated).replace("_", " ").split()).rstrip("."))
            if given not in known:
                problem = f"{column} is {shown(stated)}; pass --{kind}-unit ({', '.join(known)})"
                raise InputError(f"{config.source.at(0)}: {problem}")
        if not given:
            links.notes.append(f"took {usual} as the unit of {kind}; --{kind}-unit overrides that")
        chosen.append(given or usual)
    return chosen[0], chosen[1]


def unit_warnings(
    length: Floats, speed: Floats, ends: Floats | None, length_unit: str, speed_unit: str
) -> list[str]:
    """Doubts about the units, given the links' lengths, speeds and (links, 2, 2) end points."""
    warnings = []
    typical, fast = _median(length), _median(speed)
    metres = typical * METRES[length_unit]
    stretch = np.nan if ends is None else _stretch(length * METRES[length_unit], ends)
    fix = f"if lengths are not in {length_unit}, pass --length-unit ({', '.join(METRES)})"
    if metres < 2 or metres > 50_000:
        warnings.append(f"warning: the median link is {typical:,.4g} {length_unit} long; {fix}")
    elif stretch < 0.75 or stretch > 1.5:
        beeline = "times as long as the straight line between their nodes"
        warnings.append(f"warning: links are typically {stretch:.3g} {beeline}; {fix}")
    if (kph := fast * METRES_PER_HOUR[speed_unit] / 1000) < 10 or kph > 140:
        warnings.append(
            f"warning: the median speed is {fast:,.4g} {speed_unit}; if speeds are not in "
            f"{speed_unit}, pass --speed-unit ({', '.join(METRES_PER_HOUR)})"
        )
    return warnings


def _stretch(metres: Floats, ends: Floats) -> float:
    """The median of length over straight distance, or NaN unless the points can be degrees."""
    if (abs(ends) > (180, 90)).any() or not np.nansum(ends % 1):
        return np.nan
    east, north = (ends[:, 1] - ends[:, 0]).T
    beeline = _METRES_PER_DEGREE * np.hypot(east * np.cos(np.radians(ends[:, 0, 1])), north)
    return _median(metres[beeline > 0] / beeline[beeline > 0])


def _median(values: Floats) -> float:
    return float(np.median(known)) if (known := values[values > 0]).size else np.nan

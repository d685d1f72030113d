"""The units of lengths, speeds and times, and whether they are plausible."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.notes import Note, note_or_warning, warning
from fastroute.model.units import METRES, SECONDS
from fastroute.native.arrays import Floats
from fastroute.readers.keywords import METRES_PER_HOUR, ReadOptions
from fastroute.readers.networks.geometry import ground_lengths
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import shown
from fastroute.readers.tables.units import per_hours, unit_named

TIMES = ("free_time", "free_time_ab", "free_time_ba", "vdf_fftt1", "vdf_fftt")
SPEEDS = ("free_speed", "free_speed_ab", "free_speed_ba")
_FLOWS = ("capacity", "capacity_ab", "capacity_ba", "vdf_cap1", "vdf_cap", "lane_capacity")
_STRETCH = (0.75, 1.5)  # a link's length over the distance that its shape or its ends show
_LINK_METRES = (2, 50_000)  # the median link
_KPH = (10, 140)  # the median speed
_TOY_METRES = 20_000  # ends this far apart are a sketch's coordinates, not degrees
_AS_MEASURED, _TO_SCALE = 1e-3, 0.02  # how near a length is to that on the map, and on the ground
_SHORTEST_IN_METRES = 15  # a median length above this is not in kilometres or miles


class Choice(NamedTuple):
    """A unit, with a note to give if it is used, or an error to raise."""

    name: str
    note: Note | None = None
    is_known: bool = True  # rather than assumed
    fault: str = ""  # the error's message

    def use(self, notes: list[Note]) -> str:
        if self.fault:
            raise InputError(self.fault)
        if self.note:
            notes.append(self.note)
        return self.name


def assumed_unit(measure: str, unit: str, why: str = "", *, warns: bool = False) -> Note:
    """Return the note that the input does not state the unit of time, length or speed."""
    text = f"took {unit} as the unit of {measure}{why}; --{measure}-unit overrides that"
    return note_or_warning("assumed_unit", text, warns=warns, measure=measure, unit=unit)


def align_units(links: Table, hours: float | None = None) -> float | None:
    """Bring each measure's columns to one unit, and return the hours that capacities are for.

    The result is None if that is unknown. Capacities stay hourly for a format that multiplies them
    by its own `hours`.
    """
    links.align(*TIMES)
    links.align(*SPEEDS)
    for name in _FLOWS if hours else ():
        links.convert(name, per_hours(1))
    flow = links.align(*_FLOWS, "background", "limit")
    return hours or (1 / flow.size if flow else None)


def stated_unit(given: str | None, links: Table, *columns: str) -> str:
    """Return the unit of these columns: the user's `given` one, or else their own, or "".

    The columns are brought to one unit first. A warning is added if `given` contradicts it.
    """
    column_unit = links.align(*columns)
    if given and column_unit and given != column_unit.name:
        heading = links.called(next(filter(links.units.__contains__, columns)))
        text = f"took {heading} in {links.file} to be in {given}, though it says {column_unit.name}"
        facts = {"file": links.file, "column": heading, "unit": column_unit.name, "taken_as": given}
        links.notes.append(warning("overridden_unit", text, **facts))
    return given or (column_unit.name if column_unit else "")


def stated_units(links: Table, options: ReadOptions) -> dict[str, Any]:
    """Return the Network's `time_unit` and `length_unit`, as the user or the table states them.

    This is for a table whose lengths and times are taken as they are.
    """
    return {
        "time_unit": stated_unit(options.time_unit, links, *TIMES),
        "length_unit": stated_unit(options.length_unit, links, "length"),
    }


def choose_units(
    links: Table, ground: Floats, config: Table | None, usual: str, options: ReadOptions
) -> tuple[Choice, Choice]:
    """Return the units of length and of speed, each from the first source that tells it.

    The sources are the user, the heading, the configuration, the metres of `ground` that each link
    covers, and the `usual` unit of length of the format, if it has one.
    """
    length = _stated(stated_unit(options.length_unit, links, "length"), "length", config)
    speed = _stated(stated_unit(options.speed_unit, links, *SPEEDS), "speed", config)
    system = usual or (length.name if length else "")
    if length is None:
        values = links.numbers("length")
        if fitting := fitting_unit(values, ground):
            length = Choice(fitting, assumed_unit("length", fitting, ", which fits the map"))
        elif usual or not links.has("length"):
            name = usual or "m"
            length = Choice(name, assumed_unit("length", name), is_known=name == "m")
        else:
            name = "m" if _median(values) > _SHORTEST_IN_METRES else "km"
            length = Choice(name, assumed_unit("length", name, warns=True), is_known=False)
        system = length.name
    if speed is None and _is_metres_a_second(links):
        speed = Choice("m/s", assumed_unit("speed", "m/s", warns=True))
    elif speed is None:
        name = "mph" if system in ("mi", "ft") else "kph"
        speed = Choice(name, assumed_unit("speed", name), is_known=False)
    return length, speed


def _is_metres_a_second(links: Table) -> bool:
    """Return whether the speeds seem to be in m/s.

    They do if they are low enough, and either have MATSim's heading `freespeed` or are mostly round
    numbers only once converted to km/h.
    """
    speed = links.numbers("speed")
    speed = speed[(speed > 0) & np.isfinite(speed)]
    if not _median(speed) * 3.6 < _KPH[1]:
        return False
    is_round = (abs(speed - np.round(speed * 3.6, -1) / 3.6) < 0.005) & (speed % 0.5 != 0)
    return links.called("free_speed") == "freespeed" or 2 * is_round.sum() > speed.size


def lengths_on_the_ground(links: Table, crs: str) -> None:
    """Replace lengths that a GIS measured on a map that is not to scale, such as Web Mercator."""
    if not (crs and links.has("length")) or "length" in links.mapped:
        return
    length, shapes = links.numbers("length"), links.computed["shape"]
    on_map = _median(length / ground_lengths(shapes, None, 1.0))
    units = [metres for metres in METRES.values() if abs(on_map * metres - 1) < _AS_MEASURED]
    ground = ground_lengths(shapes, crs) if units else np.full(links.size, np.nan)
    stretch = _median(length / ground)
    is_to_scale = any(abs(stretch * metres - 1) < _TO_SCALE for metres in METRES.values())
    if _median(ground) < _TOY_METRES and not is_to_scale:
        links.computed["length"] = np.where(np.isnan(ground), length, ground / units[0])
        heading, factor = links.called("length"), stretch * units[0]
        text = (
            f"measured the lengths on the ground, since {heading} in {links.file} has "
            f"those on the map, which are {factor:.3g} times as long"
        )
        facts = {"file": links.file, "column": heading, "factor": factor}
        links.notes.append(warning("map_lengths", text, **facts))


def _stated(name: str, kind: str, config: Table | None) -> Choice | None:
    key, known = ("long_length", METRES) if kind == "length" else ("speed", METRES_PER_HOUR)
    if name:
        return Choice(name)
    if not (config and (cell := config.texts(key)[0])):
        return None
    if (unit := unit_named(cell, kind)) and unit.name in known:
        return Choice(unit.name)
    fix = f"pass --{kind}-unit ({', '.join(known)})"
    problem = f"{config.source.at(0)}: {key} is {shown(cell)}; {fix}"
    return Choice(next(iter(known)), is_known=False, fault=problem)


def fitting_unit(length: Floats, ground: Floats) -> str:
    """Return the unit in which the lengths match the metres of `ground` on the map, or "".

    It is "" if no unit fits, or if the links are so long that the map must be a sketch.
    """
    stretch = _median(length / np.where(ground > 0, ground, np.nan))
    fitting = [unit for unit, metres in METRES.items() if 0.9 < stretch * metres < 1.4]
    return fitting[0] if fitting and _median(ground) < _TOY_METRES else ""


def length_warnings(length: Floats, ground: Floats, unit: str) -> list[Note]:
    typical = _median(length)
    stretch = _median(length * METRES[unit] / np.where(ground > 0, ground, np.nan))
    fix = f"if lengths are not in {unit}, pass --length-unit ({', '.join(METRES)})"
    if fitting := fitting_unit(length, ground):
        fix += f"; {fitting} fits the map"
    if typical * METRES[unit] < _LINK_METRES[0] or typical * METRES[unit] > _LINK_METRES[1]:
        text = f"the median link is {typical:,.4g} {unit} long; {fix}"
        return [warning("implausible_lengths", text, median=typical, unit=unit)]
    if (stretch < _STRETCH[0] or stretch > _STRETCH[1]) and _median(ground) < _TOY_METRES:
        beeline = "times as long as the straight line between their nodes, or as their shape"
        text = f"links are typically {stretch:.3g} {beeline}; {fix}"
        return [warning("implausible_lengths", text, factor=stretch, unit=unit)]
    return []


def time_warnings(minutes: Floats, metres: Floats) -> list[Note]:
    """Return a warning if times taken for minutes give likely speeds only as seconds or hours.

    The result is a list, which is empty otherwise.
    """
    kph = _median(0.06 * metres / minutes)
    fitting = [unit for unit in ("s", "h") if _KPH[0] < kph * 60 / SECONDS[unit] < _KPH[1]]
    text = f"the times give a median speed of {kph:,.3g} km/h; if they are not minutes, pass"
    return [
        warning("implausible_times", f"{text} --time-unit {unit}", kph=kph, suggested_unit=unit)
        for unit in fitting
    ]


def speed_warnings(speed: Floats, unit: str) -> list[Note]:
    typical = _median(speed)
    kph = typical * METRES_PER_HOUR[unit] / 1000
    fix = f"if speeds are not in {unit}, pass --speed-unit ({', '.join(METRES_PER_HOUR)})"
    doubtful = kph < _KPH[0] or kph > _KPH[1]
    text = f"the median speed is {typical:,.4g} {unit}; {fix}"
    return [warning("implausible_speeds", text, median=typical, unit=unit)] if doubtful else []


def _median(values: Floats) -> float:
    return float(np.median(known)) if (known := values[values > 0]).size else np.nan

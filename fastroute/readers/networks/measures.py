"""A road's length, free time, capacity and toll, from the most direct columns that it has."""

import re
from typing import Any

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.model.units import METRES, SECONDS
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import METRES_PER_HOUR, ReadOptions
from fastroute.readers.networks.dialect import Dialect
from fastroute.readers.networks.geometry import ground_lengths
from fastroute.readers.networks.network_input import Users
from fastroute.readers.networks.road_classes import class_defaults, is_connector
from fastroute.readers.networks.unit_choice import (
    SPEEDS,
    TIMES,
    Choice,
    assumed_unit,
    choose_units,
    length_warnings,
    speed_warnings,
    stated_unit,
    time_warnings,
)
from fastroute.readers.tables.schema import listed
from fastroute.readers.tables.table import Table

_EMPTIEST_LANE, _FULLEST_LANE = 600, 3000  # vehicles an hour
_TOLLS = ("toll", "vdf_toll", "vdf_toll_auto", "vdf_tollauto1")
_SPEEDS = (*SPEEDS, "free_speed_raw")
_RAW_MPH = re.compile(r"(?i)(\d{1,3}(?:\.\d+)?) ?mph")


def kinds(links: Table) -> list[str]:
    names = zip(links.texts("facility_type"), links.texts("link_type_name"), strict=True)
    return list(map(" ".join, names))


def gather(links: Table, dialect: Dialect) -> Array:
    """Compute each link's stated measures, and return a mask of the links that are open.

    The measures go into `links.computed`: `time`, `speed`, `lanes`, and the capacities of the
    `whole` link and of one `lane`, with NaN where not stated. Zeros close a link, since a direction
    that is not in use has them.
    """
    whole, lane = ["vdf_cap1", "vdf_cap"], ["lane_capacity"]
    (lane if dialect.is_gmns else whole).append("capacity")
    values = {
        "time": _own_side(links, "free_time", "vdf_fftt1", "vdf_fftt", "free_time"),
        "speed": _own_side(links, "free_speed", "free_speed"),
        "lanes": _own_side(links, "lanes", "lanes"),
        "whole": _own_side(links, "capacity", *whole),
        "lane": links.first(*lane),
    }
    if links.mapped.intersection(lane) and not links.mapped.intersection(whole):
        values["whole"][~np.isnan(values["lane"])] = np.nan
    # Exporters write 0 for what they do not know: throughout a column, and on connectors.
    capacities = np.concatenate([values["whole"], values["lane"]])
    is_unsurveyed = not dialect.is_gmns and "lanes_ba" not in links.columns
    is_unsurveyed = not (capacities > 0).any() and (is_unsurveyed or (capacities == 0).any())
    unknown = is_connector(kinds(links)) | is_unsurveyed
    for name, column in values.items():
        is_empty = not (column > 0).any() and (name != "time" or (values["speed"] > 0).any())
        is_blank = is_empty or (name == "speed" and not dialect.is_gmns)
        column[(column == 0) & (is_blank | (unknown & (name != "time")))] = np.nan
    links.computed |= values
    no_room = (values["lanes"] == 0) | (values["lane"] == 0)
    unused = np.where(np.isnan(values["whole"]), no_room, values["whole"] == 0)
    has_speed = ~np.isnan(values["time"]) | (links.numbers("vdf_free_speed_mph") > 0)
    unused |= (values["speed"] == 0) & ~has_speed
    links.note_closed(unused, "no_capacity", "with no lanes, capacity or speed")
    return ~unused


def _own_side(links: Table, name: str, *shared: str) -> Floats:
    """Return each link's value of `name` from the column for its direction, `_ab` or `_ba`.

    Blanks are filled from the `shared` columns, which hold for both directions. These come first if
    the user mapped one of them.
    """
    sides = [f"{name}_{side}" for side in ("ab", "ba") if f"{name}_{side}" in links.columns]
    values = links.first(*shared)
    if not sides:
        return values
    # A lone _ab column holds for the way back too, but not the other way round.
    sided = np.where(links.computed["back"], links.numbers(sides[-1]), links.numbers(f"{name}_ab"))
    leader, other = (values, sided) if links.mapped.intersection(shared) else (sided, values)
    if not np.isnan(leader).any():
        links.pass_over(*(shared if leader is sided else sides))
    if not links.computed["back"].any():
        links.pass_over(f"{name}_ba")
    return np.where(np.isnan(leader), other, leader)


def capacity(links: Table, dialect: Dialect, hours: float | None) -> Floats:
    """Return each link's capacity: an hour's, or that of the `hours` which the input states.

    The computed column `hourly` marks the links whose capacity is an hour's by the format.
    """
    values = links.numbers("whole")
    roads = links.keep(unknown := np.isnan(values))
    if not roads.computed["back"].any():
        links.pass_over("lanes_ba")
    if not (dialect.is_gmns or "capacity" in links.mapped) and links.has("capacity"):
        _doubt_whole(links, values / (hours or 1))
    if not unknown.any():
        links.pass_over("lane_capacity", "vdf_plf")
        if dialect.is_gmns:  # whose capacity is a lane's
            links.pass_over("capacity")
        return values
    _, lanes, per_lane = class_defaults(kinds(roads))
    guessed = np.isnan(roads.numbers("lane"))
    is_chosen = not links.mapped.isdisjoint(("capacity", "lane_capacity"))
    per_lane = per_lane * (1 if dialect.hours else hours or 1)
    roads.computed["capacity"] = roads.numbers("lane")
    # A road class that is closed to cars has no lanes, but this link's uses opened it.
    links.computed["lanes"][unknown] = lanes = roads.assumed("lanes", lanes.clip(1))
    hourly = lanes * roads.assumed("capacity", per_lane)
    links.computed["hourly"] = unknown.copy()
    links.computed["hourly"][unknown] = guessed | (dialect.is_gmns and not is_chosen)
    if 2 * guessed.sum() > links.size:
        text = (
            f"the capacities of {guessed.sum():,} of {links.size:,} links were assumed, "
            "so congestion is a guess; --column capacity=HEADING reads measured ones"
        )
        links.notes.append(
            warning("assumed_capacities", text, count=guessed.sum(), total=links.size)
        )
    crowded = (roads.numbers("lane") > _FULLEST_LANE) & (roads.numbers("lanes") > 1)
    why = f"above {_FULLEST_LANE:,} a lane; name the column VDF_cap if it holds the whole link's"
    if not dialect.is_taplite:  # whose connectors have such lanes
        roads.note(
            "high_lane_capacity",
            crowded,
            "multiplied the capacity by the lanes on",
            "link",
            why,
            warns=True,
        )
    peak = roads.optional("vdf_plf", 1.0)
    roads.refuse(peak <= 0, "vdf_plf must be above 0")
    period, has_peak = dialect.hours or 1, (peak != 1).any()
    if period != 1 or has_peak:
        factors = f"the period's {period:g} h{' and vdf_plf' if has_peak else ''}"
        text = f"multiplied the hourly capacities by {factors}"
        links.notes.append(Note("period_capacities", text, hours=period, peak_factor=has_peak))
    values[unknown] = hourly * peak * period
    return values


def _doubt_whole(links: Table, hourly: Floats) -> None:
    """Warn if the capacities of most links with several lanes look like those of one lane."""
    lanes = links.numbers("lanes")
    is_wide = (lanes > 1) & (hourly > 0) & ~is_connector(kinds(links))
    is_low = is_wide & (hourly / lanes.clip(min=1) < _EMPTIEST_LANE) & (hourly <= _FULLEST_LANE)
    if 2 * is_low.sum() > is_wide.sum():
        heading = links.called("capacity")
        took = f"took {heading} for the whole link's, which leaves under {_EMPTIEST_LANE} a lane on"
        fix = f"with several; if it is a lane's, pass --column lane_capacity={heading}"
        links.note("low_lane_capacity", is_low, took, "link", fix, warns=True)


def length_and_time(links: Table, dialect: Dialect, options: ReadOptions) -> dict[str, Any]:
    """Return the Network's `length`, `free_time`, `length_unit` and `time_unit`, as a dict.

    A link without a stated time takes its length over its speed. `links.computed["line"]` must hold
    each link's line on the map.
    """
    scale = METRES.get(options.length_unit or "", np.nan)
    ground = ground_lengths(links.computed["line"], dialect.crs, scale)
    unit, speed_unit = choose_units(links, ground, dialect.config, dialect.length_unit, options)
    time = links.numbers("time")
    needed = np.isnan(time)
    length, length_unit = _length(links, needed, ground, unit, options)
    given_unit = stated_unit(options.time_unit, links, *TIMES)
    time_unit = given_unit or ("min" if dialect.is_gmns or needed.any() else "")
    if needed.any():
        roads = links.keep(needed)
        problem = f"length is {'blank' if 'length' in links.columns else 'missing'}"
        is_drawn = any(line is not None for line in roads.computed["shape"])
        fix = "; --length-unit gives the unit of the map" if is_drawn else ""
        if "length" not in links.columns:
            fix += f"; found are {listed(links.all_headings)}; --column length=HEADING maps one"
        roads.refuse(np.isnan(length[needed]), f"{problem}, and there is no free_time{fix}")
        speed, per_hour = _speed(roads, speed_unit)
        pace = 3600 / SECONDS[time_unit] * METRES[length_unit] / per_hour
        time[needed] = pace * length[needed] / speed
        links.notes += length_warnings(length[needed], ground[needed], length_unit)
        if not (needed.all() or given_unit or dialect.is_gmns):
            links.notes.append(assumed_unit("time", "min"))
    else:
        links.pass_over(*_SPEEDS, "vdf_free_speed_mph")
    if time_unit and not given_unit:
        links.notes += time_warnings(
            time[~needed], length[~needed] * METRES[length_unit or unit.name]
        )
    links.computed["length"] = length
    length = links.optional("length", 0.0)
    units = {"time_unit": time_unit, "length_unit": length_unit if length.any() else ""}
    return {"length": length, "free_time": time, **units}


def _length(
    links: Table, needed: Array, ground: Floats, unit: Choice, options: ReadOptions
) -> tuple[Floats, str]:
    length, miles = links.numbers("length"), links.numbers("vdf_length_mi")
    in_miles = (miles >= 0) & ("length" not in links.mapped)
    in_file_unit = ~in_miles & ~np.isnan(length)
    name = unit.name if unit.is_known else ""
    if (in_file_unit & needed).any() or (in_file_unit.any() and in_miles.any()):
        name = unit.use(links.notes)
    if in_miles.any():
        if not in_file_unit.any():
            links.pass_over("length")
        name = options.length_unit or "mi"
        if links.has("length") and not options.length_unit:
            fix = "so they are in mi; --length-unit converts them"
            text = f"took the lengths from vdf_length_mi and not length, {fix}"
            links.notes.append(Note("lengths_in_miles", text, column="vdf_length_mi"))
        per_mile, per_unit = METRES["mi"] / METRES[name], METRES[unit.name] / METRES[name]
        length = np.where(in_miles, miles * per_mile, length * per_unit)
    drawn = np.array([shape is not None for shape in links.computed["shape"]])
    measured = np.isnan(length) & drawn & ~np.isnan(ground) & (needed | np.isnan(length).all())
    if measured.any():
        name = name or unit.name
        length[measured] = ground[measured] / METRES[name]
        links.note(
            "measured_lengths",
            measured,
            "measured",
            "link",
            f"without a length on the map, in {name}",
            unit=name,
        )
    return length, name


def _speed(roads: Table, unit: Choice) -> tuple[Floats, Floats]:
    """Return each link's speed, and the size of that speed's unit in metres an hour."""
    speed, mph = roads.numbers("speed"), roads.numbers("vdf_free_speed_mph")
    in_mph = (mph > 0) & ("free_speed" not in roads.mapped)
    if not roads.computed["back"].any():
        roads.pass_over("free_speed_ba")
    if in_mph.all():
        roads.pass_over(*_SPEEDS)
    raw = map(_RAW_MPH.fullmatch, roads.texts("free_speed_raw"))
    posted = np.array([match[1] if match else "nan" for match in raw], float)
    unconverted = ~in_mph & (posted == speed)
    roads.note(
        "speeds_in_mph", unconverted, "read the speed of", "link", "in mph, as free_speed_raw says"
    )
    if np.isnan(speed).all():
        roads.pass_over("free_speed_raw")
    values = np.where(in_mph, mph, speed)
    others = roads.keep(rest := ~(in_mph | unconverted))
    name = unit.name if np.isnan(speed[rest]).all() else unit.use(roads.notes)
    others.computed["free_speed"] = speed[rest]
    usual = class_defaults(kinds(others))[0] * 1000 / METRES_PER_HOUR[name]
    values[rest] = others.assumed("free_speed", usual)
    roads.notes += speed_warnings(speed[rest], name)
    return values, np.where(rest, METRES_PER_HOUR[name], METRES_PER_HOUR["mph"])


def tolls(links: Table, users: Users) -> tuple[Floats, dict[str, float]]:
    """Return each link's toll, and by class the factor on it that the class pays.

    A class may have its own tolls in a column `toll_USE`. The links take the tolls of the class
    that pays on most links. Only a class whose tolls differ has a factor, fitted by least squares.
    """
    charged = [name for name in _TOLLS if (np.nan_to_num(links.numbers(name)) != 0).any()]
    general = _own_side(links, "toll", *(charged or _TOLLS))
    paid, is_general = {}, False
    for name, uses in users.items():
        class_toll = links.first(*(f"toll_{use}" for use in uses if "toll" not in links.mapped))
        paid[name] = np.where(np.isnan(class_toll), general, class_toll)
        is_general |= bool(np.isnan(class_toll).any())
    if not is_general:
        links.pass_over(*_TOLLS, "toll_ab", "toll_ba")
    fullest = max(paid, key=lambda name: np.count_nonzero(np.nan_to_num(paid[name])))
    links.computed["toll"] = paid[fullest]
    toll, shares = links.optional("toll", 0.0), {}
    for name, column in paid.items():
        if not np.array_equal(column := np.nan_to_num(column), toll):
            shares[name] = share = max(0.0, float(column @ toll / (toll @ toll)))
            why = (
                f"not its own toll but that of the class {fullest} times {share:.3g}, "
                "since classes share one pattern of tolls"
            )
            differs = ~np.isclose(column, share * toll)
            links.note(
                "approximated_tolls",
                differs,
                f"the class {name} pays on",
                "link",
                why,
                warns=True,
                vehicle_class=name,
                like_class=fullest,
                factor=share,
            )
    return toll, shares

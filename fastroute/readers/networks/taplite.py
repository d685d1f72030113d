"""TAPLite's settings and modes, as its own program applies them."""

from pathlib import Path

import numpy as np

from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note, warning
from fastroute.model.network import Network
from fastroute.model.units import METRES, SECONDS
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.open import read_table
from fastroute.readers.tables.schema import TELLING, Schema
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import find_file

USUAL_VOT = 10.0  # money an hour
_PERIOD = ("demand_period_starting_hours", "demand_period_ending_hours")
_SETTINGS = (*_PERIOD, "first_through_node_id", "added_delay_per_mile")
SETTINGS = Schema((), _SETTINGS, nan_is_blank=_SETTINGS, suggest=False)
_RATES = ("vot", "pce", "operating_cost")
MODES = Schema(
    ("mode_type", "demand_file"), _RATES, nan_is_blank=_RATES, suggest=False, matters=TELLING
)


def period_hours(settings: Table) -> float | None:
    start, end = (float(settings.numbers(name)[0]) for name in _PERIOD)
    is_faulty = end <= start or np.isinf(end - start)
    settings.refuse(np.array([is_faulty]), "the demand period must end after it starts")
    return end - start if end > start else None


def delay_per_mile(settings: Table) -> float:
    delay = settings.optional("added_delay_per_mile", 0.0)
    settings.refuse((delay < 0) | np.isinf(delay), "added_delay_per_mile must be 0 or more")
    return float(delay[0])


def with_added_delay(network: Network, per_mile: float) -> Network:
    """Return the network with each link slower by `per_mile` minutes a mile, at every load.

    For a delay d that is t (1 + b x^p) + d = (t + d) (1 + b t / (t + d) x^p).
    """
    if not per_mile:
        return network
    miles = network.length * METRES[network.length_unit or "mi"] / METRES["mi"]
    fits = (network.delay != "conical") & (miles > 0)
    time = network.free_time + fits * per_mile * miles * 60 / SECONDS[network.time_unit]
    share = np.divide(network.free_time, time, out=np.ones(time.size), where=time > 0)
    text = f"added {per_mile:g} min a mile to the free times, as added_delay_per_mile says"
    notes = [Note("added_delay", text, minutes_per_mile=per_mile)]
    if lacking := int(np.count_nonzero(~fits)):
        which = f"{count(lacking, 'link')} without a length or with a conical function"
        text = f"left out the added_delay_per_mile of {which}"
        notes.append(
            warning("ignored_delay_term", text, count=lacking, column="added_delay_per_mile")
        )
    return network.replace(free_time=time, b=network.b * share, notes=[*network.notes, *notes])


def usual_toll_weight(network: Path | None, options: ReadOptions, notes: list[Note]) -> float:
    """Return the minutes that a unit of toll is worth, by the first mode's value of time.

    That value comes from mode_type.csv, or else is TAPLite's default. A warning says which.
    """
    vot, whose = USUAL_VOT, "TAPLite's default"
    try:
        if network and (path := find_file(network.parent, r"mode_type\.csv")):
            # These have a trace of their own, so that the modes still count as unread.
            options.trace.opened.add(path)
            reading = ReadOptions(encoding=options.encoding, decimal=options.decimal)
            modes = read_table(path, MODES._replace(required=()), reading, "classes")
            if modes.size and 0 < (first := float(modes.numbers("vot")[0])) < np.inf:
                vot, whose = first, f"the first in {path.name}"
    except InputError as error:  # nobody asked for this file, so it must not bar the others
        notes.append(warning("faulty_modes", f"read no value of time: {error}", error=str(error)))
    text = f"weighed the tolls at a vot of {vot:g} an hour, {whose}; --toll-weight overrides that"
    notes.append(warning("assumed_vot", text, vot=vot))
    return 60 / vot

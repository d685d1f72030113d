"""The units that a network can name, and the clock."""

import re
from typing import NamedTuple

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
DAY = 86_400.0  # seconds

_NAMED_TIMES = {"midnight": 0.0, "noon": DAY / 2}
_CLOCK_TIME = re.compile(
    r"(?P<hours>\d{1,2})"
    r"(?:(?P<mark>:|\.| ?h ?)(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d{1,9})?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?(?:m\.?)?|(?P<word>uhr)|h|hrs?)?",
    re.ASCII,
)
_LATEST_HOUR = 48  # timetables count on past midnight, as in 25:30


class Clock(NamedTuple):
    """The time of day in a run."""

    start: float  # time 0, in seconds after midnight
    unit: float  # the seconds in a unit of the run's time

    def text(self, time: float) -> str:
        """Return what the clock shows at this time, and any whole days since the run's start."""
        days = round(time * self.unit) // int(DAY)
        return clock_text(self.start + time * self.unit) + (f" +{days} d" if days > 0 else "")


def seconds_in(time_unit: str) -> float:
    """Return the seconds in a network's unit of time. An unknown unit is taken for minutes."""
    return SECONDS[time_unit or "min"]


def long_unit(length_unit: str) -> str:
    """Return the unit for whole trips and for speeds that goes with a unit of length: km or mi."""
    return "mi" if length_unit in ("ft", "mi") else "km"


def clock_text(seconds: float) -> str:
    """Return a time after midnight as 07:10, with seconds only if it has some."""
    minutes, seconds = divmod(round(seconds) % int(DAY), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def clock_time(text: str) -> float | None:
    """Return the whole seconds after midnight in a text such as 07:10, 7.10 pm or 7h10.

    The result is None for any other text, and for what could be a number, such as 7.10 or 7h.
    """
    text = " ".join(text[:60].lower().split())
    if not (parts := _CLOCK_TIME.fullmatch(text)):
        return _NAMED_TIMES.get(text)
    if parts["mark"] in (None, ".") and not (parts["half"] or parts["word"]):
        return None
    hours = int(parts["hours"])
    if hours > (12 if parts["half"] else _LATEST_HOUR):
        return None
    if parts["half"]:
        hours = hours % 12 + (12 if parts["half"] == "p" else 0)
    seconds = float((parts["seconds"] or "0").replace(",", "."))
    return 3600.0 * hours + 60 * int(parts["minutes"] or 0) + round(seconds)


def clock_digits(text: str) -> float | None:
    """Return the seconds after midnight if a number such as 0710, 710 or 7.10 is a clock time."""
    parts = re.fullmatch(r"([0-9]{1,2})[.,]?([0-5][0-9])", text)
    seconds = 3600.0 * int(parts[1]) + 60 * int(parts[2]) if parts else None
    return seconds if seconds is not None and seconds <= DAY else None

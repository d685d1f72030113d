"""The readers' own options, named alike on the command line, in TOML and in Python."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from fastroute.base.checks import number
from fastroute.base.docstrings import Described
from fastroute.base.errors import InputError
from fastroute.model.options import OptionKeywords
from fastroute.model.units import METRES, SECONDS

METRES_PER_HOUR = {"kph": 1000.0, "mph": 1609.344, "m/s": 3600.0}
DECIMAL_MARKS = {"point": ".", "comma": ","}
CHOICES = {
    "decimal": tuple(DECIMAL_MARKS),
    "length_unit": tuple(METRES),
    "speed_unit": tuple(METRES_PER_HOUR),
    "time_unit": tuple(SECONDS),
    "demand_ids": ("zones", "nodes"),
    "two_way": ("all", "none"),
    "classes_from": ("matrices", "mode_type"),
}


class ReadKeywords(OptionKeywords, total=False):
    """The keywords of `read`, for type checkers and editors."""

    classes: Mapping[str, Mapping[str, Any]] | None
    turns: Any
    changes: Any
    closed_links: Iterable[int | str] | None
    local_cost: Any
    encoding: str | None
    decimal: str | None
    length_unit: str | None
    speed_unit: str | None
    matrix: str | Sequence[str] | None
    lookup: str | None
    demand_ids: str | None
    generate_demand: int | None
    demand_seed: int | None
    time_unit: str | None
    column: Mapping[str, str] | Sequence[str] | None
    layer: str | None
    centroids: str | int | None
    uses: str | Sequence[str] | None
    two_way: str | None
    classes_from: str | None
    zones: Any


READ_DOCS: Described = {
    "closed_links": ("list, optional", "The ids of links to take out of the network."),
    "zones": (
        "path or table, optional",
        "Points or polygons, each of which is joined to the roads nearby. They take the place of "
        "the network's own zones.",
    ),
    "generate_demand": (
        "int, optional",
        "Makes up so many populations from a gravity model, in place of a demand.",
    ),
    "demand_seed": ("int, default 0", "The seed of that demand."),
    "matrix": (
        "str or list of str, optional",
        "The demand's OMX matrix or sheet, if the file has several. A list makes a class of each.",
    ),
    "lookup": ("str, optional", "The OMX lookup with the zones' ids, if the file has several."),
    "classes_from": (
        '{"matrices", "mode_type"}, optional',
        "Makes a class of each OMX matrix or each value in the demand's column `class`, or of "
        "each row of TAPLite's mode_type.csv.",
    ),
    "demand_ids": (
        '{"zones", "nodes"}, optional',
        "What the demand's ids name, in a network with zones. By default they are zones, unless "
        "the header says nodes or they fit only the nodes.",
    ),
    "centroids": (
        '{"zones", "none"} or int, optional',
        "The nodes that nobody passes through: those of zones, none, or those with an id up to "
        "this number. By default they are as the input says or suggests.",
    ),
    "column": (
        "dict or list of str, optional",
        'The heading to read a column from, as in `{"capacity": "CAP_AM"}` or '
        '`["capacity=CAP_AM"]`. An empty heading ignores the column.',
    ),
    "layer": ("str, optional", "The layer or sheet of the links, if the file has several."),
    "two_way": (
        '{"all", "none"}, optional',
        "Which rows of links also lead back. By default it is as the file says.",
    ),
    "uses": (
        "str or list of str, optional",
        'The allowed uses that open a link, or "all". By default they are the words for cars.',
    ),
    "length_unit": (
        '{"m", "km", "ft", "mi"}, optional',
        "The unit of the network's lengths, in place of what the input states or suggests.",
    ),
    "speed_unit": ('{"kph", "mph", "m/s"}, optional', "The unit of its speeds, likewise."),
    "time_unit": ('{"s", "min", "h"}, optional', "The unit of its `free_time`, likewise."),
    "encoding": (
        "str, optional",
        "The code page of files that are not Unicode. By default it is Windows-1252, with a note.",
    ),
    "decimal": (
        '{"point", "comma"}, optional',
        "The decimal mark of a file whose own numbers leave it open.",
    ),
}


@dataclass
class Trace:
    """A record of the files, column choices and headings that one reading has met.

    It keeps outputs from replacing those files, and lets messages name what was left out.
    """

    opened: set[Path] = field(default_factory=set)  # as they were named; no output may replace one
    used: set[Path] = field(default_factory=set)  # of those, the absolute paths that count as read
    mapped: set[tuple[str, str]] = field(default_factory=set)  # of the pairs in `column`
    headings: dict[str, list[str]] = field(default_factory=dict)  # of the tables that know a name

    def record(self, *paths: Path) -> None:
        """Remember that these files were opened and read."""
        self.opened.update(paths)
        self.used.update(path.absolute() for path in paths)


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    decimal: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    matrix: Any = None  # becomes a tuple of names
    lookup: str | None = None
    demand_ids: str | None = None
    generate_demand: int | None = None
    demand_seed: int | None = None
    time_unit: str | None = None
    column: Any = None  # becomes a tuple of (name, heading)
    layer: str | None = None
    centroids: Any = None  # "zones", "none" or the highest id
    uses: Any = None  # becomes a tuple of words
    two_way: str | None = None
    classes_from: str | None = None
    zones: Any = None  # a path or a table
    trace: Trace = field(default_factory=Trace, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        settled = {
            "matrix": text_list("matrix", self.matrix),
            "uses": use_words(self.uses),
            "column": _pairs(self.column),
            "centroids": _centroids(self.centroids),
            "zones": self.zones,
        }
        for name in READ_OPTIONS:
            if name in settled:
                object.__setattr__(self, name, settled[name])
            elif (value := getattr(self, name)) is None:
                continue
            elif name in ("generate_demand", "demand_seed"):
                if number(name, value, positive=name == "generate_demand") % 1:
                    raise InputError(f"{name} is {value}; it must be a whole number")
            elif not isinstance(value, str):
                raise InputError(f"{name} is {value!r}; it must be text")
            elif name in CHOICES and value not in CHOICES[name]:
                known = ", ".join(CHOICES[name])
                raise InputError(f"{name} is {value!r}; it must be one of {known}")
        if self.demand_seed is not None and self.generate_demand is None:
            raise InputError("demand_seed needs generate_demand")


READ_OPTIONS = tuple(option.name for option in fields(ReadOptions) if option.init)


def text_list(name: str, value: Any) -> tuple[str, ...]:
    """Return the option `name`, a string, a list of them or None, as a tuple of strings."""
    values = () if value is None else (value,) if isinstance(value, str) else value
    if not (isinstance(values, list | tuple) and all(isinstance(text, str) for text in values)):
        raise InputError(f"{name} is {value!r}; it must be text, or a list of it")
    return tuple(values)


def use_words(value: Any) -> tuple[str, ...]:
    """Return the names of the uses in a text such as `sov;hov2`, or in a list of such texts.

    Their case is kept, since letter codes need it.
    """
    return tuple(re.findall(r"\w+", " ".join(text_list("uses", value))))


def _pairs(column: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(column, Mapping):
        pairs = list(column.items())
    else:
        pairs = [tuple(text.split("=", 1)) for text in text_list("column", column)]
    for pair in pairs:
        if len(pair) != 2 or not all(isinstance(part, str) for part in pair):
            raise InputError(f"column is {pair[-1]!r}; it must be NAME=HEADING, as in vehicles=AM")
    return tuple((name.strip(), heading.strip()) for name, heading in pairs)


def _centroids(value: Any) -> str | int | None:
    if re.fullmatch(r"[0-9]{1,18}", str(value)):
        return int(value)
    if value not in (None, "zones", "none"):
        raise InputError(f"centroids is {value!r}; it must be zones, none, or their highest id")
    return value

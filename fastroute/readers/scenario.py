"""Scenario files: a network, a demand and options in one TOML file."""

import datetime
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.errors import InputError, Source
from fastroute.model.classes import CLASS_KEYS as MODEL_CLASS_KEYS
from fastroute.model.classes import vehicle_classes
from fastroute.model.options import (
    OPTION_NAMES,
    RUN_OPTIONS,
    TEXT_OPTIONS,
    check_run_options,
    is_auto,
    names_a_run,
)
from fastroute.model.time import OF_WALKS, STEADY
from fastroute.readers.keywords import READ_OPTIONS, ReadOptions
from fastroute.readers.tables.text import line_at, plain_name, read_text, shown

INPUT_KEYS = ("demand", "classes", "turns", "changes", "closed_links")  # what goes with a network
SCENARIO_KEYS = ("network", *INPUT_KEYS, *OPTION_NAMES, *READ_OPTIONS, *RUN_OPTIONS)
CLASS_KEYS = (*MODEL_CLASS_KEYS, "matrix")
_PATHS = ("network", "demand", "turns", "changes", "zones", "timetable")
# Giving the key sets aside what a scenario says of these.
_REPLACES = {
    "demand": ("generate_demand", "demand_seed", "matrix", "lookup"),
    "generate_demand": ("demand", "matrix", "lookup"),
    "system_optimum": ("fleet_size", "wardrop"),
    "fleet_size": ("system_optimum", "wardrop"),
    "wardrop": ("fleet_size", "system_optimum"),
    "steady": (*STEADY.unused, "queues", "period"),
    "slice_length": (*OF_WALKS, "steady"),
    "step_length": ("steady", "slice_length", "queues", "timetable", "jam_density"),
    "queues": (*OF_WALKS, "steady", "timetable"),
}
_CLASS_REPLACES = {"operator": "fleet_size", "fleet_size": "operator", "demand": "matrix"}
_KEY = re.compile(r"(?m)^[\w \u00a0-]*+=[ \u00a0]*")  # text pasted from a page has no-break spaces
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_TEXTS = {*TEXT_OPTIONS, "method"}
_NUMBERS = {*OPTION_NAMES, *RUN_OPTIONS, "generate_demand", "demand_seed"} - _TEXTS


class ListedTables(list[Any]):
    """A list of TOML tables from a scenario, whose `source` gives the line of each."""

    source: Source


def is_scenario(source: Any) -> bool:
    return isinstance(source, Path) and plain_name(source).endswith(".toml")


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(Path(path), ReadOptions(), [])
    # tomllib takes quadratic time and memory for a dotted key.
    if deep := _DEEP_KEY.search(text):
        raise InputError(f"{path}, line {line_at(text, deep.start())}: a key has too many dots")
    if long := re.search(r"0[xob]\w{1000}", text):  # Python refuses to print such a number
        raise InputError(f"{path}, line {line_at(text, long.start())}: the number is too long")
    text = _KEY.sub(lambda key: key[0].replace("\u00a0", " "), text)
    try:
        return _times_as_text(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path}: this is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        problem, line = str(error), text.count("\n") + 1
        if where := re.search(r" \(at line (\d+), column \d+\)$", problem):
            problem, line = problem[: where.start()], int(where[1])
        line_text = text.split("\n")[line - 1]
        hint = "; write paths with / or in 'single quotes'" if "\\" in line_text else ""
        problem = f"{shown(line_text)} is not valid TOML ({problem}){hint}"
        raise InputError(f"{path}, line {line}: {problem}") from None


def _times_as_text(value: Any) -> Any:
    """Return a value with TOML's own times of day as text, which a batch can store."""
    if isinstance(value, dict):
        return {key: _times_as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_times_as_text, value))
    return value.isoformat() if isinstance(value, datetime.time) else value


def check_keys(given: Iterable[str], known: Collection[str], place: object = None) -> None:
    """Refuse an unknown key, with a suggestion. Without a `place`, keys are Python keywords."""
    for key in given:
        if key not in known:
            close = get_close_matches(str(key)[:80].lower().replace("-", "_"), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known are {', '.join(known)}"
            what = "unknown option" if place is None else f"{place}: unknown key"
            raise InputError(f"{what} {shown(str(key))}; {hint}")


def read_scenario(path: Path) -> dict[str, Any]:
    """Return a scenario file's checked keys, with file names as paths from its folder."""
    scenario = read_toml(path)
    for key, value in scenario.items():
        if key not in SCENARIO_KEYS:
            check_keys([key], SCENARIO_KEYS, _place(path, key))
        if isinstance(value, dict) and key not in ("classes", "column"):
            hint = "; write [[changes]] above each change" if key == "changes" else ""
            raise InputError(f"{_place(path, key)}: {key} takes a value, not a table{hint}")
        if key in _NUMBERS and isinstance(value, str) and not (key == "alpha" and is_auto(value)):
            why = "write a number, true or false without quotes"
            raise InputError(f"{_place(path, key)}: {key} is the text {shown(value)}; {why}")
    with blame(path, scenario):
        check_run_options(scenario)
    if isinstance(changes := scenario.get("changes"), list):
        scenario["changes"] = ListedTables(changes)
        scenario["changes"].source = Source(str(path), _table_lines(path, len(changes)))
    check_classes(scenario.get("classes", {}), path)
    if "network" not in scenario:
        raise InputError(f'{path}: the key `network` is missing, as in network = "links.csv"')
    scenario = with_paths(scenario, path.parent, path)
    if is_scenario(scenario["network"]):
        raise InputError(f"{path}: network must name a network, not another scenario")
    return scenario


def check_classes(classes: Any, scenario: Path | None = None) -> None:
    """Raise InputError if a class has an unknown key or a bad value.

    This needs no network or demand, so it can run before they are read.
    """
    with blame(scenario, ["classes"]):
        if not _is_nested(classes):
            example = "as under [classes.cars]"
            raise InputError(f"classes must hold a table of keys for each class, {example}")
        vehicle_classes({name: {} for name in classes})
    for name, keys in classes.items():
        for key in (key for key in keys if key not in CLASS_KEYS):
            is_misplaced = scenario and key in SCENARIO_KEYS
            above = "; a scenario's own keys go above its first table" if is_misplaced else ""
            place = f"{_place(scenario, key, name)}: " if scenario else ""
            try:
                check_keys([key], CLASS_KEYS, f"{place}class {name}")
            except InputError as error:
                raise InputError(f"{error}{above}") from None
        with blame(scenario, keys, name):
            attributes = {
                k: v for k, v in keys.items() if k not in ("demand", "matrix") and v is not None
            }
            vehicle_classes({name: attributes})
            if not isinstance(keys.get("matrix") or "", str):
                raise InputError(f"class {name}: matrix must be a name in quotes")


def with_paths(
    table: Mapping[str, Any], folder: Path, scenario: Path | None = None
) -> dict[str, Any]:
    """Return a scenario's keys with each file name as a path that starts from `folder`.

    Dotted keys such as `classes.trucks.demand` are moved into `classes` first.
    """

    def path(key: str, value: Any, of_class: str | None = None) -> Any:
        if value is None or isinstance(value, Path):
            return value
        if key == "timetable" and not names_a_run(value):
            return value
        if key == "turns" and value in (False, "none"):
            return value
        if key == "changes" and isinstance(value, list):
            is_files = value and all(isinstance(item, str) for item in value)
            return [path(key, item) for item in value] if is_files else value
        if key == "demand" and isinstance(value, list) and value and not of_class:
            return [path("demand", item, "") for item in value]
        if not isinstance(value, str) or not value or "\0" in value:
            place = f"{_place(scenario, key, of_class)}: " if scenario else ""
            raise InputError(f"{place}{key} must be a path in quotes")
        return folder / os.path.expanduser(value.replace("\\", "/"))

    table = _nested(table)
    table |= {key: path(key, table[key]) for key in _PATHS if key in table}
    if isinstance(table.get("classes"), Mapping):
        table["classes"] = {
            name: {**keys, "demand": path("demand", keys["demand"], name)}
            if isinstance(keys, Mapping) and "demand" in keys
            else keys
            for name, keys in table["classes"].items()
        }
    return table


def override(scenario: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scenario's keys with the caller's options, `given`, in place of its own.

    Classes merge key by key, and `column` name by name. A given option also removes the scenario's
    keys that conflict with it.
    """
    scenario, given = _nested(scenario), _nested(given)
    given_keys = (key for key, value in given.items() if value is not None and value is not False)
    replaced = {other for key in given_keys for other in _REPLACES.get(key, ())}
    if scenario.get("capacity_period") or given.get("capacity_period"):  # steady state then has one
        replaced.discard("period")
    result = {key: value for key, value in scenario.items() if key not in replaced} | given
    if _is_nested(scenario.get("classes")) and _is_nested(given.get("classes")):
        result["classes"] = merge_classes(scenario["classes"], given["classes"])
    if scenario.get("column") and given.get("column"):
        old, new = (ReadOptions(column=keys["column"]).column for keys in (scenario, given))
        kept = [pair for pair in old if pair[0] not in dict(new)]
        result["column"] = list(map("=".join, [*kept, *new]))
    return result


def merge_classes(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the classes in `base`, updated key by key from those in `changes`."""
    classes = {name: dict(keys) for name, keys in base.items()}
    for name, keys in changes.items():
        class_keys = classes.setdefault(name, {})
        for key, other in _CLASS_REPLACES.items():
            if keys.get(key) is not None and keys[key] is not False:
                class_keys.pop(other, None)
        class_keys |= keys
    return classes


def _is_nested(classes: Any) -> bool:
    return isinstance(classes, Mapping) and all(isinstance(k, Mapping) for k in classes.values())


def _nested(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the table with keys such as `classes.trucks.pce` moved into `classes`."""
    plain: dict[str, Any] = {}
    dotted: dict[str, dict[str, Any]] = {}
    for key, value in table.items():
        if parts := re.fullmatch(r"classes\.(.+)\.(\w+)", key):
            dotted.setdefault(parts[1], {})[parts[2]] = value
        else:
            plain[key] = value
    if dotted and _is_nested(declared := plain.get("classes") or {}):
        plain["classes"] = merge_classes(declared, dotted)
    return plain


@contextmanager
def blame(
    scenario: Path | None, keys: Collection[str], of_class: str | None = None
) -> Iterator[None]:
    """Add the scenario's line to an error that is about one of these keys."""
    try:
        yield
    except InputError as error:
        named = [word for word in re.findall(r"\w+", str(error)) if word in keys]
        if scenario is None or not named:
            raise
        raise InputError(f"{_place(scenario, named[0], of_class)}: {error}") from None


def _place(path: Path, key: str, of_class: str | None = None) -> str:
    """Return "FILE, line N" for a key of a scenario, or the file alone if the key is not found.

    The text is searched, since tomllib does not keep lines.
    """
    text, start = _without_remarks(path), 0
    if of_class:
        name = rf"""(?<![\w-])["']?{re.escape(of_class)}["']?[ \t]*"""
        table = re.search(rf"classes[ \t]*\.[ \t]*{name}[\].=]", text)
        table = table or re.search(f"{name}[.=]", text)
        start = table.start() if table else 0
    before = r"""(?<![\w-])""" if of_class else r"(?m)^[ \t\[]*+"
    match = re.compile(rf"""{before}["']?{re.escape(key)}["']?[ \t]*[=.\]]""").search(text, start)
    return f"{path}, line {line_at(text, match.start())}" if match else str(path)


def _table_lines(path: Path, size: int) -> Any:
    """Return the line number of each of a scenario's `size` changes, or None if that is unclear.

    A change may be written under [[changes]] or between braces.
    """
    text = _without_remarks(path)
    starts = [match.start() for match in re.finditer(r"\[\[[ \t]*changes[ \t]*\]\]", text)]
    if not starts and (key := re.search(r"(?m)^[ \t]*+changes[ \t]*=", text)):
        starts = [match.start() for match in re.compile("{").finditer(text, key.end())][:size]
    breaks = [match.start() for match in re.finditer("\n", text)]
    return np.searchsorted(breaks, starts) + 1 if len(starts) == size else None


def _without_remarks(path: Path) -> str:
    return re.sub(r"(?m)^[ \t]*+#.*", "", read_text(path, ReadOptions(), []))

"""The sweep file: a base scenario, with a list of variations, a grid of them, or both."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.readers.scenario import (
    CLASS_KEYS,
    SCENARIO_KEYS,
    check_keys,
    is_scenario,
    override,
    read_scenario,
    read_toml,
    with_paths,
)
from fastroute.studies.batch_inputs import digest_of
from fastroute.studies.batch_job import LIMITS, Scenario, in_keys, make_scenario, with_bases

MAX_SCENARIOS = 100_000
_TABLES = ("base", "grid", "variations")
_OWN_KEYS = ("city", "city_seed", "checkpoint_every")
_KEYS = (*(key for key in SCENARIO_KEYS if key != "threads"), *_OWN_KEYS)
_NONE_IS_A_VALUE = ("turns", "two_way", "centroids")
_LISTS_OF_TEXT = ("demand", "matrix", "uses", "column")

Keys = dict[str, Any]


def is_sweep(path: Path) -> bool:
    """Return whether the file is a sweep, rather than one scenario or a network."""
    return is_scenario(path) and not read_toml(path).keys().isdisjoint(_TABLES)


def read_sweep(path: Path) -> list[Scenario]:
    """Read a sweep file, and return its scenarios in order.

    A scenario that cannot be read holds its error. Raise InputError if none can be read.
    """
    base, variations, grid = _parse(path)
    folder = path.absolute().parent
    varied = dict.fromkeys(key for table in (*variations, grid) for key in table)
    varied.pop("classes", None)
    # Each input is read once, also if that fails.
    digest, included, scenarios = cache(digest_of), cache(read_scenario), list[Scenario]()
    for variation, *values in product(variations, *grid.values()):
        written = _apply(base, variation | dict(zip(grid, values, strict=True)))
        flat = _flat(written, path)
        label = {key: flat.get(key) for key in sorted(varied, key=lambda key: key != "name")}
        scenario = Scenario(len(scenarios) + 1, label, key=str(len(scenarios) + 1))
        try:
            given = with_paths({key: _unset(key, value) for key, value in flat.items()}, folder)
            if is_scenario(given.get("network")):
                other = included(given.pop("network"))
                given = override(other, given)
            scenarios.append(make_scenario(scenario, given, digest))
        except InputError as error:
            scenarios.append(replace(scenario, error=in_keys(str(error))))
    if all(scenario.error for scenario in scenarios):
        raise InputError(f"{path}: {scenarios[0].error}")
    return with_bases(scenarios, digest)


def _unset(key: str, value: Any) -> Any:
    return None if value == "none" and key not in _NONE_IS_A_VALUE else value


def _apply(base: Keys, changes: Keys) -> Keys:
    """Return the base with these keys changed. A network and a city replace each other."""
    displaced = {"network": ("city", "city_seed"), "city": ("network", "demand")}
    gone = {other for key in changes for other in displaced.get(key, ())}
    return override({key: base[key] for key in base if key not in gone}, changes)


def _flat(table: Keys, place: object) -> Keys:
    """Return the table with its classes' keys dotted, as in `classes.trucks.pce`."""
    if (classes := table.get("classes")) is None:
        return table
    if not (isinstance(classes, dict) and all(isinstance(own, dict) for own in classes.values())):
        raise InputError(f"{place}: classes must hold keys by class, as in classes.cars.pce")
    dotted = {f"classes.{name}.{key}": own[key] for name, own in classes.items() for key in own}
    return table | dotted | {"classes": {name: {} for name in classes}}


def _parse(path: Path) -> tuple[Keys, list[Keys], dict[str, Sequence[Any]]]:
    tables = read_toml(path)
    if stray := [key for key in tables if key in _KEYS]:
        within = f"[base.{stray[0]}]" if isinstance(tables[stray[0]], dict) else "[base]"
        raise InputError(f"{path}: {stray[0]} belongs in a table, such as {within}")
    check_keys(tables, _TABLES, path)
    base, grid = tables.get("base", {}), tables.get("grid", {})
    variations = tables.get("variations") or [{}]
    is_list = isinstance(variations, list)
    if not (is_list and all(isinstance(table, dict) for table in (base, grid, *variations))):
        raise InputError(f"{path}: a sweep has the tables [base], [grid] and [[variations]]")
    base, grid, *variations = (_flat(table, path) for table in (base, grid, *variations))
    grid.pop("classes", None)
    _check(base, _KEYS, f"{path}, [base]")
    variable = [key for key in _KEYS if key not in LIMITS]
    for number, variation in enumerate(variations, start=1):
        _check(variation, ["name", *variable], place := f"{path}, variation {number}")
        if both := variation.keys() & grid.keys():
            raise InputError(f"{place}: {min(both)} is also set by [grid]")
    _check(dict.fromkeys(grid, "none"), variable, place := f"{path}, [grid]")
    grid = {key: _axis(key, values, place) for key, values in grid.items()}
    if (size := len(variations) * math.prod(map(len, grid.values()))) > MAX_SCENARIOS:
        raise InputError(f"{path}: {size:,} scenarios are too many; the most is {MAX_SCENARIOS:,}")
    return base, variations, grid


def _axis(key: str, values: Any, place: str) -> Sequence[Any]:
    if isinstance(values, dict) and values.keys() == {"first", "last"}:
        first, last = values["first"], values["last"]
        if type(first) is type(last) is int and 0 <= first <= last < 2**62:
            return range(first, last + 1)
    if not (isinstance(values, list) and values):
        wanted = "a list of values, or whole numbers {first = 1, last = 10}"
        raise InputError(f"{place}: {key} must be {wanted}")
    for value in values:
        _check({key: value}, [key], place)
    return values


def _check(table: Keys, known: Sequence[str], place: str) -> None:
    """Check the keys, and the shape of each value. Its range is checked with its scenario."""
    for key, value in table.items():
        if key == "threads":
            why = "threads belong to the machine, so give them to `fastroute batch --threads`"
            raise InputError(f"{place}: {why}")
        if key in LIMITS and key not in known:
            raise InputError(f"{place}: {key} cannot vary; set it in [base]")
        owner, _, name = key.rpartition(".") if key.startswith("classes.") else ("", "", key)
        check_keys([name], CLASS_KEYS if owner else known, f"{place}, {owner}" if owner else place)
        if wanted := _wanted(name, value):
            raise InputError(f"{place}: {key} must be {wanted}")


def _wanted(key: str, value: Any) -> str:
    """Return the form that this key's value must have, in words; empty if it has that form."""

    def is_list_of(*types: type) -> bool:
        return isinstance(value, list) and all(type(item) in types for item in value)

    if value == "none" or key == "classes" or (key in _LISTS_OF_TEXT and is_list_of(str)):
        return ""
    if key == "profile" and not isinstance(value, str):
        return "" if is_list_of(int, float) else "a list of weights; in [grid], a list of those"
    if key == "closed_links":
        return "" if is_list_of(int, str) else "a list of link ids; in [grid], a list of such lists"
    if key == "changes" and not isinstance(value, str):
        return (
            ""
            if is_list_of(dict) or is_list_of(str)
            else "a path, or a list of paths or of tables; in [grid], a list of those"
        )
    if key in ("network", "demand"):
        return "" if isinstance(value, str) and value and "\0" not in value else "a path in quotes"
    fits = isinstance(value, str | int | float) or (key == "column" and isinstance(value, dict))
    return "" if fits else "one number or text; lists go in [grid]"

"""The sweep file: a base scenario, with a list of variations, a grid of them, or both."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from fastroute.cluster.scenario import LIMITS, Scenario, digest_of_files, make_scenario
from fastroute.model.errors import InputError
from fastroute.readers.scenario import (
    SCENARIO_KEYS,
    check_keys,
    is_scenario,
    override,
    read_scenario,
    read_toml,
)

MAX_SCENARIOS = 100_000
_OWN_KEYS = ("closed_links", "city", "city_seed", "checkpoint_every")
_KEYS = (*(key for key in SCENARIO_KEYS if key != "threads"), *_OWN_KEYS)


def read_sweep(path: Path) -> list[Scenario]:
    """Every scenario, in order. One that cannot be read holds its error, unless none can."""
    base, variations, grid = _parse(path)
    folder = path.absolute().parent
    varied = dict.fromkeys(key for table in (*variations, grid) for key in table)
    # Each input is read once, also if that fails.
    digest, included, scenarios = cache(digest_of_files), cache(read_scenario), list[Scenario]()
    for variation, *values in product(variations, *grid.values()):
        changes = variation | dict(zip(grid, values, strict=True))
        written = _apply(base, changes)
        label = {key: written.get(key) for key in sorted(varied, key=lambda key: key != "name")}
        scenario = Scenario(len(scenarios) + 1, label, key=str(len(scenarios) + 1))
        given = {key: None if value == "none" else value for key, value in written.items()}
        for key in ("network", "demand"):
            if name := given.get(key):
                given[key] = folder / os.path.expanduser(name.replace("\\", "/"))
        try:
            if is_scenario(given.get("network")):
                other = included(given.pop("network"))
                given = override(other, given)
            scenarios.append(make_scenario(scenario, given, digest))
        except InputError as error:
            scenarios.append(replace(scenario, error=str(error)))
    if all(scenario.error for scenario in scenarios):
        raise InputError(f"{path}: {scenarios[0].error}")
    return scenarios


def _apply(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A network and a city take each other's place."""
    displaced = {"network": ("city", "city_seed"), "city": ("network", "demand")}
    gone = {other for key in changes for other in displaced.get(key, ())}
    return override({key: base[key] for key in base if key not in gone}, changes)


def _parse(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]], dict[str, Sequence[Any]]]:
    tables = read_toml(path)
    if stray := [key for key in tables if key in _KEYS]:
        raise InputError(f"{path}: {stray[0]} belongs in a table, such as [base]")
    check_keys(tables, ("base", "grid", "variations"), path)
    base, grid = tables.get("base", {}), tables.get("grid", {})
    variations = tables.get("variations") or [{}]
    if not isinstance(variations, list) or not all(
        isinstance(table, dict) for table in (base, grid, *variations)
    ):
        raise InputError(f"{path}: a sweep has the tables [base], [grid] and [[variations]]")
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
        raise InputError(
            f"{place}: {key} must be a list of values, or whole numbers {{first = 1, last = 10}}"
        )
    for value in values:
        _check({key: value}, [key], place)
    return values


def _check(table: dict[str, Any], known: Sequence[str], place: str) -> None:
    """Check the keys, and the shape of each value. Its range is checked with its scenario."""
    for key, value in table.items():
        if key == "threads":
            raise InputError(f"{place}: threads belong to the machine, so pass --threads")
        if key in LIMITS and key not in known:
            raise InputError(f"{place}: {key} cannot vary; set it in [base]")
        check_keys([key], known, place)
        if key == "closed_links":
            is_ids = isinstance(value, list) and all(type(link) in (int, str) for link in value)
            if not (is_ids or value == "none"):
                hint = "in [grid], a list of such lists"
                raise InputError(f"{place}: closed_links must be a list of link ids; {hint}")
        elif key in ("network", "demand") and not (
            isinstance(value, str) and value and "\0" not in value
        ):
            raise InputError(f"{place}: {key} must be a path in quotes")
        elif not isinstance(value, str | int | float):
            raise InputError(f"{place}: {key} must be one number or text; lists go in [grid]")

"""Scenario files: a network, a demand and options in one TOML file."""

import os
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from fastroute.model.errors import InputError
from fastroute.model.options import OPTION_NAMES, number
from fastroute.readers.options import READ_OPTIONS
from fastroute.readers.text import line_at, plain_name, read_text, shown

RUN_OPTIONS = ("gap", "max_iterations", "time_limit", "threads", "textbook")
SCENARIO_KEYS = ("network", "demand", *OPTION_NAMES, *READ_OPTIONS, *RUN_OPTIONS)
# Giving the key sets aside what a scenario says of these.
_REPLACES = {
    "demand": ("generate_demand", "demand_seed", "matrix", "lookup"),
    "generate_demand": ("demand", "matrix", "lookup"),
    "system_optimum": ("fleet_size",),
    "fleet_size": ("system_optimum",),
}
_KEY = re.compile(r"(?m)^[\w \u00a0-]*+=[ \u00a0]*")  # text pasted from a page has no-break spaces
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_NUMBERS = {*OPTION_NAMES, *RUN_OPTIONS, "generate_demand", "demand_seed"} - {"wait"}


def is_scenario(source: Any) -> bool:
    return isinstance(source, Path) and plain_name(source).endswith(".toml")


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(Path(path), None, [])
    # tomllib takes quadratic time and memory for a dotted key.
    if deep := _DEEP_KEY.search(text):
        raise InputError(f"{path}, line {line_at(text, deep.start())}: a key has too many dots")
    if long := re.search(r"0[xob]\w{1000}", text):  # Python refuses to print such a number
        raise InputError(f"{path}, line {line_at(text, long.start())}: the number is too long")
    text = _KEY.sub(lambda key: key[0].replace("\u00a0", " "), text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: this is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        problem, line = str(error), text.count("\n") + 1
        if where := re.search(r" \(at line (\d+), column \d+\)$", problem):
            problem, line = problem[: where.start()], int(where[1])
        found = text.split("\n")[line - 1]
        hint = "; write paths with / or in 'single quotes'" if "\\" in found else ""
        problem = f"{shown(found)} is not valid TOML ({problem}){hint}"
        raise InputError(f"{path}, line {line}: {problem}") from None


def check_keys(given: Iterable[str], known: Collection[str], place: object = None) -> None:
    """Refuse an unknown key, with a suggestion. Without a `place`, keys are Python keywords."""
    for key in given:
        if key not in known:
            close = get_close_matches(key[:80].lower().replace("-", "_"), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known are {', '.join(known)}"
            what = "unknown option" if place is None else f"{place}: unknown key"
            raise InputError(f"{what} {shown(key)}; {hint}")


def read_scenario(path: Path) -> dict[str, Any]:
    """The file's keys, with `network` and `demand` as paths that start from its folder."""
    scenario = read_toml(path)
    for key, value in scenario.items():
        if isinstance(value, dict):
            raise InputError(f"{path}: a scenario has only plain keys, and {shown(key)} is a table")
        if key not in SCENARIO_KEYS:
            check_keys([key], SCENARIO_KEYS, _place(path, key))
        if key in _NUMBERS and isinstance(value, str):
            why = "write a number, true or false without quotes"
            raise InputError(f"{_place(path, key)}: {key} is the text {shown(value)}; {why}")
    with blame(path, RUN_OPTIONS):
        for key in sorted(scenario.keys() & set(RUN_OPTIONS) - {"textbook"}):
            number(key, scenario[key])
        if not isinstance(scenario.get("textbook", False), bool):
            raise InputError("textbook must be true or false")
    if "network" not in scenario:
        raise InputError(f'{path}: the key `network` is missing, as in network = "links.csv"')
    for key in scenario.keys() & {"network", "demand"}:
        if not isinstance(scenario[key], str) or not scenario[key] or "\0" in scenario[key]:
            raise InputError(f"{_place(path, key)}: {key} must be a path in quotes")
        scenario[key] = path.parent / os.path.expanduser(scenario[key].replace("\\", "/"))
    if is_scenario(scenario["network"]):
        raise InputError(f"{path}: network must name a network, not another scenario")
    return scenario


def override(scenario: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The scenario with the caller's options in place of its own."""
    stated = (key for key, value in given.items() if value is not None and value is not False)
    replaced = {other for key in stated for other in _REPLACES.get(key, ())}
    return {key: value for key, value in scenario.items() if key not in replaced} | given


@contextmanager
def blame(scenario: Path | None, keys: Collection[str]) -> Iterator[None]:
    """Add the scenario's line to an error that is about one of these keys."""
    try:
        yield
    except InputError as error:
        named = [word for word in re.findall(r"\w+", str(error)) if word in keys]
        if scenario is None or not named:
            raise
        raise InputError(f"{_place(scenario, named[0])}: {error}") from None


def _place(path: Path, key: str) -> str:
    """The file and line of a key, which tomllib does not keep."""
    text = read_text(path, None, [])
    found = re.search(rf"""(?m)^[ \t]*["']?{re.escape(key)}["']?[ \t]*=""", text)
    return f"{path}, line {line_at(text, found.start())}" if found else str(path)

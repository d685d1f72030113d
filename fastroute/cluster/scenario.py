"""One scenario of a batch: what identifies it, and how it is solved.

Its key is a hash of all that decides its answer, the content of its input included. So a sweep may
be reordered, extended or moved without loss, and an edited input never passes for a solved one.
"""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.cluster.files import GENERATORS, Files, game_of
from fastroute.flows.outcome import Status
from fastroute.loading import load_run
from fastroute.model.classes import VehicleClass
from fastroute.model.options import OPTION_NAMES, STEP_SIZES, Options, check_run_options, pick
from fastroute.problem.game import Game
from fastroute.readers.options import READ_OPTIONS, ReadOptions
from fastroute.readers.scenario import SCENARIO_KEYS, check_classes
from fastroute.result import Result
from fastroute.solver.settings import solve_keywords
from fastroute.solver.solver import solve
from fastroute.store.run_file import headline

LIMITS = ("max_iterations", "time_limit", "checkpoint_every")  # they do not decide the answer
_DECISIVE = ("gap", "textbook", "method", *STEP_SIZES)
_DEFAULTS = asdict(Options()) | {"textbook": False, "method": "default"}
_DEFAULTS |= {"city_seed": 0, "demand_seed": 0}
_CLASS_TERMS = ("demand_scale", "pce", "length_weight", "toll_weight", "fleet_size", "operator")
_SWITCHES = {key for key, value in _DEFAULTS.items() if value is False} | {"wardrop"}
_CHECKPOINT_EVERY = 60.0


@dataclass(frozen=True)
class Scenario:
    number: int
    label: dict[str, Any]  # the settings that vary in the sweep, as written there
    key: str
    settings: dict[str, Any] = field(default_factory=dict)
    digest: str = ""  # of what its files hold
    error: str = ""  # why it cannot even start

    def game(self) -> Game:
        return game_of(self.settings, self.digest)

    def inspect(self) -> dict[str, Any]:
        """The size and notes of its game, or why there is none."""
        try:
            game = None if self.error else self.game()
        except InputError as error:
            return replace(self, error=in_keys(str(error))).inspect()
        return {
            "populations": game and game.populations,
            "vehicles": game and float(game.vehicles.sum()),
            "dropped_vehicles": game and game.dropped,
            "notes": list(map(in_keys, game.notes if game else ())),
            "error": self.error or None,
        }

    def solve(self, run_file: Path, threads: int, stop: Callable[[], bool]) -> None:
        """Go on from whatever the run file holds, unless that is the answer."""
        if run_file.exists() and self.is_answered_by(headline(run_file)):
            return
        run: dict[str, Any] = {"checkpoint_every": _CHECKPOINT_EVERY}
        run |= solve_keywords(pick(self.settings, (*_DECISIVE, *LIMITS)))
        game = self.game()
        try:
            run["resume"] = load_run(run_file) if run_file.exists() else None
        except InputError as error:
            raise InputError(f"{error}; delete it to solve it again") from None
        keep = partial(Result.save, path=run_file)
        keep(solve(game, threads=threads, stop=stop, checkpoint=keep, **run))

    def is_answered_by(self, run: dict[str, Any]) -> bool:
        """A run that met one of the sweep's limits stands until that limit is changed."""
        limits = {Status.ITERATION_LIMIT: "max_iterations", Status.TIME_LIMIT: "time_limit"}
        if limit := limits.get(run["status"]):
            return run["settings"].get(limit) == self.settings.get(limit)
        return run["status"] != Status.INTERRUPTED


def make_scenario(
    blank: Scenario, given: dict[str, Any], digest_of: Callable[[Files], str | InputError]
) -> Scenario:
    given = _checked(given)
    meaning = _meaning(given)
    digest = digest_of(Files.of(given))
    if isinstance(digest, InputError):
        raise digest.with_traceback(None)
    key = hashlib.sha256(json.dumps([digest, meaning], sort_keys=True).encode()).hexdigest()[:16]
    return replace(blank, key=key, settings=given, digest=digest)


def in_keys(message: str) -> str:
    """A message that suggests flags of `solve`, for a sweep, which has keys in their place."""

    def as_key(found: re.Match[str]) -> str:
        if (key := found[2].replace("-", "_")) not in SCENARIO_KEYS:
            return found[0]
        verb = {"Pass ": "Set ", "pass ": "set ", None: ""}[found[1]]
        if key in _SWITCHES:
            return f"{verb}{key} = true"
        return f"{verb}{key}"

    return re.sub(r"([Pp]ass )?(?<![\w/-])--([a-z]+(?:-[a-z]+)*)", as_key, message)


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in given.items() if value is not None}
    if ("city" in given) == ("network" in given):
        raise InputError('a scenario needs either network = "PATH" or city = SIZE')
    if "city" in given and "demand" in given:
        raise InputError("a generated city takes no demand file")
    if "generate_demand" in given and "demand" in given:
        raise InputError("a scenario takes either demand or generate_demand")
    if "city_seed" in given and "city" not in given:
        raise InputError("city_seed needs city; generated demand has demand_seed")
    check_run_options(given)
    solve_keywords(given)
    for key in pick(given, ("gap", *LIMITS, *GENERATORS)):
        is_whole = number(key, given[key], positive=key == "gap") % 1 == 0
        if key in ("max_iterations", *GENERATORS):
            if not is_whole:
                raise InputError(f"{key} is {given[key]}; it must be a whole number")
            given[key] = int(given[key])
    ReadOptions(**pick(given, READ_OPTIONS))
    check_classes(given.get("classes", {}))
    return given


def _meaning(given: dict[str, Any]) -> dict[str, Any]:
    """What the digest does not cover, written in the one way that its meaning allows.

    Defaults are left out, so that a new option changes no key.
    """
    options = Options.of(pick(given, OPTION_NAMES))
    meaning = asdict(options) | pick(given, (*_DECISIVE, *GENERATORS))
    defaults = _DEFAULTS | {"gap": options.time.gap}
    meaning["closed_links"] = sorted(set(map(str, given.get("closed_links", ())))) or None
    if isinstance(rows := given.get("changes"), list):
        meaning["changes"] = list(map(_change, rows)) or None
    classes = given.get("classes", {}).items()
    meaning["classes"] = {name: _class_terms(keys) for name, keys in classes} or None
    return {key: value for key, value in meaning.items() if value != defaults.get(key)}


def _class_terms(keys: dict[str, Any]) -> dict[str, Any]:
    stated = {key: value for key, value in pick(keys, _CLASS_TERMS).items() if value is not None}
    return pick(vars(VehicleClass(**stated)), tuple(stated))


def _change(row: Any) -> dict[str, Any]:
    if not isinstance(row, dict):
        raise InputError("changes must be a path, or a list of tables")
    return {
        key: str(value if key == "link" or type(value) is not int else f"{value}.0")
        for key, value in row.items()
    }

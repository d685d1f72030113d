"""One scenario of a batch: what identifies it, and how it is solved.

Its key is a hash of all that decides its answer, the content of its input included. So a sweep may
be reordered, extended or moved without loss, and an edited input never passes for a solved one.
"""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from fastroute.analysis.gains import gains_of, has_gains
from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.base.notes import Note
from fastroute.files import load_run
from fastroute.model.classes import VehicleClass
from fastroute.model.options import OPTION_NAMES, STEP_SIZES, Options, check_run_options, pick
from fastroute.model.time import time_model
from fastroute.problem.game import Game
from fastroute.readers.changes import is_several
from fastroute.readers.keywords import READ_OPTIONS, ReadOptions
from fastroute.readers.read import ChangesReader
from fastroute.readers.scenario import SCENARIO_KEYS, check_classes
from fastroute.result import Result, known_gains, remember_gains, solution_of
from fastroute.solution.outcome import Status
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings, solve_keywords
from fastroute.store.run_file import headline, write_row
from fastroute.studies.batch_inputs import GENERATORS, Files, bytes_digest, changeable_game, game_of
from fastroute.studies.solved_base import primed, remembered

LIMITS = ("max_iterations", "time_limit", "checkpoint_every")  # they do not decide the answer
_DECISIVE = ("gap", "textbook", "method", *STEP_SIZES)
_DEFAULTS = asdict(Options()) | {"textbook": False, "method": "default"}
_DEFAULTS |= {"city_seed": 0, "demand_seed": 0}
_CLASS_TERMS = ("demand_scale", "pce", "length_weight", "toll_weight", "fleet_size", "operator")
_SWITCHES = {key for key, value in _DEFAULTS.items() if value is False} | {"wardrop"}
_CHECKPOINT_EVERY = 60.0
_QUICK = ("changes", "demand_scale")  # keys that can differ from a base's without another reading
_VARIED = (*_QUICK, "demand", "matrix")
_FAMILY = 8  # scenarios, from which on it pays for each worker to solve their base


@dataclass(frozen=True)
class Scenario:
    number: int
    label: dict[str, Any]  # the settings that vary in the sweep, as written there
    key: str
    settings: dict[str, Any] = field(default_factory=dict)
    digest: str = ""  # of what its files hold
    error: str = ""  # why it cannot even start
    base: "Scenario | None" = None  # that it goes on from, since many differ little from that
    changes_digest: str = ""  # of the bytes of its file of changes

    def game(self) -> Game:
        return game_of(self.settings, self.digest)

    def inspect(self) -> dict[str, Any]:
        """Return the size and the notes of the scenario's game, or the error that prevents one."""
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

    def solve(
        self, run_file: Path, row_file: Path | None, threads: int, stop: Callable[[], bool]
    ) -> None:
        """Solve the scenario and save it to `run_file`, resuming from that file if it exists.

        With a `row_file`, the answer's headline goes there, and `run_file` is only a checkpoint.
        Nothing is done if either already holds the answer.
        """
        stored = run_file if run_file.exists() else row_file
        if stored and stored.exists() and self.is_answered_by(headline(stored)):
            return
        run: dict[str, Any] = {"checkpoint_every": _CHECKPOINT_EVERY}
        run |= solve_keywords(pick(self.settings, (*_DECISIVE, *LIMITS)))
        keep = partial(Result.save, path=run_file)
        settings = RunSettings(run.pop("gap", self._gap), **run, stop=stop, checkpoint=keep)
        if run_file.exists():
            runner = Runner(self.game(), threads=threads)
            try:
                earlier = load_run(run_file, threads=threads)
            except InputError as error:
                raise InputError(f"{error}; delete it to solve it again") from None
            is_solved = earlier.status is Status.SOLVED  # and lacks only its gains
            result = earlier if is_solved else runner.solve(settings, resume=earlier)
        elif fresh := self._runner(threads, stop):
            result = fresh.solve(settings)
        else:
            return
        if has_gains(result):
            remember_gains(result, {})
            keep(result)  # marked as still owing its gains, which a stop leaves to the next batch
            gains_of(result, stop)
        if row_file and result.status is not Status.INTERRUPTED and known_gains(result) != {}:
            write_row(row_file, result, solution_of(result), known_gains(result))
            run_file.unlink(missing_ok=True)
        else:
            keep(result)

    @property
    def family(self) -> str | None:
        """A key that is equal for scenarios that differ only in changes or demand.

        It is None for one that must start cold, or would gain nothing from a common base.
        """
        given = self.settings
        time = time_model(given)
        goes_on = time.keeps_bushes and given.get("timetable", "free") == "free"
        if self.error or not goes_on or given.keys() & {"max_iterations", "time_limit"}:
            return None
        classes = {name: _without(own, _VARIED) for name, own in given.get("classes", {}).items()}
        return repr(sorted((_without(given, _VARIED) | {"classes": classes}).items()))

    @property
    def _gap(self) -> float:
        return self.settings.get("gap", _default_gap(self.settings))

    def _runner(self, threads: int, stop: Callable[[], bool]) -> Runner | None:
        """Return a runner for its game, from its base if it has one; None if that was stopped."""
        base = self.base
        ready = base and remembered(f"{base.key} {threads}", partial(base._primed, threads, stop))
        if not (base and ready):
            return None if stop() else Runner(self.game(), threads=threads)
        runner, read_changes = ready
        runner, game = runner.branch(), None
        if _without(self.settings, _QUICK) == _without(base.settings, _QUICK):
            with suppress(InputError):  # which a whole reading explains better
                game = self._variant_of(runner.game, read_changes)
        runner.game = game or self.game()
        return runner

    def _primed(
        self, threads: int, stop: Callable[[], bool]
    ) -> tuple[Runner, ChangesReader] | None:
        with suppress(InputError):  # then each scenario shows for itself whether it can be solved
            game, read_changes = changeable_game(self.settings, self.digest)
            settings = RunSettings(self._gap, **pick(self.settings, ["method"]), stop=stop)
            if runner := primed(game, settings, threads):
                return runner, read_changes
        return None

    def _variant_of(self, base: Game, read_changes: ChangesReader) -> Game | None:
        """Return its game as a variant of the base's, or None if all must be read again."""
        differences: dict[str, Any] = {}
        if (scale := self.settings.get("demand_scale", 1.0)) != base.options.demand_scale:
            differences["demand_scale"] = scale
        if (source := self.settings.get("changes")) is not None:
            changes = read_changes(source, notes := list[Note]())
            if changes is None or bytes_digest(source) != self.changes_digest:
                return None
            changes.notes, differences["changes"] = (*changes.notes, *notes), changes
        return base.replace(**differences) if differences else base

    def is_answered_by(self, run: dict[str, Any]) -> bool:
        """Return whether a saved run, given by its headline, needs no more solving.

        A run that ended at an iteration or time limit needs none until that limit changes.
        """
        limits = {Status.ITERATION_LIMIT: "max_iterations", Status.TIME_LIMIT: "time_limit"}
        if limit := limits.get(run["status"]):
            return run["settings"].get(limit) == self.settings.get(limit)
        return run["status"] != Status.INTERRUPTED and run["gains"] != {}


def make_scenario(
    blank: Scenario, given: dict[str, Any], digest_of: Callable[[Files], str | InputError]
) -> Scenario:
    given = _checked(given)
    meaning = _meaning(given)
    digest = digest_of(Files.of(given))
    if isinstance(digest, InputError):
        raise digest.with_traceback(None)
    key = hashlib.sha256(json.dumps([digest, meaning], sort_keys=True).encode()).hexdigest()[:16]
    changes = bytes_digest(given.get("changes"))
    return replace(blank, key=key, settings=given, digest=digest, changes_digest=changes)


def with_bases(
    scenarios: list[Scenario], digest_of: Callable[[Files], str | InputError]
) -> list[Scenario]:
    """Return the scenarios, with a common base to start from for those of each large family.

    The base is the family's first scenario without its changes.
    """
    families = defaultdict[str | None, dict[str, Scenario]](dict)
    for scenario in scenarios:
        families[scenario.family].setdefault(scenario.key, scenario)
    bases: dict[str, Scenario] = {}
    for family, members in families.items():
        if family is not None and len(members) >= _FAMILY:
            first = next(iter(members.values()))
            with suppress(InputError):
                base = make_scenario(first, _without(first.settings, ("changes",)), digest_of)
                bases |= dict.fromkeys(members, base)
    return [replace(scenario, base=bases.get(scenario.key)) for scenario in scenarios]


def _without(given: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if key not in keys}


def in_keys(message: str) -> str:
    """Return the message with the flags of `solve` that it suggests rewritten as sweep keys."""

    def as_key(flag: re.Match[str]) -> str:
        if (key := flag[2].replace("-", "_")) not in SCENARIO_KEYS:
            return flag[0]
        verb = {"Pass ": "Set ", "pass ": "set ", None: ""}[flag[1]]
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
    """Return the settings that decide the answer and are not in the digest, in canonical form.

    Defaults are left out, so that a new option changes no key.
    """
    options = Options.of(pick(given, OPTION_NAMES))
    meaning = asdict(options) | pick(given, (*_DECISIVE, *GENERATORS))
    defaults = _DEFAULTS | {"gap": _default_gap(given)}
    meaning["closed_links"] = sorted(set(map(str, given.get("closed_links", ())))) or None
    if isinstance(rows := given.get("changes"), list) and not is_several(rows):
        meaning["changes"] = list(map(_change, rows)) or None
    classes = given.get("classes", {}).items()
    meaning["classes"] = {name: _class_terms(keys) for name, keys in classes} or None
    return {key: value for key, value in meaning.items() if value != defaults.get(key)}


def _default_gap(given: dict[str, Any]) -> float:
    operators = (keys.get("operator") for keys in given.get("classes", {}).values())
    has_operators = bool(given.get("system_optimum")) or any(operators)
    return time_model(given).default_gap(has_operators=has_operators)


def _class_terms(keys: dict[str, Any]) -> dict[str, Any]:
    terms = {key: value for key, value in pick(keys, _CLASS_TERMS).items() if value is not None}
    return pick(vars(VehicleClass(**terms)), tuple(terms))


def _change(row: Any) -> dict[str, Any]:
    if not isinstance(row, dict):
        raise InputError("changes must be a path, or a list of tables")
    return {
        key: str(value if key == "link" or type(value) is not int else f"{value}.0")
        for key, value in row.items()
    }

"""One scenario of a batch: what identifies it, and how it is solved.

Its key is a hash of all that decides its answer, the content of its input included. So a sweep may
be reordered, extended or moved without loss, and an edited input never passes for a solved one.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from fastroute.cluster.output import Output
from fastroute.model.city import generate_city, generate_demand
from fastroute.model.errors import InputError
from fastroute.model.game import Game
from fastroute.model.network import LINK_COLUMNS
from fastroute.model.options import OPTION_NAMES, Options, number
from fastroute.model.outcome import Status
from fastroute.readers.options import READ_OPTIONS, ReadOptions
from fastroute.readers.read import read_network, read_parts
from fastroute.result import Result
from fastroute.solver.loop import solve
from fastroute.store.run_file import headline

LIMITS = ("max_iterations", "time_limit", "checkpoint_every")  # they do not decide the answer
_GENERATORS = ("city", "city_seed", "generate_demand", "demand_seed")
_FILES = ("network", "demand", *(key for key in READ_OPTIONS if key not in _GENERATORS))
_DEFAULTS = asdict(Options()) | {"gap": 1e-6, "textbook": False, "city_seed": 0, "demand_seed": 0}
_CHECKPOINT_EVERY = 60.0

Files = tuple[tuple[str, Any], ...]  # the readers' arguments


@dataclass(frozen=True)
class Scenario:
    number: int
    label: dict[str, Any]  # the settings that vary in the sweep, as written there
    key: str
    settings: dict[str, Any] = field(default_factory=dict)
    digest: str = ""  # of what its files hold
    error: str = ""  # why it cannot even start

    def game(self) -> Game:
        given = self.settings
        if "city" in given:
            network, demand = generate_city(given["city"], seed=given.get("city_seed", 0))
        else:
            network, demand = _read_unchanged(*_files(given), self.digest)
        if "generate_demand" in given:
            seed = given.get("demand_seed", 0)
            demand = generate_demand(network, given["generate_demand"], seed=seed)
        if "closed_links" in given:
            network = network.without(given["closed_links"])
        return Game(network, demand, **_pick(given, OPTION_NAMES))

    def solve(self, run_file: Path, threads: int, stop: Callable[[], bool]) -> None:
        """Go on from whatever the run file holds, unless that is the answer."""
        if run_file.exists() and self.is_answered_by(headline(run_file)):
            return
        run: dict[str, Any] = {"checkpoint_every": _CHECKPOINT_EVERY}
        run |= _pick(self.settings, ("gap", "textbook", *LIMITS))
        game = self.game()
        run["resume"] = Output(run_file, resume=True).checkpoint_of(game)
        keep = partial(Result.save, path=run_file)
        keep(solve(game, threads=threads, stop=stop, checkpoint=keep, **run))

    def is_answered_by(self, run: dict[str, Any]) -> bool:
        """A run that met one of the sweep's limits stands until that limit is changed."""
        limits = {Status.ITERATION_LIMIT: "max_iterations", Status.TIME_LIMIT: "time_limit"}
        if limit := limits.get(run["status"]):
            return run["settings"].get(limit) == self.settings.get(limit)
        return run["status"] != Status.INTERRUPTED


def make_scenario(
    blank: Scenario, given: dict[str, Any], digest_of: Callable[[Files, bool], str | InputError]
) -> Scenario:
    """Check the settings, and write them in the one way that their meaning allows."""
    given = {key: value for key, value in given.items() if value is not None}
    if ("city" in given) == ("network" in given):
        raise InputError('a scenario needs either network = "PATH" or city = SIZE')
    if "city" in given and "demand" in given:
        raise InputError("a generated city takes no demand file")
    if "generate_demand" in given and "demand" in given:
        raise InputError("a scenario takes either demand or generate_demand")
    if "city_seed" in given and "city" not in given:
        raise InputError("city_seed needs city; generated demand has demand_seed")
    if not isinstance(given.get("textbook", False), bool):
        raise InputError("textbook must be true or false")
    for key in _pick(given, ("gap", *LIMITS, *_GENERATORS)):
        is_whole = number(key, given[key], positive=key == "gap") % 1 == 0
        if key in ("max_iterations", *_GENERATORS):
            if not is_whole:
                raise InputError(f"{key} is {given[key]}; it must be a whole number")
            given[key] = int(given[key])
    ReadOptions(**_pick(given, READ_OPTIONS))
    meaning = asdict(Options.of(_pick(given, OPTION_NAMES)))
    meaning |= _pick(given, ("gap", "textbook", *_GENERATORS))
    meaning["closed_links"] = sorted(set(map(str, given.get("closed_links", ())))) or None
    meaning = {key: value for key, value in meaning.items() if value != _DEFAULTS.get(key)}
    digest = "" if "city" in given else digest_of(*_files(given))
    if isinstance(digest, InputError):
        raise digest.with_traceback(None)
    key = hashlib.sha256(json.dumps([digest, meaning], sort_keys=True).encode()).hexdigest()[:16]
    return replace(blank, key=key, settings=meaning | _pick(given, _FILES + LIMITS), digest=digest)


def digest_of_files(files: Files, with_demand: bool) -> str | InputError:
    try:
        return _digest(*_read(files, with_demand))
    except InputError as error:
        return InputError(str(error))  # without the traceback, which holds on to the tables


def _pick(given: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: given[key] for key in keys if key in given}


def _files(given: dict[str, Any]) -> tuple[Files, bool]:
    return tuple(_pick(given, _FILES).items()), "generate_demand" not in given


def _read(files: Files, with_demand: bool) -> tuple[Any, Any]:
    options = dict(files)
    source = options.pop("network")
    if with_demand:
        return read_parts(source, **options)[:2]
    return read_network(source, **options), None


@lru_cache(maxsize=1)  # a worker's scenarios mostly share their files
def _read_unchanged(files: Files, with_demand: bool, digest: str) -> tuple[Any, Any]:
    parts = _read(files, with_demand)
    if _digest(*parts) != digest:
        raise InputError("the input changed while the batch ran; run the batch again")
    return parts


def _digest(network: Any, demand: Any) -> str:
    """A hash of what was read, so that saving a file again does not change it."""
    links = ("nodes", "links", "tail", "head", "is_zone", *LINK_COLUMNS)
    trips = ("origin", "destination", "vehicles", "departure", "population") if demand else ()
    digest = hashlib.sha256()
    for table, names in ((network, links), (demand, trips)):
        for name in names:
            if (column := getattr(table, name)) is not None:
                digest.update(f"{name} {column.size}".encode())
                is_text = column.dtype == object
                digest.update(json.dumps(column.tolist()).encode() if is_text else column.tobytes())
    return digest.hexdigest()

"""What a scenario reads from files, and a digest of it."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.generate import generate_city
from fastroute.model.changes import CHANGE_COLUMNS
from fastroute.model.demand import DEMAND_COLUMNS, Demand
from fastroute.model.network import DELAY_COLUMNS, LINK_COLUMNS, Network
from fastroute.model.new_links import signatures
from fastroute.model.options import OPTION_NAMES, names_a_run, pick
from fastroute.model.time import time_model
from fastroute.model.turns import TURN_COLUMNS
from fastroute.problem.game import Game
from fastroute.problem.link_times import times_behind
from fastroute.readers.changes import is_several
from fastroute.readers.keywords import READ_OPTIONS
from fastroute.readers.read import ChangesReader, read_changeable
from fastroute.readers.scenario import INPUT_KEYS

GENERATORS = ("city", "city_seed", "generate_demand", "demand_seed")
_SOURCES = ("network", "city", "city_seed")
_READ_OF_A_CLASS = ("demand", "matrix", "uses", "closed_links")
_FOR_A_CITY = ("encoding", "decimal", "generate_demand", "demand_seed")  # of the readers' options

Parts = tuple[Network, Demand | None, dict[str, Any]]


@dataclass(frozen=True)
class Files:
    """The settings that say what to read. Scenarios with the same share one reading."""

    name: str
    keys: dict[str, Any] = field(compare=False)

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Files":
        wanted = (*_SOURCES, "demand", "turns", "changes", *READ_OPTIONS)
        keys = {key: given[key] for key in wanted if key in given and key != "demand_seed"}
        if names_a_run(given.get("timetable")):
            keys |= pick(given, ("timetable", "slice_length", "period"))
        if given.get("start"):  # clock times need it, and it needs a model that has a clock
            keys |= {"start": given["start"]} | ({} if "timetable" in keys else {"steady": True})
        if "generate_demand" in keys:
            keys["generate_demand"] = 1
        if isinstance(keys.get("changes"), list) and not is_several(keys["changes"]):
            del keys["changes"]
        if classes := given.get("classes"):
            keys["classes"] = {name: pick(own, _READ_OF_A_CLASS) for name, own in classes.items()}
        return cls(repr(keys), keys)

    @property
    def any(self) -> bool:
        return not self.keys.keys().isdisjoint(
            ("network", "turns", "changes", "classes", "timetable")
        )

    def read(self) -> Parts:
        return _read(self.keys | {"toll_weight": 1.0})[:3]  # which shows a class's share of a toll


def digest_of(files: Files) -> str | InputError:
    try:
        return _digest(*files.read()) if files.any else ""
    except InputError as error:
        return InputError(str(error))  # without the traceback, which holds on to the tables


def game_of(given: dict[str, Any], digest: str) -> Game:
    """Return the game that `fastroute solve` would read from the settings `given`.

    The input files must still have this digest.
    """
    files = Files.of(given)
    alters_reading = given.keys() & {"closed_links", "changes", "classes", "period", *GENERATORS}
    if not alters_reading:
        network, demand, parts = _shared(files, digest)
        # The input may have a toll weight of its own.
        if "classes" not in parts and ("toll_weight" in given or not network.toll.any()):
            options: dict[str, Any] = {"toll_weight": 0.0} | pick(given, OPTION_NAMES)
            return Game(network, demand, **(parts | options))
    return changeable_game(given, digest)[0]


def changeable_game(given: dict[str, Any], digest: str) -> tuple[Game, ChangesReader]:
    """Return the game as `game_of` does, and a function that reads other changes to it."""
    network, demand, parts, read_changes = _read(given)
    if (files := Files.of(given)).any:
        _unchanged(files, digest)
    return Game(network, demand, **parts), read_changes


def _read(given: dict[str, Any]) -> tuple[Network, Demand | None, dict[str, Any], ChangesReader]:
    reading = _FOR_A_CITY if "city" in given else READ_OPTIONS
    keys = pick(given, (*INPUT_KEYS, *reading, *OPTION_NAMES))
    if "city" not in given:
        return read_changeable(given["network"], keys)
    steady = time_model(given).by_routes
    network, demand = generate_city(given["city"], seed=given.get("city_seed", 0), steady=steady)
    trips = {} if "generate_demand" in keys else {"demand": demand}
    return read_changeable(network, keys | trips)


def bytes_digest(source: Any) -> str:
    """Return a hash of files' bytes, which is quicker than reading them; empty for no file."""
    if is_several(source):
        return " ".join(map(bytes_digest, source))
    with suppress(TypeError, OSError):
        return hashlib.sha256(Path(source).read_bytes()).hexdigest()
    return ""


def _unchanged(files: Files, digest: str) -> Parts:
    parts = files.read()
    if _digest(*parts) != digest:
        raise InputError("the input changed while the batch ran; run the batch again")
    return parts


_shared = lru_cache(maxsize=1)(_unchanged)  # a worker's scenarios mostly share their files


def _digest(network: Network, demand: Demand | None, parts: dict[str, Any]) -> str:
    """Return a hash of the tables that were read, which saving a file again does not change."""
    digest = hashlib.sha256()
    for table, names in _tables(network, demand, parts):
        if isinstance(table, str):
            digest.update(table.encode())
        for name in names:
            if (column := getattr(table, name)) is not None:
                digest.update(f"{name} {column.size}".encode())
                is_text = column.dtype == object
                digest.update(json.dumps(column.tolist()).encode() if is_text else column.tobytes())
    return digest.hexdigest()


def _tables(
    network: Network, demand: Demand | None, parts: dict[str, Any]
) -> Iterator[tuple[Any, tuple[str, ...]]]:
    """Yield each table that goes into the digest, with the names of its columns that do.

    What a game does not use adds nothing to its digest. A class's settings come as a text.
    """
    yield network, ("nodes", "links", "tail", "head", "is_zone", *LINK_COLUMNS)
    if demand is not None and not demand.generated:
        yield demand, DEMAND_COLUMNS
    if np.any(network.delay != "bpr"):
        yield network, DELAY_COLUMNS
    for name, columns in (("turns", TURN_COLUMNS), ("changes", CHANGE_COLUMNS)):
        if name in parts:
            yield parts[name], columns
    if new_links := getattr(parts.get("changes"), "new_links", None):
        yield json.dumps(signatures(new_links)), ()
    if names_a_run(parts.get("timetable")):
        yield json.dumps(times_behind(parts["timetable"], network).tolist()), ()
    if classes := parts.get("classes"):
        yield network, ("uses",)
        for name, own in classes.items():
            yield json.dumps([name, own | {"demand": None}], sort_keys=True), ()
            if "demand" in own:
                yield own["demand"], DEMAND_COLUMNS

"""Checks on the files that an export is about to write."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress

import h5py

from fastroute.base.errors import InputError, Source
from fastroute.problem.game import Game
from fastroute.store.atomic import File, is_stream, require_writable


def input_files(game: Game) -> list[str]:
    """Return the paths of all that reading the game opened, which no output may replace.

    Each table's source counts too: it may come from another reading, or from an older run file.
    """
    demands = (vehicle_class.demand for vehicle_class in game.classes.values())
    tables = filter(None, (game.network, game.demand, game.turns, game.changes, *demands))
    return [*game.network._files, *(file_of(table.source.name) for table in tables)]


def check_targets(
    games: Sequence[Game], paths: Sequence[File], table: Source | None = None
) -> None:
    """Refuse, before anything is written, a path that would lose a run, an input or an output.

    `table` is an input besides those of the games.
    """
    inputs = [name for game in games for name in input_files(game)]
    for number, path in enumerate(paths):
        if any(_same(path, other) for other in paths[:number]):
            raise InputError(f"{path}: two outputs would go to this file; give each its own")
        if _is_run(path):
            raise InputError(f"{path}: this holds a run, and would be lost; choose another name")
        if os.path.isfile(path) and any(_same(path, source) for source in inputs):
            raise InputError(f"{path}: the game was read from this file; choose another name")
        spare(path, *([file_of(table.name)] if table else ()))
        require_writable(path)


def file_of(place: str) -> str:
    """Return the path in a source's name, without the sheet, layer or matrix that may follow."""
    return re.sub(r", (sheet|layer|matrix) ['\"].*", "", place)


def spare(out: File, *inputs: File) -> None:
    """Refuse an output that is one of these inputs."""
    if os.path.isfile(out) and any(_same(out, name) for name in inputs):
        raise InputError(f"{out} is an input of this command; choose another name")


def _same(one: File, other: File) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def _is_run(path: File) -> bool:
    """Return whether this is an HDF5 file other than OMX, the only kind that exports write."""
    if not os.path.isfile(path) or is_stream(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as stream:  # given a name, HDF5 would take a lock
        with suppress(OSError), h5py.File(stream, "r") as file:
            return "OMX_VERSION" not in file.attrs
        stream.seek(0)
        return stream.read(4) == b"\x89HDF"

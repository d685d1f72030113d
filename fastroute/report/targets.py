"""Checks on the files that an export is about to write."""

import os
from collections.abc import Sequence
from contextlib import suppress

import h5py

from fastroute.model.errors import InputError
from fastroute.model.game import Game
from fastroute.store.atomic import require_writable
from fastroute.store.export import File


def check_targets(game: Game, paths: Sequence[File]) -> None:
    """Refuse, before anything is written, a path that would lose a run, an input or an output."""
    inputs = (game.network.source.name, game.demand.source.name)
    for number, path in enumerate(paths):
        if any(_same(path, other) for other in paths[:number]):
            raise InputError(f"{path}: two outputs would go to this file; give each its own")
        if _is_run(path):
            raise InputError(f"{path}: this holds a run, and would be lost; choose another name")
        if os.path.isfile(path) and any(_same(path, source) for source in inputs):
            raise InputError(f"{path}: the game was read from this file; choose another name")
        require_writable(path)


def _same(one: File, other: File) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def _is_run(path: File) -> bool:
    """Any HDF5 file counts, but for OMX, which is the only kind that exports write."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK) and h5py.is_hdf5(path)):
        return False
    with suppress(OSError), h5py.File(path, "r", locking=False) as file:
        return "OMX_VERSION" not in file.attrs
    return True

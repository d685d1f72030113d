"""The file in which a job keeps its state, so that a killed job loses little and can go on."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fastroute.base.errors import InputError
from fastroute.base.notes import warning
from fastroute.files import load_run
from fastroute.problem.differences import differences
from fastroute.problem.game import Game
from fastroute.result import Result
from fastroute.store.atomic import File, FileInUse, is_stream, remove_leftovers, require_writable


class Output:
    """A command's --out file. One that is there already is resumed, replaced, or refused."""

    def __init__(self, path: File, *, resume: bool = False, overwrite: bool = False) -> None:
        self.path, self._began = path, time.time()
        self.resumes = resume and os.path.exists(path)
        self._replace = self.resumes or overwrite
        if os.path.isfile(path) and not (self._replace or is_stream(path)):
            raise InputError(
                f"{path} already exists; pass --resume to go on from it, "
                "--overwrite to replace it, or another --out"
            )

    def spare(self, *inputs: File | None) -> None:
        """Refuse to write over an input, even on request."""
        for name in inputs:
            with suppress(OSError):
                if name and os.path.samefile(name, self.path):
                    raise InputError(f"{self.path} is an input of this game; choose another --out")

    def require_writable(self) -> None:
        remove_leftovers(self.path, self._began - 600)  # they may be what fills the disk
        require_writable(self.path)
        if is_stream(self.path):
            raise InputError(f"cannot write {self.path}: HDF5 needs a file, not a pipe or a device")

    def save(self, result: Any) -> None:
        """Write a Result or a Simulation."""
        remove_leftovers(self.path, self._began)
        result.save(self.path, overwrite=self._replace)
        self._replace = True

    def save_on_the_way(self, result: Any) -> None:
        """Write a checkpoint, or skip it with a warning if a reader holds the last one open."""
        try:
            self.save(result)
        except FileInUse as error:
            text = f"skipped a checkpoint: {error}"
            logging.getLogger("fastroute").warning(warning("skipped_checkpoint", text))

    def checkpoint_of(
        self, game: Game | None, threads: int | None, load: Callable[..., Any] = load_run
    ) -> Any:
        """Load the run to go on from. It must be of this game, if one is given."""
        try:
            saved = load(self.path, threads=threads)
        except InputError as error:
            afresh = "To start afresh, pass --overwrite in place of --resume"
            raise InputError(f"cannot resume {error}. {afresh}") from None
        if game and (changed := differences(saved.game, game)):
            warm = ". To begin from its flows, pass it as --warm-start with another --out"
            raise InputError(
                f"cannot resume {self.path}, which is a run of another game: {'; '.join(changed)}. "
                f"To go on with the game that it holds, pass {self.path} as INPUT too, without "
                f"options of the game{warm if isinstance(saved, Result) else ''}"
            )
        return saved

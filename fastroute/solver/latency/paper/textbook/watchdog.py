"""Tells from a run's rounds whether its steps are too long, too short, or lead nowhere."""

import logging

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.model.options import is_auto
from fastroute.native.arrays import Floats
from fastroute.solver.settings import Textbook

_PATIENCE = 20_000  # iterations without progress, beyond as many as the best took
_UNSTABLE = 0.9  # a round's mean `instability`, from which its iterates swing to and fro
_SWINGING = 100  # iterations of that without progress, after which constant steps have blown up
_PROGRESS = 0.9  # of the least error so far, where the iterates swing
_SLOW = (1000, 0.01)  # default steps that leave more than this gap after so many earn advice


class Watchdog:
    """The least error so far, and what the steps have done since. Its notes are logged at once."""

    def __init__(self, settings: Textbook) -> None:
        self._by_default, self._is_auto = settings.alpha is None, is_auto(settings.alpha)
        self._is_constant = not (callable(settings.alpha) or callable(settings.beta))
        self.notes: dict[str, Note] = {}
        self._best_iteration, self._best, self._swinging = 0.0, 1e300, 0.0

    @property
    def state(self) -> Floats:
        return np.array([self._best_iteration, self._best, self._swinging])

    def restore(self, state: Floats) -> None:
        self._best_iteration, self._best, self._swinging = state.tolist()

    def has_stalled(self, iteration: int, error: float, instabilities: list[float]) -> bool:
        """Judge a round by its error, and by the `instability` of each of its iterations."""
        is_unstable = not self._is_auto and sum(instabilities) > _UNSTABLE * len(instabilities)
        if is_unstable and error > _PROGRESS * self._best:
            self._swinging += len(instabilities)
            self._say_blown_up(iteration, error, float(np.mean(instabilities)))
        elif instabilities:
            self._swinging = 0
        if error < self._best:
            self._best, self._best_iteration = error, iteration
        if self._by_default and iteration >= _SLOW[0] and self._best > _SLOW[1]:
            self._say_slow(iteration)
        has_blown_up = self._is_constant and self._swinging >= _SWINGING
        return has_blown_up or iteration > 2 * self._best_iteration + _PATIENCE

    def _say_blown_up(self, iteration: int, error: float, instability: float) -> None:
        text = (
            f"The steps are too long: by iteration {iteration:,} the flows swing to and fro, and "
            f"the gap or limit violation is {error:.2g}. Pass --alpha auto, or in Python "
            'textbook=fastroute.Textbook(alpha="auto"); or try shorter steps alpha and beta.'
        )
        self._say(warning("steps_too_long", text, iteration=iteration, instability=instability))

    def _say_slow(self, iteration: int) -> None:
        text = (
            f"After {iteration:,} iterations the gap is still {self._best:.2g}. The default steps "
            "allow for everyone on one link, and are far smaller than most "
            "games need. Pass --alpha auto, or in Python "
            'textbook=fastroute.Textbook(alpha="auto"): the certificate holds for any steps.'
        )
        self._say(warning("slow_default_steps", text, gap=self._best))

    def _say(self, note: Note) -> None:
        if note.kind not in self.notes:
            self.notes[note.kind] = note
            logging.getLogger("fastroute").warning(note)

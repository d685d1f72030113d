"""What the loop asks of a step method."""

from typing import Protocol

from fastroute.solver.latency.certificate import Evaluation, Gap
from fastroute.solver.latency.columns.protocol import Effort, Resumable
from fastroute.solver.latency.master.sweeps import Master


class Method(Resumable, Protocol):
    iterations: int

    def effort(self) -> Effort:
        """Return how thorough the search for best responses at the end of this round must be."""

    def begin(self, evaluation: Evaluation, gap: Gap, sweeps: float, most: float) -> int:
        """Plan a round of at most `most` iterations. Return its most sweeps, or 0 if stalled.

        `sweeps` is the work of the evaluation, counted in sweeps.
        """

    def sweep(self, master: Master) -> bool:
        """Step the flows and the prices once. Says whether the round is over."""

"""What the loop and the runner ask of a time model's method."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from fastroute.base.notes import Note
from fastroute.native.arrays import Array, Floats
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.result import Result
from fastroute.solution.outcome import Prices, Progress, Status
from fastroute.solution.protocol import Gap, Solution
from fastroute.solver.halting import Halt
from fastroute.solver.memory_guard import Footprint
from fastroute.solver.peers import Peers
from fastroute.solver.settings import RunSettings
from fastroute.solver.tuning import Tuning

Snapshot = TypeVar("Snapshot")


class RunRequest(NamedTuple):
    """One run of the loop: what to solve, from where, and with which means."""

    game: Game
    lowered: Lowered  # the game's own, or with small fleets pooled
    settings: RunSettings
    warm_start: Any  # a Result, or whatever else the engine can start from
    resume: Result | None
    iterations: int  # that earlier runs of the same solve took
    team: Team
    peers: Peers
    tuning: Tuning
    goes_on: bool  # whether another solve will start from this one
    reusable: Any  # what `close` gave in the runner's last run, if that had this kind of engine
    follows: bool  # whether `warm_start` is the result of that run


class Round(NamedTuple, Generic[Snapshot]):
    """All that a result needs, as it stood at the end of a round."""

    snapshot: Snapshot  # the flows or routes, in the engine's own form
    gap: Gap
    total_cost: float
    iterations: int
    state: dict[str, Array]  # what else a resumed run needs
    is_bound: bool = False  # the gap is an upper bound or a guess, which cannot rank or end a run


def better(best: Round[Snapshot] | None, now: Round[Snapshot]) -> Round[Snapshot]:
    """Return the round with the smaller error. A new look at the same round replaces the old."""
    if best is None or best.is_bound or best.iterations == now.iterations:
        return now
    return now if now.gap.error < best.gap.error else best


class Conclusion(NamedTuple):
    """What a result says of a round. A part that is a function is called when it is first read."""

    game: Game
    status: Status
    solution: Solution | Callable[[], Solution]
    prices: Prices
    excess: Floats | Callable[[], Floats]  # per population
    gap: Gap
    total_cost: float
    notes: tuple[Note, ...] = ()  # on how the run went
    state: dict[str, Array] | None = None  # in place of the round's, if that is slow to lay out


class Engine(Protocol[Snapshot]):
    """One run of a time model's method. A call that takes `halt` gives up once that is true."""

    @staticmethod
    def footprint(lowered: Lowered, *, threads: int | None, processes: int) -> Footprint:
        """Return the memory that each process of a solve is expected to take."""

    @staticmethod
    def states_a_bound(result: Result) -> bool:
        """Return whether the result's gap is only an upper bound."""

    @classmethod
    def start(cls, request: RunRequest) -> Self:
        """Return an engine with its first flows. Raise InputError for what it cannot do."""

    def certify(self, halt: Halt) -> Round[Snapshot] | None:
        """Return the flows as they stand, with a gap that may be a bound or an estimate."""

    def exactly(self, now: Round[Snapshot], halt: Halt) -> Round[Snapshot]:
        """Return the latest round with its exact gap."""

    def proof(self, now: Round[Snapshot], history: list[Progress]) -> Round[Snapshot] | None:
        """Return the latest round with a proof that the game is infeasible, if one is found."""

    def sweep_budget(self, now: Round[Snapshot], iterations: float) -> int:
        """Return the most sweeps for the next round, given the iterations left; 0 on a stall."""

    def sweep(self, most: int, halt: Halt) -> bool:
        """Step the flows, and return False if that was halted."""

    def finalize(self, now: Round[Snapshot], status: Status, halt: Halt) -> Round[Snapshot]:
        """Return the round that a run reports if it ends after `now`, short of an answer."""

    def close(self) -> Any:
        """Free all that `conclude` does not need, and return what the next run can reuse."""

    def conclude(self, final: Round[Snapshot], status: Status) -> Conclusion:
        """Return what a result says of the round that a run, or a checkpoint, ends with."""

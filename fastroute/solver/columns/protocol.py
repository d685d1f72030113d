"""What the loop asks of working sets, and what sparse working sets ask of a best response."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from fastroute.flows.flows import Flows
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.solver.certificate import Audit
from fastroute.solver.columns.working_sets import WorkingSets
from fastroute.solver.master.pas import Choices
from fastroute.solver.traffic import Costs


class Effort(NamedTuple):
    """How much a round asks of the best responses."""

    rounds: float = math.inf  # so far; in the first few, the excess may be only an upper bound
    negligible: float = 0.0  # a player with less excess than this takes in no new arcs


class Responses(Protocol):
    """The flows of this process's commodities."""

    def audit(self, stop: Callable[[], bool], effort: Effort) -> Audit | None:
        """Compute every best response and hold its arcs. None if `stop` cut that short."""

    def choices(self) -> Choices:
        """What I-FoRB steps in place, with no excess known and no drift.

        The next audit takes the flows from there.
        """

    def before_sweep(self) -> None: ...

    def state(self) -> dict[str, Array]: ...

    def restore(self, state: dict[str, Array]) -> None: ...


class Guide(NamedTuple):
    """Earlier flows, whose splits the first working sets copy as far as they can."""

    flows: Flows
    of: Ints  # per commodity, its list among `flows`, or -1 for the fastest route


class Response(NamedTuple):
    """One task's. Costs are marginal and include prices."""

    sets: WorkingSets  # with the arcs of the best responses
    excess: Floats  # per commodity; along routes, per supply
    marginal: float  # what the flows cost
    travel: float  # their part of the total cost
    doubt: float = 0.0  # the part of the excess that is there only to make it an upper bound


class BestResponse(Protocol):
    """Each method takes a task's number and that of the thread which calls it.

    The sets that it returns are valid until that thread's next call.
    """

    def start(self, task: int, thread: int, guide: Guide) -> WorkingSets:
        """Conserved flows. It comes before any other call for that task."""

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        """Take each class's costs for the calls that follow. Says whether these will be exact.

        `bare` costs are prices alone, with nothing for travel or for where a walk ends.
        """

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response: ...

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        """Each supply's part of its commodity's least cost. `sets` need not be conserved."""

    def ending(self, task: int) -> Floats:
        """(1 or batches, vertices, LANES): the cost of not having arrived at the horizon."""

    def state(self) -> dict[str, Array]: ...

    def restore(self, state: dict[str, Array]) -> None: ...

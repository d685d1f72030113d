"""What the loop asks of the working sets, and what column generation asks of an oracle."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.cost import Costs
from fastroute.solution.flows import Flows
from fastroute.solver.latency.certificate import Evaluation
from fastroute.solver.latency.columns.working_sets import WorkingSets
from fastroute.solver.latency.master.pas import PasList


class Effort(NamedTuple):
    """How much a round asks of the best responses. By default they are exact."""

    rounds: float = math.inf  # so far; in the first few, the excess may be only an upper bound
    negligible: float = 0.0  # a commodity with less excess than this takes in no new arcs
    lagging: bool = False  # whether the last round made no progress, so bushes should grow faster


class Resumable(Protocol):
    def state(self) -> dict[str, Array]:
        """Return the arrays that a resumed run needs to take the same steps."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:
        return


class ColumnSource(Resumable, Protocol):
    """The working sets of this process's commodities, with their flows."""

    def evaluate(self, stop: Callable[[], bool], effort: Effort) -> Evaluation | None:
        """Find every best response and add its arcs to the sets. Return None after a `stop`."""

    def contracted(self) -> PasList:
        """Return the PASs, which the master problem steps in place for the next evaluation."""

    def before_sweep(self) -> None:
        """Update any cost that the kernels cannot compute from the flows themselves."""


class WarmFlows(NamedTuple):
    """Earlier flows, whose splits the first working sets copy as far as they can."""

    flows: Flows
    of: Ints  # per commodity, its list among `flows`, or -1 for the fastest route


class Response(NamedTuple):
    """The best responses of one task. Costs are marginal and include prices."""

    sets: WorkingSets  # with the arcs of the best responses
    excess: Floats  # per supply
    marginal: float  # what the flows cost
    travel: float  # their part of the total cost
    slack: float = 0.0  # the part of the excess that is there only to make it an upper bound


class Oracle(Resumable, Protocol):
    """Finds best responses. A method takes a task's number and that of the thread which calls it.

    The sets that it returns are valid until that thread's next call.
    """

    def start(self, task: int, thread: int, warm: WarmFlows) -> WorkingSets:
        """Return a task's first working sets, with conserved flows. This is its first call."""

    def begin(self, costs: list[Costs], effort: Effort, *, bare: bool = False) -> bool:
        """Take each class's costs for the calls that follow. Says whether these will be exact.

        `bare` costs are prices alone, with nothing for travel or for where a walk ends.
        """

    def respond(self, task: int, thread: int, sets: WorkingSets) -> Response:
        """Find the best responses, and return `sets` with their arcs added at zero flow."""

    def least(self, task: int, thread: int, sets: WorkingSets) -> Floats:
        """Return each supply's part of its commodity's least cost. `sets` need not be conserved."""

    def ending(self, task: int) -> Floats:
        """(1 or batches, vertices, LANES): the cost of not having arrived at the horizon."""

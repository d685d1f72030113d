"""What a solved game offers, whatever its time model. Files, checks and outputs see only this."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, Self

from fastroute.base.notes import Note
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import Prices, Status
from fastroute.solution.routes import Routes
from fastroute.solution.usage import Queues, Usage

Turning = tuple[Ints, Ints, Ints, Floats]  # columns: the class, the link in, the link out, vehicles
SKIMMED = ("cost", "time", "distance")


class Gap(NamedTuple):
    """How far flows are from an equilibrium."""

    relative_gap: float
    limit_violation: float
    scale: float  # F . x, which the gap is relative to
    spent: float  # the largest of the sums that it comes from, which sets its rounding

    @property
    def error(self) -> float:
        """The figure that must meet the tolerance."""
        return max(self.relative_gap, self.limit_violation)


class Recomputed(NamedTuple):
    """What is true of a solution, found from nothing but its game, flows or routes, and prices."""

    gap: Gap
    total_cost: float
    conservation_error: float
    excess: Floats | None  # per population; None if a pool's flows are not in driving order
    infeasible: bool  # whether a proof was claimed, and the prices are one
    problems: tuple[str, ...]  # where what the solution has derived differs from a fresh copy


class Solution(Protocol):
    """Where the vehicles of a game drive, and what they meet there.

    Arrays by arc have the shape (steps, links), and those by class (classes, steps, width), where
    the turns follow the links. Costs and times are in the network's unit of time. A `figure` is
    "cost", "time", or a value per link such as its length.
    """

    @property
    def game(self) -> Game:
        """The game, with a horizon that lasts until everyone has arrived."""

    @property
    def lowered(self) -> Lowered:
        """The game as it was solved, which may pool more than `game.lowered` does."""

    @property
    def is_estimate(self) -> bool:
        """Whether the costs and the gap are approximate, because their computation was cut off."""

    @property
    def resolution(self) -> tuple[int, ...]:
        """The sizes of the grid that the solver chose, if it chooses one. They affect the costs."""

    @property
    def threads(self) -> int:
        """How many threads may work out what is derived from it."""

    # Links

    @property
    def load(self) -> Floats:
        """The car equivalents on each arc."""

    @property
    def cost(self) -> Floats:
        """What each arc costs a vehicle, at the game's own weights."""

    @property
    def class_load(self) -> Floats:
        """Each class's vehicles on each link and turn."""

    @property
    def class_cost(self) -> Floats:
        """What a vehicle of each class pays on each link and turn."""

    @property
    def total_cost(self) -> float:
        """What all vehicles pay, without prices or local costs."""

    @property
    def queues(self) -> Queues | None:
        """The queues at the links' entrances, or None if the model has none."""

    @property
    def arc_columns(self) -> dict[str, Floats]:
        """The model's own columns for a table of arcs, each by step and link."""

    @property
    def link_columns(self) -> dict[str, Floats]:
        """The model's own columns for a table of links."""

    @property
    def queue_lengths(self) -> Floats | None:
        """How long each link's longest queue is on the ground, in km, if the model has queues."""

    @property
    def external_cost(self) -> Floats | None:
        """What one more car equivalent on each arc costs all others, if the model states that."""

    def usage(self) -> Usage:
        """Return the delay and the saturation of every link."""

    def turning(self) -> Iterator[Turning]:
        """Yield the vehicles that pass from one link to the next. A turn may come several times."""

    # Trips

    @property
    def by_population(self) -> Flows:
        """The flows of every population."""

    def population_blocks(self) -> list[Ints]:
        """Return the populations, in groups whose flows or routes fit in memory together."""

    def flows_of(self, populations: Ints) -> Flows:
        """Return the flows of these populations, which are in rising order."""

    def routes(self, wanted: Array | None = None) -> Iterator[Routes]:
        """Yield the routes of the populations in the mask `wanted`, or of all, in blocks."""

    def costed_routes(self, wanted: Array | None = None) -> Iterator[tuple[Routes, Floats]]:
        """Yield each block of `routes` with what each route costs a vehicle."""

    def supply_means(self, *figures: str | Floats) -> Floats:
        """Return mean figures of trips, with shape (figures, supplies). The model has routes."""

    def population_totals(self, figure: str | Floats) -> Floats:
        """Return the figure's sum over the trips of each population."""

    def skims_by_slice(self, vehicle_class: int, zones: Ints, steps: Ints) -> Floats:
        """Return the figures of the cheapest routes, with shape (steps, SKIMMED, zones, zones)."""

    # How far it can be trusted

    def class_gaps(self, excess: Floats) -> Floats:
        """Return each class's own relative gap, given the excess of each population."""

    def timing(self, status: str) -> dict[str, float]:
        """Return the model's own figures on time and its resolution, for a run that ended so."""

    def notes(self, status: str) -> tuple[Note, ...]:
        """Return the notes and warnings on the answer of a run that ended so."""

    def recompute(self, prices: Prices, claim: Status | None, team: Team) -> Recomputed:
        """Return the true certificate, trusting nothing that was derived or stored."""

    # Making and storing

    @classmethod
    def fastest(cls, game: Game, team: Team) -> Self:
        """Return everyone on the route that is fastest on empty roads."""

    def replaced(self, game: Game, flows: Flows | None) -> "Solution":
        """Return the solution of a result whose game, or flows by population, a user replaced."""

    def to_tree(self) -> dict[str, Any]:
        """Return the groups that a run file holds of this."""

    @classmethod
    def from_tree(cls, root: Any, game: Game, team: Team) -> Self:
        """Return the solution in a run file, whose root is a `store.hdf5.Node`."""

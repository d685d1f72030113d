"""One iteration of I-FoRB, the paper's (22) and (23), with w_i * F_i as the pseudogradient.

omega+ = proj(omega - alpha * (2 F - last F + A' lambda) + theta * (omega - last omega))
lambda+ = max(0, lambda + beta * (A (2 omega+ - omega) - b) / N + theta * (lambda - last lambda))
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from fastroute.model.local_cost import LocalCost, SmoothCost, cost_row
from fastroute.native.arrays import Floats, Ints, offsets, owners
from fastroute.native.threads import Team
from fastroute.problem.cost import shared_costs
from fastroute.problem.lowered import Lowered
from fastroute.solver.halting import NEVER, Halt
from fastroute.solver.latency.paper.projection import projector_of
from fastroute.solver.latency.paper.projector.generation import Rows
from fastroute.solver.latency.paper.projector.projector import Point
from fastroute.solver.latency.paper.pseudogradient import by_variable
from fastroute.solver.latency.paper.tangents import Tangents, tangents_at
from fastroute.solver.latency.paper.textbook import entries
from fastroute.solver.latency.paper.textbook.entries import Fleets, Tables
from fastroute.solver.latency.paper.textbook.steps import Secant, Steps, instability

Answer = TypeVar("Answer")


class Iterates(NamedTuple):
    """The last two iterates, which are all that the next depends on."""

    rows: list[Rows]  # omega, by task
    price: Floats  # (steps, links)
    last_price: Floats


class Operator(NamedTuple):
    """All of F at one iterate but the populations' own terms."""

    load: Floats  # (steps, links)
    tables: Tables
    tangents: Tangents | None  # of a SmoothCost


class IFoRB:
    """Algorithm 1 on a game. `start` gives it its first iterates, and `advance` steps them."""

    def __init__(self, lowered: Lowered, team: Team, theta: float) -> None:
        self.lowered, self.team, self.theta = lowered, team, float(theta)
        self.projector = projector_of(lowered, "textbook mode")
        self.tasks, self.fleets = self.projector.tasks, _fleets(lowered)
        self.weight = self.fleets.vehicles / self.fleets.vehicles.mean()
        arcs = (lowered.horizon, lowered.links)
        self.limit = np.broadcast_to(lowered.by_arc(lowered.roads.limit), arcs)
        self.is_limited = bool((self.limit < np.inf).any())

    def start(self, iterates: Iterates) -> None:
        self.iterates = iterates
        self.last = self._operator(iterates.rows, [rows.before for rows in iterates.rows])
        self.now = self._operator(iterates.rows, [rows.value for rows in iterates.rows])

    def advance(self, steps: Steps, iteration: int, halt: Halt) -> float | None:
        """Take one iteration, and return its `instability`. If it is halted, nothing changes."""
        (_, price, last_price), now, vehicles = self.iterates, self.now, self.fleets.vehicles
        reflected = self._costs(2 * now.tables.cost - self.last.tables.cost, price)
        before_backtracking = steps.state.copy()
        while True:
            scale = steps.alpha(iteration) * self.weight
            if (rows := self._project_forward_step(reflected, scale, halt)) is None:
                steps.state = before_backtracking
                return None
            later = self._operator(rows, [part.value for part in rows], now.tangents)
            secant = self._secant(rows, later, scale)
            if steps.accepts(secant):
                break

        beta, next_price, price_move = steps.beta(iteration, secant), price, 0.0
        if self.is_limited:
            surplus = (2 * later.load - now.load - self.limit) / vehicles.sum()
            next_price = np.maximum(price + beta * surplus + self.theta * (price - last_price), 0)
            price_move = vehicles.size * float(((next_price - price) ** 2).sum()) / beta
        steps.learn(secant, price_move)
        self.iterates, self.last, self.now = Iterates(rows, next_price, price), now, later
        return instability(secant, beta, self.theta)

    def cost_scales(self) -> tuple[float, float]:
        """Return the largest `load * l'` of any arc, and the mean marginal cost of a trip, or 1."""
        tables = self.now.tables
        load = by_variable(self.lowered, self.now.load, self.projector.size)
        trip = float((load * tables.cost).sum() / self.fleets.vehicles.sum())
        return float((load * tables.slope).max()), trip or 1.0

    def marginal_costs(self, price: Floats) -> Floats:
        """Return two rows: each population's marginal cost a vehicle, and the least it could be."""
        costs, results = self._costs(self.now.tables.cost, price), np.empty((2, self.weight.size))

        def respond(task: Ints, rows: Rows) -> None:
            point = Point(task, self._own_costs(task, rows), np.ones(task.size), costs, 1.0)
            results[:, task] = self.projector.costs_and_least(point)

        self._each(respond, self.iterates.rows)
        return results

    def least_payment(self, price: Floats) -> float:
        """Return the least that all vehicles can pay if arcs cost `price` and nothing else."""
        costs = self._costs(np.zeros(self.projector.size), price)

        def pay(task: Ints, rows: Rows) -> float:
            nothing = rows._replace(start=np.zeros_like(rows.start))
            point = Point(task, nothing, np.ones(task.size), costs)
            _, least = self.projector.costs_and_least(point)
            return float(self.fleets.vehicles[task] @ least)

        return sum(self._each(pay, self.iterates.rows))

    def kkt_residual(self) -> float:
        """Return how far a projected unit step on the operator of (21) moves the iterate."""
        price = self.iterates.price
        costs = self._costs(self.now.tables.cost, price)

        def squared_move(task: Ints, rows: Rows) -> float:
            own, scale = self._own_costs(task, rows), self.weight[task]
            point = own._replace(value=own.before - scale[owners(own.start)] * own.value)
            moved = self.projector.project(Point(task, point, scale, costs, 1.0))
            return float(((moved.value - moved.before) ** 2).sum())

        dual = np.minimum(price, (self.limit - self.now.load) / self.fleets.vehicles.mean())
        return float(np.sqrt(sum(self._each(squared_move, self.iterates.rows)) + (dual**2).sum()))

    def dense(self, rows: list[Rows], shares: list[Floats]) -> Floats:
        """Return omega with shape (populations, variables), from the rows' `value` or `before`."""
        omega = np.zeros((self.weight.size, self.projector.size))
        for task, part, values in zip(self.tasks, rows, shares, strict=True):
            omega[task[owners(part.start)], part.variable] = values
        return omega

    def _project_forward_step(self, costs: Floats, scale: Floats, halt: Halt) -> list[Rows] | None:
        """Return the next omega, given the reflected `costs` and each `alpha_i * w_i`."""
        now, last = self.now, self.last

        def step(task: Ints, rows: Rows) -> Rows:
            value, mine = np.empty(rows.value.size), scale[task]
            entries.forward_step(
                self.fleets, task, rows, now.tables, last.tables, mine, self.theta, value
            )
            point = Rows(rows.start, rows.variable, value, rows.value)
            if now.tangents and last.tangents:
                reflected = 2 * now.tangents.gradient[task] - last.tangents.gradient[task]
                point = _plus_dense(point, -mine[:, None] * reflected)
            return self.projector.project(Point(task, point, mine, costs, 1.0))

        parts = self._each(step, self.iterates.rows, halt)
        return None if any(part is None for part in parts) else parts

    def _operator(
        self, rows: list[Rows], shares: list[Floats], before: Tangents | None = None
    ) -> Operator:
        lowered, size = self.lowered, self.projector.size
        vehicles = np.zeros(size)
        for task, part, values in zip(self.tasks, rows, shares, strict=True):  # in a fixed order
            entries.add_loads(self.fleets, task, part, values, vehicles)
        load = vehicles[: self.fleets.arcs].reshape(lowered.horizon, -1)[:, : lowered.links].copy()
        (cost,), (slope,) = shared_costs(lowered, load[None])  # of the one class
        tables = Tables(by_variable(lowered, cost, size), by_variable(lowered, slope, size))
        tangents = None
        if isinstance(lowered.local_cost, SmoothCost):
            tangents = tangents_at(lowered.local_cost, self.dense(rows, shares), before)
        return Operator(load, tables, tangents)

    def _secant(self, rows: list[Rows], later: Operator, scale: Floats) -> Secant:
        """Return the sums over the move from the current iterate to `rows`."""
        now, vehicles = self.now, self.fleets.vehicles

        def of_task(task: Ints, part: Rows) -> tuple[float, float, float]:
            more = np.empty(0)
            if now.tangents and later.tangents:
                at = task[owners(part.start)], part.variable
                more = later.tangents.gradient[at] - now.tangents.gradient[at]
            return entries.secant_sums(
                self.fleets, task, part, later.tables, now.tables, scale[task], more
            )

        move, rise, change = np.sum(self._each(of_task, rows), axis=0) / vehicles.mean()
        on_limits = 0.0
        if self.is_limited and move:
            watched = (self.iterates.price > 0) | (2 * later.load - now.load > self.limit)
            moved = (later.load - now.load)[watched] / vehicles.mean()
            on_limits = (moved**2).sum() / vehicles.size
        return Secant(float(move), float(rise), float(change), float(on_limits))

    def _own_costs(self, task: Ints, rows: Rows) -> Rows:
        """Return the sparse part of a task's marginal costs, with omega as their `before`."""
        own = Rows(rows.start, rows.variable, np.empty(rows.value.size), rows.value)
        entries.own_costs(self.fleets, task, rows, self.now.tables, own.value)
        return _plus_dense(own, self.now.tangents.gradient[task]) if self.now.tangents else own

    def _costs(self, cost: Floats, price: Floats) -> Floats:
        """Return a cost by variable with the prices and the closures, as the projector takes it."""
        priced = by_variable(self.lowered, price, cost.size)
        priced += cost
        return self.projector.with_closures(priced[None])

    def _each(
        self, do: Callable[[Ints, Rows], Answer], rows: list[Rows], halt: Halt = NEVER
    ) -> list[Answer]:
        """Return `do(task, its rows)` for each task, from all threads."""
        pairs = list(zip(self.tasks, rows, strict=True))
        return self.team.map(lambda pair, _: do(*pair), pairs, halt)


def _fleets(lowered: Lowered) -> Fleets:
    vehicles, cost = lowered.populations.vehicles, lowered.local_cost
    edges = lowered.links + lowered.nodes
    row: Ints = np.empty(0, np.int64)
    quadratic = np.zeros((1, 1, edges))
    if isinstance(cost, LocalCost) and cost.quadratic.any():
        row = cost_row(cost, np.arange(vehicles.size))
        quadratic = np.zeros((*cost.quadratic.shape[:2], edges))
        quadratic[:, :, : lowered.links] = cost.quadratic
    minded = lowered.commodities.share * vehicles
    return Fleets(vehicles, minded, row, quadratic, lowered.horizon * edges)


def _plus_dense(rows: Rows, dense: Floats) -> Rows:
    """Return the rows with a dense row added to the `value` of each."""
    value, before, at = dense.copy(), np.zeros(dense.shape), (owners(rows.start), rows.variable)
    value[at] += rows.value
    before[at] = rows.before
    count, size = dense.shape
    variable = np.tile(np.arange(size, dtype=np.int32), count)
    return Rows(offsets(np.full(count, size)), variable, value.ravel(), before.ravel())

"""What another algorithm needs beside the matrices: F, the projection, and our certificate."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.base.memory import refusing_when_out_of_memory
from fastroute.native.arrays import Floats, Ints, owners, sums
from fastroute.problem.commodities import NO_POOLING
from fastroute.problem.game import Game, require_game
from fastroute.problem.lowering import require_paper_variables
from fastroute.solution.assignment import Assignment
from fastroute.solution.conservation import CONSERVED
from fastroute.solution.flows import Flows, make_flows
from fastroute.solution.outcome import Prices
from fastroute.solver.latency.certify import certify
from fastroute.solver.latency.paper.conditions import car_equivalents
from fastroute.solver.latency.paper.layout import SparseMatrix
from fastroute.solver.latency.paper.matrices import Matrices
from fastroute.solver.latency.paper.projection import (
    as_matrix,
    projector_of,
    stacked,
)
from fastroute.solver.latency.paper.pseudogradient import (
    by_variable,
    gradient_step,
    pseudogradient_at,
    without_shared_part,
)
from fastroute.solver.latency.paper.textbook.steps import StepSizes, proposition_2
from fastroute.solver.settings import Textbook
from fastroute.solver.verify import Certificate

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_STEP = 1e-200  # stands in for 0, which would turn a closed link's infinite cost into NaN


class PaperGame(Matrices):
    """A game in the paper's variables, which `fr.matrices` returns.

    The edges are the links and then one free wait loop a node. A population's `omega` is
    `[M_0, ..., M_{T-1}, rho_0, ..., rho_T]` in probabilities: each `M_t` runs over the edges, and
    each `rho_t` over the nodes. Each matrix is built when it is asked for. For the other time
    models, see docs/paper.md#the-matrices.

    The `omega` of all populations has a row for each, and may be dense or a SciPy sparse matrix. A
    city needs the sparse form. See docs/own-algorithm.md.

    Attributes
    ----------
    tail, head : ndarray of int, shape (edges,)
        The positions of the nodes that each edge leaves and enters.
    size : int
        The length of one population's `omega`.

    Examples
    --------
    >>> network = fr.Network(["a", "a"], ["b", "b"], [1, 2], capacity=10, b=[1, 0.5], power=1)
    >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
    >>> paper = fr.matrices(game)
    >>> omega = paper.omega(fr.solve(game, gap=1e-9).flows, 0)
    >>> paper.split(omega)[0].round(3)
    array([[0.75, 0.25, 0.  , 0.  ]])

    At the equilibrium, both links have the same marginal cost:

    >>> paper.pseudogradient([omega])[0, :2].round(3)
    array([2.5, 2.5])
    """

    def __init__(self, game: Game) -> None:
        super().__init__(game.lowered)
        self._stated = game

    @refusing_when_out_of_memory
    def pseudogradient(self, omega: Any, price: ArrayLike | None = None) -> Any:
        """Return the paper's operator F: each population's weight times its marginal costs.

        A negative load counts as none.

        Parameters
        ----------
        omega : sparse matrix or array_like, shape (populations, size)
            The variables of every population.
        price : array_like, optional
            The price of each limit, laid out as `b` or with shape (steps, links). It adds
            `A(i).T @ price` to each row. By default, 0.

        Returns
        -------
        Pseudogradient or ndarray, shape (populations, size)
            F, as a cost per vehicle. It is an array if `omega` is dense.
        """
        rows, price = self._layout.checked(omega), self._price_by_link(price)
        F = pseudogradient_at(self._layout, self.weight, rows, price)
        return F if isinstance(omega, SparseMatrix) else np.asarray(F)

    @refusing_when_out_of_memory
    def project(self, omega: Any, F: Any = None, step: ArrayLike = 1.0) -> Any:
        """Return the Euclidean projection of each row of `omega - step * F` on its Omega_i.

        It is exact, and runs on all cores. It is for the paper's steps and clock time.

        Parameters
        ----------
        omega : sparse matrix or array_like, shape (populations, size)
            Any point. It need not be feasible.
        F : Pseudogradient or array_like of that shape, optional
            The direction. By default, `omega` itself is projected.
        step : float or array_like of shape (populations,), default 1
            The step of all populations or of each, 0 or more.

        Returns
        -------
        scipy.sparse.csr_array or ndarray, shape (populations, size)
            It is an array if `omega` is dense.

        Raises
        ------
        InputError
            If the projections are dense, and would not fit in memory.

        Examples
        --------
        >>> network = fr.Network(["a", "a"], ["b", "b"], [1, 2], capacity=10, b=1, power=1)
        >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
        >>> paper = fr.matrices(game)
        >>> omega = paper.omega(fr.shortest_paths(game).flows)
        >>> paper.project(omega, paper.pseudogradient(omega), 0.2).toarray()[0, :2]
        array([0.9, 0.1])
        """
        projector, rows = projector_of(self._lowered, "project"), self._layout.checked(omega)
        step = np.asarray(step, np.float64)
        if step.shape not in ((), self.weight.shape) or not ((step >= 0) & (step < np.inf)).all():
            raise InputError("step must be 0 or more, and one number or one a population")
        step = np.broadcast_to(np.maximum(step, _LEAST_STEP), self.weight.shape)
        if F is None:
            F = without_shared_part(self._layout, self.weight, self._layout.zeros())
        tasks, point_of = gradient_step(self._layout, projector, rows, F, step)
        nearest = stacked(
            tasks, lambda task: as_matrix(projector.project(point_of(task)), self.size)
        )
        return nearest if isinstance(omega, SparseMatrix) else nearest.toarray()

    @refusing_when_out_of_memory
    def best_response(self, F: Any) -> "csr_array":
        """Return, for each population, a point `y` of Omega_i with the least `F[i] @ y`.

        That is its cheapest walks at the costs `F`. It is for the paper's steps and clock time.

        Parameters
        ----------
        F : Pseudogradient or array_like of shape (populations, size)
            The cost of each variable.

        Returns
        -------
        scipy.sparse.csr_array, shape (populations, size)
            The best responses.

        Examples
        --------
        >>> network = fr.Network(["a", "a"], ["b", "b"], [1, 2], capacity=10, b=1, power=1)
        >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
        >>> paper = fr.matrices(game)
        >>> F = paper.pseudogradient(paper.omega(fr.shortest_paths(game).flows))
        >>> paper.best_response(F).toarray()[0, :2]
        array([0., 1.])
        """
        projector, zero = projector_of(self._lowered, "best_response"), self._layout.zeros()
        tasks, point_of = gradient_step(self._layout, projector, zero, F, np.ones(self.weight.size))

        def respond(task: Ints) -> "csr_array":
            point = point_of(task)  # of -F, whose sparse part is the opposite of a cost
            rows = point.rows._replace(value=-point.rows.value)
            first, *others = projector.best_response(point._replace(rows=rows))
            return sum((as_matrix(part, self.size) for part in others), as_matrix(first, self.size))

        return stacked(tasks, respond)

    @refusing_when_out_of_memory
    def load(self, omega: Any) -> Floats:
        """Return the sum of `A(i) @ omega[i]` over the populations, which `b` limits.

        Parameters
        ----------
        omega : sparse matrix or array_like, shape (populations, size)
            The variables of every population.

        Returns
        -------
        ndarray
            The car equivalents on each arc over the mean population size, laid out as `b`.

        Examples
        --------
        >>> game = fr.read("data/bridges")
        >>> paper = fr.matrices(game)
        >>> bool((paper.load(paper.omega(fr.solve(game).flows)) <= 1.000001 * paper.b).all())
        True
        """
        entries = self._layout.checked(omega).tocoo()
        of_M = entries.col < self._layout.arcs
        population, (row, edge) = entries.row[of_M], np.divmod(entries.col[of_M], self.tail.size)
        size = self.weight * car_equivalents(self._lowered)
        arcs = self._layout.step_of(population, row, edge) * self.tail.size + edge
        return sums(arcs, size[population] * entries.data[of_M], self.b.size)

    def price(self, price: ArrayLike) -> Floats:
        """Return prices by step and link, such as a result's, as the paper's lambda.

        The way back is `lambda.reshape(steps, -1)[:, :links]`.

        Parameters
        ----------
        price : array_like, shape (steps, links)
            The price of each limit, per car equivalent.

        Returns
        -------
        ndarray
            The same prices laid out as `b` and as the rows of `A`, with 0 for each wait.

        Examples
        --------
        >>> game = fr.read("data/bridges")
        >>> paper = fr.matrices(game)
        >>> paper.price(fr.solve(game).price).shape == paper.b.shape
        True
        """
        return by_variable(self._lowered, self._price_by_link(price), self.b.size)

    def step_sizes(self, theta: float = 0.2) -> StepSizes:
        """Return Proposition 2's constant L, and the largest steps that it allows Algorithm 1.

        They are the default steps of `Textbook`. They allow for every vehicle on one link, so on
        curved latencies they are tiny.

        Parameters
        ----------
        theta : float, default 0.2
            The inertia, below 1/3.

        Returns
        -------
        StepSizes
            `L`, `alpha` and `beta`.

        Raises
        ------
        InputError
            In steady state or slices, with classes, or if a `SmoothCost` has no `lipschitz`.
        """
        require_paper_variables(self._lowered, "step_sizes")
        return proposition_2(self._lowered, Textbook(theta).theta)

    @refusing_when_out_of_memory
    def certificate(self, omega: Any, price: ArrayLike | None = None) -> Certificate:
        """Measure how far anyone's flows and prices are from an equilibrium.

        See docs/own-algorithm.md.

        Parameters
        ----------
        omega : sparse matrix or array_like of shape (populations, size), or Flows
            The variables of every population, of which only `M` on the links counts, or flows
            such as a result's.
        price : array_like, optional
            The price of each limit, laid out as `b` or with shape (steps, links). By default, 0.

        Returns
        -------
        Certificate
            As `fr.verify` returns. It is valid if the flows are conserved, whatever their gap. If
            a share `e` of some population is not, the gap has `e / (1 - e)` added.

        Examples
        --------
        >>> game = fr.read("data/bridges")
        >>> certificate = fr.matrices(game).certificate(fr.shortest_paths(game).flows)
        >>> certificate.valid, round(certificate.limit_violation, 2)
        (True, 0.78)
        """
        prices = Prices.of(self._price_by_link(price))
        if isinstance(omega, Flows):
            return certify(self._stated, omega, prices)
        lowered, entries = self._lowered, self._layout.on_links(self._layout.checked(omega))
        least = (entries.vehicles / lowered.populations.vehicles[entries.population]).min(initial=0)
        owner, row, step, link, vehicles = entries.where(entries.vehicles > 0)
        if lowered.commodities.place is not None:
            lowered = replace(lowered, pooling=NO_POOLING)
        if lowered.commodities.place is not None:  # in slices, each row is a commodity
            start = lowered.populations.supplies.start
            if (row >= np.diff(start)[owner]).any():
                raise InputError("omega has flow in a row for which the population has no player")
            supply = lowered.commodities.place[start[owner] + row]
            owner = owners(lowered.commodities.supplies.start)[supply]
        flows = make_flows(lowered.commodities.vehicles.size, owner, step, link, vehicles)
        found = certify(self._stated, Assignment(lowered, flows), prices)
        if least < -CONSERVED:
            return found._replace(problems=(*found.problems, f"an entry of M is {least:.3g}"))
        return found

    def _price_by_link(self, price: ArrayLike | None) -> Floats:
        """Return checked prices with shape (steps, links), from those or from the layout of `b`."""
        shape = (self._lowered.horizon, self._links)
        price = np.zeros(shape) if price is None else np.asarray(price, np.float64)
        if price.shape not in (shape, self.b.shape):
            raise InputError(f"price has shape {price.shape}, not {self.b.shape} or {shape}")
        if not ((price >= 0) & (price < np.inf)).all():
            raise InputError("a price must be finite, and 0 or more")
        by_step = price.reshape(shape[0], -1)
        if by_step[:, self._links :].any():
            raise InputError("waiting has no limit, so it can have no price")
        return by_step[:, : self._links]


def matrices(game: Game) -> PaperGame:
    """Return a game in the paper's variables: A_i, b, B, P, Omega_i and F.

    Parameters
    ----------
    game : Game
        A game without queues or turn rules.

    Returns
    -------
    PaperGame
        It builds each SciPy sparse matrix when asked for it.

    Raises
    ------
    InputError
        If the game has queues or turn rules, which `omega` cannot express.

    Examples
    --------
    >>> network = fr.Network([1, 1, 2], [2, 3, 3], free_time=1, capacity=10)
    >>> paper = fr.matrices(fr.Game(network, fr.Demand(1, 3, 10), horizon=2))
    >>> paper.size, paper.A(0).shape
    (21, (12, 21))
    >>> paper.P.toarray()
    array([[1., 1., 0., 1., 0., 0.],
           [0., 0., 1., 0., 1., 0.],
           [0., 0., 0., 0., 0., 1.]])
    """
    if require_game(game, "matrices").options.time.has_queues:
        raise InputError("matrices does not apply with queues, which the paper's game lacks")
    if game.lowered.width > game.lowered.links:
        raise InputError(
            "matrices does not apply to a game with turns: omega does not say which are taken"
        )
    return PaperGame(game)

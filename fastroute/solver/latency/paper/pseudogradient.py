"""What another algorithm needs beside the matrices: the game's operator, and our certificate."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.model.local_cost import LocalCost, SmoothCost
from fastroute.native.arrays import Floats, Ints, owners
from fastroute.problem.commodities import NO_POOLING
from fastroute.problem.cost import shared_costs
from fastroute.problem.game import Game, require_game
from fastroute.solution.assignment import Assignment
from fastroute.solution.conservation import CONSERVED
from fastroute.solution.flows import Flows, make_flows
from fastroute.solution.outcome import Prices
from fastroute.solver.latency.certify import certify
from fastroute.solver.latency.paper.matrices import Matrices, broadcast_at
from fastroute.solver.verify import Certificate


class PaperGame(Matrices):
    """A game in the paper's variables, which `fr.matrices` returns.

    The edges are the links and then one free wait loop a node. A population's `omega` is
    `[M_0, ..., M_{T-1}, rho_0, ..., rho_T]` in probabilities: each `M_t` runs over the edges, and
    each `rho_t` over the nodes. Each matrix is built when it is asked for. For the other time
    models, see docs/paper.md#the-matrices.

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

    def pseudogradient(self, omega: ArrayLike) -> Floats:
        """Return the paper's operator F: each population's weight times its marginal costs.

        It leaves out the prices, which add `A(i).T @ price`. A negative load counts as none.

        Parameters
        ----------
        omega : array_like, shape (populations, size)
            The variables of every population.

        Returns
        -------
        ndarray, shape (populations, size)
            F, as a cost per vehicle.
        """
        lowered, omega = self._lowered, self._checked(omega)
        x, step, link = self._vehicles(omega), self._all_steps(), np.arange(lowered.links)
        of_class = lowered.populations.vehicle_class[:, None, None]
        class_load = np.zeros((len(lowered.classes), lowered.horizon, lowered.links))
        np.add.at(class_load, (of_class, step, link), x)
        shared, slope = (part[of_class, step, link] for part in shared_costs(lowered, class_load))
        marginal = shared + self._shares()[..., None] * x * slope
        operator = self._local_gradient(omega, x, step)
        self._on_links(operator)[:] += marginal
        return self.weight[:, None] * operator

    def certificate(self, omega: ArrayLike | Flows, price: ArrayLike | None = None) -> Certificate:
        """Measure how far anyone's flows and prices are from an equilibrium.

        See docs/own-algorithm.md.

        Parameters
        ----------
        omega : array_like of shape (populations, size), or Flows
            The variables of every population, of which only `M` on the links counts, or flows
            such as a result's.
        price : array_like, optional
            The price of each limit, laid out as `b` or with shape (steps, links). By default, 0.

        Returns
        -------
        Certificate
            As `fr.verify` returns. It is valid if the flows are conserved, whatever their gap.

        Examples
        --------
        >>> game = fr.read("data/bridges")
        >>> certificate = fr.matrices(game).certificate(fr.shortest_paths(game).flows)
        >>> certificate.valid, round(certificate.limit_violation, 2)
        (True, 0.78)
        """
        prices = self._prices(price)
        if isinstance(omega, Flows):
            return certify(self._stated, omega, prices)
        lowered, omega = self._lowered, self._checked(omega)
        x, steps = self._vehicles(omega), self._all_steps()
        at = owner, row, link = np.nonzero(x > 0)
        lowered = (
            lowered if lowered.commodities.place is None else replace(lowered, pooling=NO_POOLING)
        )
        if lowered.commodities.place is not None:  # in slices, each row is a commodity
            start = lowered.populations.supplies.start
            if (row >= np.diff(start)[owner]).any():
                raise InputError("omega has flow in a row for which the population has no player")
            supply = lowered.commodities.place[start[owner] + row]
            owner = owners(lowered.commodities.supplies.start)[supply]
        flows = make_flows(lowered.commodities.vehicles.size, owner, steps[at], link, x[at])
        found = certify(self._stated, Assignment(lowered, flows), prices)
        if (least := self._on_links(omega).min()) < -CONSERVED:
            return found._replace(problems=(*found.problems, f"an entry of M is {least:.3g}"))
        return found

    def _checked(self, omega: ArrayLike) -> Floats:
        omega, shape = np.asarray(omega, np.float64), (self.weight.size, self.size)
        if omega.shape != shape:
            raise InputError(f"omega has shape {omega.shape}, not {shape}: a row a population")
        if not np.isfinite(omega).all():
            raise InputError("omega must be finite")
        return omega

    def _prices(self, price: ArrayLike | None) -> Prices:
        shape = (self._lowered.horizon, self._links)
        price = np.zeros(shape) if price is None else np.asarray(price, np.float64)
        if price.shape not in (shape, self.b.shape):
            raise InputError(f"price has shape {price.shape}, not {self.b.shape} or {shape}")
        if not ((price >= 0) & (price < np.inf)).all():
            raise InputError("a price must be finite, and 0 or more")
        step, link = np.nonzero(price := price.reshape(shape[0], -1))
        if (link >= self._links).any():
            raise InputError("waiting has no limit, so it can have no price")
        return Prices(step, link, price[step, link])

    def _on_links(self, omega: Floats) -> Floats:
        """Return a view of `M` without the waits, with shape (populations, rows of M, links)."""
        return omega[:, : self._arcs].reshape(-1, *self.ends.shape)[:, :, : self._links]

    def _vehicles(self, omega: Floats) -> Floats:
        return self._on_links(omega) * self._lowered.populations.vehicles[:, None, None]

    def _all_steps(self) -> Ints:
        """Return the step in which each entry of `_on_links` is driven."""
        return np.array([self._steps(i)[:, : self._links] for i in range(self.weight.size)])

    def _shares(self) -> Floats:
        """Return, by population and row of M, the share of its own congestion that it minds."""
        populations, supplies = self._lowered.populations, self._lowered.populations.supplies
        size = np.repeat(populations.vehicles[:, None], len(self.ends), axis=1)
        if self._lowered.timetable is not None:
            owner = owners(supplies.start)
            size[owner, np.arange(owner.size) - supplies.start[owner]] = supplies.vehicles
        return np.minimum(1.0, populations.fleet[:, None] / size)

    def _local_gradient(self, omega: Floats, x: Floats, step: Ints) -> Floats:
        lowered, cost, gradient = self._lowered, self._lowered.local_cost, np.zeros(omega.shape)
        everyone = np.arange(len(omega))
        if isinstance(cost, SmoothCost):
            gradient[:] = np.array([cost.gradient(int(i), omega[i].copy()) for i in everyone])
        elif isinstance(cost, LocalCost):
            row = everyone if cost.row is None else cost.row
            arcs = (row[:, None, None], step, np.arange(self._links))
            linear = broadcast_at(cost.linear, *arcs)
            self._on_links(gradient)[:] = linear + broadcast_at(cost.quadratic, *arcs) * x
            terminal = gradient[:, -self._nodes :]
            terminal[:] = broadcast_at(cost.terminal, row[:, None], np.arange(self._nodes))
            terminal[everyone, lowered.populations.destination] = 0.0
            terminal[np.isinf(terminal)] = 0.0  # Omega_i keeps everyone out of there
        return gradient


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

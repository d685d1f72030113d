"""The closed loop, one step at a time: plan from where the vehicles are, drive a step, repeat."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.checks import number, whole
from fastroute.base.columns import ids, numbers, positions, refuse
from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.notes import Note, is_warning, warning
from fastroute.model.local_cost import LocalCost
from fastroute.model.network import Network
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Ints, sums
from fastroute.native.jit import compile_seconds
from fastroute.problem.game import Game, require_game
from fastroute.result import assignment, sparse_prices
from fastroute.simulation.policy import Policy
from fastroute.simulation.record import Simulation, positions_of, share_arrived
from fastroute.simulation.state import STEP, Epoch, Positions, Settings, State, Step, StepPlan
from fastroute.simulation.stepwise.closures import prospects
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.simulation.stepwise.driving import (
    drawn_moves,
    drive,
    planned_moves,
    under_way,
    with_a_choice,
)
from fastroute.simulation.stepwise.planners import ShortHorizon, StepGame, WholeTrips, solve_plan
from fastroute.simulation.stepwise.terminal import KnownPaths, known_turns
from fastroute.simulation.stepwise.timeline import Timeline, locate_links, require_fit
from fastroute.simulation.vehicles import checked_seed, setting_out
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import no_flows
from fastroute.solution.outcome import Status
from fastroute.solution.splits import population_totals
from fastroute.solver.latency.paper.potential import potential
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings, Textbook, require_applicable

GAP = 1e-6
SHORT_GAP = 1e-9  # the terminal cost dwarfs the travel cost in a plan's gap


class _Next(NamedTuple):
    """A plan that is made and not yet driven."""

    posed: StepGame
    plan: StepPlan
    lifted: Ints
    iterations: int
    seconds: float


class RecedingHorizon:
    """The closed loop one step at a time, so that you can observe vehicles or change links.

    Each of the game's changes becomes known at its start. `fr.simulate` runs the whole loop in one
    call. See docs/simulation.md#one-step-at-a-time.

    Parameters
    ----------
    game : Game
        A game in the paper's steps, or without a `horizon` also in clock time.
    horizon : int, optional
        The steps that a plan looks ahead, as in Algorithm 2, which ignores the limits. By default
        each plan takes everyone to their destination, and the next three do not apply.
    terminal_weight : float, optional
        It multiplies the free-flow time left on the known path at the end of a plan. The default
        is Theorem 1's, at which everyone is sure to arrive. On a large network, one near 1 gives
        better routes.
    stage_weight : float, default 0
        It multiplies the time of the known path's next link, which is charged at every step.
    known_paths : dict, optional
        `{destination: {node: next node}}`, by id. Other nodes take shortest paths.
    expected : bool, default False
        Move the flows as planned, in place of drawing whole vehicles.
    seed : int, default 0
        The seed of the draws.
    gap : float, optional
        The gap of each plan. The default is 1e-6, and with a `horizon` 1e-9.
    threads : int, optional
        Those of each plan. By default, one for each usable core.
    textbook : bool or Textbook, default False
        Find each plan by the paper's Algorithm 1 as printed, from the last plan. A `Textbook` sets
        its steps. Here `alpha` is "auto" by default, since a plan must reach its gap.
    method : {"default", "iforb"}, default "default"
        Otherwise the method of each plan, as in `fr.solve`.

    Attributes
    ----------
    game : Game
        As given.
    history : list of Step
        The steps so far.

    Raises
    ------
    InputError
        In steady state or slices, with queues, or if a setting does not go with the game.

    Examples
    --------
    The old bridge closes after the first step:

    >>> game = fr.read("data/bridges")
    >>> loop = fr.RecedingHorizon(game, expected=True)
    >>> first = loop.step()
    >>> loop.change(game.network.without(["old_bridge"]))
    >>> while not loop.done:
    ...     last = loop.step()
    >>> loop.result().status, round(loop.result().total_cost, -2)
    ('arrived', 29900.0)
    """

    def __init__(
        self,
        game: Game,
        horizon: int | None = None,
        *,
        terminal_weight: float | None = None,
        stage_weight: float = 0.0,
        known_paths: KnownPaths | None = None,
        expected: bool = False,
        seed: int = 0,
        gap: float | None = None,
        threads: int | None = None,
        textbook: bool | Textbook = False,
        method: str = "default",
    ) -> None:
        if require_game(game, "receding horizon").options.time.has_queues:
            raise InputError("RecedingHorizon does not apply with queues; simulate does")
        if game.options.time.by_routes:
            raise InputError(
                "simulate does not apply in steady state or slices without queues, where nobody "
                "is under way; pass --queues with --slice-length and --period, or for fleets "
                "use --step-length and --period"
            )
        self.game, self._runner, short = game, Runner(game, threads=threads), horizon is not None
        self._settings = settings = Settings(
            whole("horizon", horizon, 1, MAX_HORIZON) if short else None,
            None if terminal_weight is None else number("terminal_weight", terminal_weight),
            number("stage_weight", stage_weight),
            known_turns(game.network, known_paths),
            bool(expected),
            checked_seed(seed),
            (SHORT_GAP if short else GAP) if gap is None else number("gap", gap, positive=True),
        )
        for name, unset in (("terminal_weight", None), ("stage_weight", 0), ("known_paths", ())):
            if not short and getattr(settings, name) != unset:
                raise InputError(f"{name} needs a horizon; a plan of whole trips has no use for it")
        self._solver = RunSettings(settings.gap, method=method, textbook=textbook)
        if textbook and self._solver.steps.alpha is None:
            self._solver = replace(self._solver, textbook=replace(self._solver.steps, alpha="auto"))
        require_applicable(self._solver, game, None, 1)
        self._planner = ShortHorizon(game, settings) if short else WholeTrips(game)
        self.history: list[Step] = []
        ahead = setting_out(game.lowered, settings)
        self._state = State(ahead, self._planner.first_plan(), None, (), np.empty(0, np.int64))
        self._next: _Next | None = None
        self._driven = [Cohorts.of(no_flows(0))]
        self._departed = ahead.totals
        self._paid = np.zeros(game.populations)
        self._remarks = tuple(self._planner.remarks(0, self._state))

    @property
    def done(self) -> bool:
        """Whether everyone has arrived."""
        return not self._state.ahead.vehicles.size

    @property
    def positions(self) -> Positions:
        """The `Positions` of the vehicles that have not arrived."""
        return positions_of(self.game, self._state.ahead)

    def step(self) -> Step:
        """Plan from where the vehicles are, and let each that is at a node take its next link.

        Returns
        -------
        Step
            The step's record, which is also appended to `history`.

        Raises
        ------
        InputError
            If everyone has arrived, or closures have stranded all who are left.
        """
        made = self._make_plan()
        assert made is not None
        if self._stranded():
            raise InputError("closures have stranded all the vehicles that are left")
        state, settings, now = self._state, self._settings, len(self.history)
        game, plan = made.posed.game, made.plan
        moves = planned_moves(game.lowered, state.ahead, plan.flows, self._departed)
        if not settings.expected:
            # A stream for each step lets a resumed run draw what an uninterrupted one does.
            random = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(now,)))
            moves = drawn_moves(game.lowered, state.ahead, moves, random)
        flows, ahead = drive(game.lowered, state.ahead, moves)
        met = Assignment(replace(game.lowered, horizon=1), flows)
        paid = population_totals(met.lowered, flows, met.class_cost)
        self._driven.append(Cohorts.of(flows)._replace(step=flows.step + now))
        self._paid = self._paid + paid
        if isinstance(self._planner, ShortHorizon) and not any(map(is_warning, self._remarks)):
            self._remarks += tuple(self._planner.warnings(now, made.posed, plan.flows))

        # The rest of an equilibrium is an equilibrium of the rest of the game.
        rest, news = plan.shifted(), bool((self._timeline().starts == now + 1).any())
        followed = settings.expected and settings.horizon is None
        self._next = None
        self._state = state._replace(
            ahead=ahead,
            plan=rest,
            first=plan if now == 0 and settings.horizon is None else state.first,
            lifted=np.union1d(state.lifted, made.lifted),
            optimal=followed and not news and rest.flows.link.size > 0,
            surprised=news,
            held=state.held or made.posed.hindered,
        )
        local = game.local_cost if isinstance(game.local_cost, LocalCost) else None
        record = Step(
            now,
            float(paid.sum()),
            share_arrived(ahead, self._departed),
            potential(game, plan.flows, local),
            made.posed.weight,
            plan.relative_gap,
            made.iterations,
            made.seconds,
        )
        self.history.append(record)
        return record

    def policy(self, population: int) -> Policy:
        """Return a population's part of the plan for the next step, and make that plan if need be.

        Parameters
        ----------
        population : int
            Its position, from 0.

        Returns
        -------
        Policy
            The next step applies its `Pi[0]`. Its `rho` omits those who have arrived, and the links
            of its `M` are those of the network as last changed.
        """
        made = self._make_plan()
        assert made is not None
        solution = Assignment(made.posed.game.lowered, made.plan.flows)
        network, epochs = self.game.network, self._state.epochs
        links = locate_links(epochs[-1].network, network) if epochs else None
        return Policy(network, solution, population, links)

    def observe(self, population: ArrayLike, node: Any, vehicles: ArrayLike) -> None:
        """Say where vehicles really are, in rows of population, node and vehicles.

        The rows replace all that is known of the populations that they name.

        Parameters
        ----------
        population : array_like of int
            The position of each row's population, from 0.
        node : array_like
            The id of the node that they are at.
        vehicles : array_like of float
            How many are there. They must be whole, unless the loop follows `expected` flows.

        Raises
        ------
        InputError
            If a row does not fit the game, or its vehicles have no route. The loop stays as it was.

        Examples
        --------
        >>> loop = fr.RecedingHorizon(fr.read("data/bridges"))
        >>> loop.observe(population=[0, 0], node=["west_bank", "north"], vehicles=[850, 50])
        >>> sorted(loop.positions.vehicles[loop.positions.population == 0].tolist())
        [50.0, 850.0]
        """
        game, source, names = self.game, Source("observed positions"), ids(node)
        population = numbers(population, "population", names.size, source)
        vehicles = numbers(vehicles, "vehicles", names.size, source)
        node = positions(game.network.nodes, names)
        refuse(node < 0, names, "node", source, "the network has no such node")
        unknown = (population % 1 != 0) | (population >= game.populations)
        why = f"it must be a position from 0 to {game.populations - 1}"
        refuse(unknown, population, "population", source, why)
        if not self._settings.expected:
            why = "sampled vehicles are whole; pass expected=True to follow flows"
            refuse(vehicles % 1 != 0, vehicles, "vehicles", source, why)
        rows = Cohorts(population.astype(np.int64), np.zeros_like(node), node, vehicles)
        before = Cohorts.of(self._state.ahead)
        others = before.take(~np.isin(before.population, rows.population))
        ahead = under_way(game.lowered, others.followed_by(rows))
        self._learn(self._state._replace(ahead=ahead, observed=True))
        self._departed = self._departed.clip(min=sums(rows.population, vehicles, game.populations))

    def change(self, network: Network) -> None:
        """Go on with changed roads from this step: an incident.

        Parameters
        ----------
        network : Network
            One made from the game's by `Network.replace` or `Network.without`. Each link keeps the
            steps that it takes. Zones may change, but not with turns or in clock time.

        Raises
        ------
        InputError
            If it has other nodes or new links, or leaves vehicles without a route. The loop stays
            as it was.
        """
        require_fit(network, self.game)
        now, epochs = len(self.history), self._state.epochs
        epochs = (*(epoch for epoch in epochs if epoch.step < now), Epoch(now, network))
        self._learn(self._state._replace(epochs=epochs))

    def result(self) -> Simulation:
        """Return the run so far.

        Returns
        -------
        Simulation
            Its status is "arrived" if everyone has, and else "interrupted".
        """
        flows = Cohorts.followed_by(*self._driven).as_flows(self.game.populations)
        on_links = flows.link < self.game.network.links.size
        return Simulation(
            self.game,
            self._settings,
            "arrived" if self.done else "interrupted",
            flows if on_links.all() else flows.where(on_links),
            np.array(self.history, STEP),
            self._departed,
            self._paid,
            (*self._remarks, *self._findings()),
            flows.where(~on_links),
            self._state,
            self._solver.algorithm,
        )

    def _restore(self, saved: Simulation) -> None:
        """Take over the history and state of a saved run with the same game and settings."""
        self.history = [Step(*record) for record in saved.history.tolist()]
        self._driven = [Cohorts.of(saved.flows), Cohorts.of(saved._turns)]
        self._state, self._departed, self._paid = saved._state, saved.vehicles, saved.paid
        findings = set(self._findings())
        earlier = (note for note in saved.notes if note not in findings)
        self._remarks = tuple(dict.fromkeys((*self._remarks, *earlier)))

    def _make_plan(self, stop: Callable[[], bool] | None = None) -> _Next | None:
        """Return the plan for the next step, made only once, or None if `stop` cuts it short."""
        if self._next is not None:
            return self._next
        if self.done:
            raise InputError("everyone has arrived, so there is no step to plan")
        if len(self.history) >= MAX_HORIZON:
            raise InputError(f"a simulation has at most {MAX_HORIZON:,} steps")
        started, state = time.perf_counter() - compile_seconds(), self._state
        posed = self._planner.pose(len(self.history), state)
        plan, lifted, iterations = state.plan, state.lifted, 0
        if not posed.game.lowered.populations.supplies.node.size:
            plan = StepPlan(no_flows(self.game.populations), posed.game.horizon)
        elif not state.optimal:
            self._runner.game = posed.game
            result, lifted = solve_plan(self._runner, plan, replace(self._solver, stop=stop))
            if result.status is Status.INTERRUPTED:
                return None
            flows, prices = assignment(result).flows, sparse_prices(result)
            gap = max(result.relative_gap, result.limit_violation)
            plan, iterations = StepPlan(flows, posed.game.horizon, prices, gap), result.iterations
            posed = posed._replace(game=result.game)
        seconds = time.perf_counter() - compile_seconds() - started
        self._next = _Next(posed, plan, lifted, iterations, seconds)
        return self._next

    def _stranded(self) -> bool:
        """Return whether the next plan leaves everyone without a route, with no change to come."""
        assert self._next is not None
        to_come = (self._timeline().starts > len(self.history)).any()
        return not to_come and self._next.posed.stranded == self._state.ahead.vehicles.size

    def _timeline(self) -> Timeline:
        return Timeline(self.game, self.game.changes, self._state.epochs)

    def _learn(self, state: State) -> None:
        """Adopt a state with the user's new roads or positions, so that the next step plans anew.

        Raise InputError if it leaves vehicles without a route.
        """
        game, now = self._planner.game, len(self.history)
        where = with_a_choice(game.lowered, state.ahead)
        known = Timeline(game, game.changes, state.epochs).known_at(now)
        if (lost := prospects(known, now, where).stranded).size:
            nodes, (population, node, _) = game.network.nodes, positions_of(game, where)
            goal = game.destination[population]
            pairs = [f"{nodes[node[row]]} to {nodes[goal[row]]}" for row in lost[:3]]
            raise InputError(
                f"{where.vehicles[lost].sum():,.6g} vehicles would have no route to their "
                f"destination ({examples(pairs, lost.size)})"
            )
        state = state._replace(optimal=False, surprised=True)
        self._remarks = tuple(dict.fromkeys((*self._remarks, *self._planner.remarks(now, state))))
        self._state, self._next = state, None

    def _findings(self) -> Iterator[Note]:
        """Yield notes on limits that were passed, vehicles that stood still and stalled plans."""
        state, gaps = self._state, np.array([step.relative_gap for step in self.history])
        if links := self.game.network.links[state.lifted].tolist():
            text = (
                f"no plan could keep every limit, so the run went on beyond "
                f"{'that of link' if len(links) == 1 else 'those of links'} {examples(links)}"
            )
            yield warning("limits_lifted", text, links=links)
        if state.held:
            text = "closures cut vehicles off, which stood still meanwhile at no cost"
            yield warning("stood_still", text)
        if (gaps := gaps[gaps > self._settings.gap]).size:
            text = f"{count(gaps.size, 'plan')} stalled, at a gap of up to {gaps.max():.1e}"
            yield Note("stalled_plans", text, plans=gaps.size, gap=float(gaps.max()))

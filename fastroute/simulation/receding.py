"""Algorithm 2, one step at a time: solve a short game, drive its first step, and start again."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastroute.model.columns import ids, numbers, positions, refuse
from fastroute.model.conditions import free_links, least_time, stability, terminal_weight
from fastroute.model.costs import LocalCost
from fastroute.model.errors import InputError, Source, count, examples
from fastroute.model.flows import Flows, make_flows
from fastroute.model.game import Game
from fastroute.model.network import Network
from fastroute.model.options import MAX_HORIZON, number
from fastroute.model.outcome import Status
from fastroute.model.populations import gather_supplies
from fastroute.model.restart import restart
from fastroute.native.arrays import Array, Floats, Ints, owners
from fastroute.result import Result, assignment
from fastroute.simulation.policy import Policy
from fastroute.simulation.potential import potential
from fastroute.simulation.record import STEP, Positions, Settings, Simulation, Step, share_arrived
from fastroute.simulation.terminal import KnownPaths, incentive, known_turns
from fastroute.simulation.vehicles import checked_seed, split_vehicles, whole_vehicles
from fastroute.solver.loop import solve

# The terminal cost dwarfs the travel cost in a plan's gap, so it must be tighter than a solve's.
GAP = 1e-9
_NONE = np.empty(0, np.int64)
_Rows = tuple[Ints, Ints, Ints, Floats]  # population, step, link, vehicles


class RecedingHorizon:
    """The closed loop, for a user who observes vehicles or changes links between steps.

    Each plan looks `horizon` steps ahead, and then charges `terminal_weight` (default: Theorem 1's)
    times the time left on the known path. `stage_weight` charges the time of that path's next link
    at every step. `known_paths` is `{destination: {node: next node}}`; other nodes take shortest
    paths. Whole vehicles are drawn from `seed`, or with `expected` the flows move as planned.

    `positions` holds the vehicles on their way, and `history` the steps so far.
    """

    def __init__(
        self,
        game: Game,
        horizon: int,
        *,
        terminal_weight: float | None = None,
        stage_weight: float = 0.0,
        known_paths: KnownPaths | None = None,
        expected: bool = False,
        seed: int = 0,
        gap: float = GAP,
        threads: int | None = None,
    ) -> None:
        if not isinstance(game, Game):
            raise InputError("receding horizon takes a Game; fastroute.read makes one from files")
        self.game, self._threads = game, threads
        self._short = _short_game(game, number("horizon", horizon))
        self._settings = Settings(
            self._short.horizon,
            None if terminal_weight is None else number("terminal_weight", terminal_weight),
            number("stage_weight", stage_weight),
            known_turns(game.network, known_paths),
            bool(expected),
            checked_seed(seed),
            number("gap", gap, positive=True),
        )
        self.history: list[Step] = []
        self._driven: list[_Rows] = [(_NONE, _NONE, _NONE, np.empty(0))]
        self._plan: Result | None = None
        self._guide = make_flows(game.populations, *self._driven[0])
        self._paid, self._notes = np.zeros(game.populations), _dropped(game)
        supplies = game.lowered.populations.supplies
        vehicles = supplies.vehicles
        if not expected:
            vehicles = whole_vehicles(vehicles, np.random.default_rng(seed)).astype(np.float64)
        self.positions = self._gather(owners(supplies.start), supplies.node, vehicles)
        self._departed = np.bincount(owners(supplies.start), vehicles).astype(np.float64)
        self.change(game.network)

    @property
    def done(self) -> bool:
        """Whether everyone has arrived."""
        return not self.positions.vehicles.size

    def step(self) -> Step:
        """Plan from where the vehicles are, and move each of them by one link."""
        plan = self._make_plan()
        game, flows, step = plan.game, plan.flows, len(self.history)
        owner, now = flows.population, flows.step == 0
        population, link, vehicles = owner[now], flows.link[now], flows.vehicles[now]
        if not self._settings.expected:
            place = population * game.network.nodes.size + game.network.tail[link]
            # A stream for each step lets a resumed run draw what an uninterrupted one does.
            random = np.random.default_rng(
                np.random.SeedSequence(self._settings.seed, spawn_key=(step,))
            )
            vehicles = split_vehicles(self.positions.vehicles, place, vehicles, random)
            population, link, vehicles = (c[vehicles > 0] for c in (population, link, vehicles))
        paid = vehicles * game.cost(np.bincount(link, vehicles, self._open.size))[link]
        self._paid = self._paid + np.bincount(population, paid, game.populations)
        self._driven.append((population, np.full(link.size, step), self._open[link], vehicles))
        later = (owner[~now], flows.step[~now] - 1, self._open[flows.link[~now]])
        self._guide = make_flows(game.populations, *later, flows.vehicles[~now])
        self.positions = self._gather(population, game.network.head[link], vehicles)
        self._plan = None
        record = Step(
            step,
            float(paid.sum()),
            share_arrived(self.positions, self._departed),
            potential(game, flows, self._incentive.cost),
            self._incentive.weight,
            plan.relative_gap,
            plan.iterations,
            self._seconds,
        )
        self.history.append(record)
        return record

    def policy(self, population: int) -> Policy:
        """The plan whose `Pi[0]` the next step applies. Its `rho` omits those who have arrived."""
        plan = self._make_plan()
        return Policy(plan.game.network, assignment(plan), population)

    def observe(self, population: ArrayLike, node: Any, vehicles: ArrayLike) -> None:
        """Say where the vehicles really are: rows of population (from 0), node id and vehicles.

        The rows replace all that is known of the populations that they name.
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
        rows = Positions(population.astype(np.int64), node, vehicles)
        kept = ~np.isin(self.positions.population, rows.population)
        merged = (np.append(old[kept], new) for old, new in zip(self.positions, rows, strict=True))
        observed = self._gather(*merged)
        self._require_routes(observed, self._incentive.cost)
        seen = np.bincount(rows.population, vehicles, game.populations)
        self.positions, self._departed, self._plan = observed, self._departed.clip(min=seen), None

    def change(self, network: Network) -> None:
        """Go on with a network made by `replace` or `without` from the game's: an incident."""
        is_open, short = _locate(network, self.game.network), self._short
        changed = restart(short, *self.positions, network.replace(limit=None), LocalCost())
        pull = incentive(changed, self._settings)
        self._require_routes(self.positions, pull.cost)
        self._network, self._open, self._short, self._incentive = network, is_open, changed, pull
        self._plan = None
        self._notes = tuple(dict.fromkeys(self._notes + _uncovered(changed, self._settings)))

    def result(self) -> Simulation:
        """The run so far."""
        rows = (np.concatenate(column) for column in zip(*self._driven, strict=True))
        history, notes = np.array(self.history, STEP), self._notes
        if (gaps := history["relative_gap"][history["relative_gap"] > self._settings.gap]).size:
            notes += (f"{count(gaps.size, 'plan')} stalled, at a gap of up to {gaps.max():.1e}",)
        return Simulation(
            self.game,
            self._settings,
            "arrived" if self.done else "interrupted",
            make_flows(self.game.populations, *rows),
            history,
            self.positions,
            self._departed,
            self._paid,
            notes,
            self._network,
            self._guide,
        )

    def _restore(self, saved: Simulation) -> None:
        """Go on from a run of the same game with the same settings."""
        self.history = [Step(*record) for record in saved.history.tolist()]
        self._driven = [(saved.flows.population, *saved.flows[1:])]
        self.positions, self._departed, self._paid = saved.positions, saved.vehicles, saved.paid
        self._guide = saved._guide
        if saved._network is not saved.game.network:
            self.change(saved._network)
        self._require_routes(self.positions, self._incentive.cost)

    def _make_plan(self, stop: Callable[[], bool] | None = None) -> Result:
        """The equilibrium of the finite-horizon game. It is kept unless `stop` cut it short."""
        if self._plan is not None:
            return self._plan
        if self.done:
            raise InputError("everyone has arrived, so there is no step to plan")
        if len(self.history) >= MAX_HORIZON:
            raise InputError(f"a simulation has at most {MAX_HORIZON:,} steps")
        started = time.perf_counter()
        game = restart(self._short, *self.positions, self._short.network, self._incentive.cost)
        guide = self._open_guide() if self._guide.vehicles.size else None
        options: dict[str, Any] = {"gap": self._settings.gap, "threads": self._threads}
        plan = solve(game, warm_start=guide, stop=stop, **options)
        if plan.status is not Status.INTERRUPTED:
            self._plan, self._seconds = plan, time.perf_counter() - started
        return plan

    def _open_guide(self) -> Flows:
        """The guide in the numbering of the links that are open now."""
        guide, link = self._guide, np.full(self.game.network.links.size, -1)
        link[self._open] = np.arange(self._open.size)
        kept = link[guide.link] >= 0
        rows = (guide.population[kept], guide.step[kept], link[guide.link[kept]])
        return make_flows(self.game.populations, *rows, guide.vehicles[kept])

    def _gather(self, population: Ints, node: Ints, vehicles: Floats) -> Positions:
        """Sorted, distinct rows for the vehicles that are not at their destination."""
        away = (node != self.game.destination[population]) & (vehicles > 0)
        rows = (population[away], np.zeros_like(node[away]), node[away], vehicles[away])
        supplies = gather_supplies(self.game.populations, *rows)
        return Positions(owners(supplies.start), supplies.node, supplies.vehicles)

    def _require_routes(self, where: Positions, cost: LocalCost) -> None:
        rows, nodes = np.asarray(cost.row)[where.population], self.game.network.nodes
        lost = np.flatnonzero(np.isinf(cost.terminal[rows, where.node]))
        if lost.size:
            goal = self.game.destination[where.population]
            pairs = [f"{nodes[where.node[row]]} to {nodes[goal[row]]}" for row in lost[:3]]
            raise InputError(
                f"{where.vehicles[lost].sum():,.6g} vehicles would have no route to their "
                f"destination ({examples(pairs, lost.size)})"
            )


def _short_game(game: Game, horizon: Any) -> Game:
    """The paper's finite-horizon game: no limits, no duty to arrive and no waiting on the way."""
    if game.options.step_length is not None:
        raise InputError(
            "receding horizon moves every vehicle by one link a step, so it cannot run in clock "
            "time; leave out step_length and period"
        )
    if game.local_cost is not None:
        raise InputError("receding horizon sets the local cost itself; see stage_weight")
    network = game.network.replace(limit=None)
    return game.replace(
        network=network, horizon=horizon, epsilon=1, limit_ratio=None, wait="destination"
    )


def _locate(network: Network, original: Network) -> Array:
    """Where each link of a changed network is in the original."""
    if isinstance(network, Network) and np.array_equal(network.nodes, original.nodes):
        link = positions(original.links, network.links)
        moved = (original.tail[link] != network.tail) | (original.head[link] != network.head)
        if not (moved | (link < 0)).any():
            return link
    raise InputError(
        "the changed network must have the game's nodes and no new links; "
        "make it with game.network.replace or game.network.without"
    )


def _dropped(game: Game) -> tuple[str, ...]:
    notes = {
        "ignored the limits, which receding horizon leaves out": np.isfinite(game.limit).any(),
        "ignored epsilon: the terminal cost brings everyone in": 0 < game.options.epsilon < 1,
        "allowed waiting only at the destination, or a plan could put off leaving for ever": (
            game.options.wait == "anywhere"
        ),
    }
    return tuple(note for note, applies in notes.items() if applies)


def _uncovered(game: Game, settings: Settings) -> tuple[str, ...]:
    """Where the run leaves the ground of Theorem 1."""
    notes, theorem = [], stability(game)
    if not theorem.holds:
        notes.append(f"Theorem 1 does not cover this run: {theorem.reason}")
    if free_links(game).any():
        time = least_time(game)
        notes.append(f"plans count each free link as {time:.4g}, so that nobody circles on them")
    enough = terminal_weight(game, settings.stage_weight)
    if settings.terminal_weight is not None and settings.terminal_weight < enough:
        notes.append(f"the terminal weight is below Theorem 1's {enough:,.6g}: arrival is not sure")
    return tuple(notes)

"""Working sets that hold only the arcs in use, and grow by best responses."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.native.arrays import Array, Floats, Ints, owners
from fastroute.native.intrinsics import LANES
from fastroute.native.threads import Team
from fastroute.result import Prices
from fastroute.solver.certificate import Audit, least_cost
from fastroute.solver.peers import Peers
from fastroute.solver.responses.shards import Shard, make_shards, terminal_costs
from fastroute.solver.responses.walks.best_response import (
    Response,
    Workspace,
    empty_workspace,
    respond,
)
from fastroute.solver.responses.walks.start import first_sets
from fastroute.solver.responses.walks.tables import Goal
from fastroute.solver.responses.working_sets import (
    WorkingSets,
    add_loads,
    collect_flows,
    gather_flows,
)
from fastroute.solver.steps.choices import Choices, contract, join_choices, updated
from fastroute.solver.traffic import LATENCY_NOW, Costs, Traffic, no_local_terms


class _Part(NamedTuple):
    """One shard after its best responses."""

    sets: WorkingSets
    choices: Choices
    entry_of: Ints
    excess: Floats
    totals: tuple[float, float, float]


class SparseSets:
    """This process's populations. Building it puts everyone's first flows on `traffic`.

    With a finite `reach`, an audit ignores walks that cost that much more than the fastest does on
    empty roads, and its excess is an upper bound.
    """

    def __init__(
        self, game: Game, traffic: Traffic, team: Team, peers: Peers, guide: Flows
    ) -> None:
        self.game, self.traffic, self.team, self.peers = game, traffic, team, peers
        self.shards = make_shards(game, peers)
        self._numbers = range(len(self.shards))
        starts = team.map(lambda shard, _: first_sets(game, shard, guide), self.shards)
        self.sets, self._bounds = [sets for sets, _ in starts], [bound for _, bound in starts]
        self._owners = [owners(shard.supplies.start) for shard in self.shards]
        self._spaces: list[Workspace | None] = [None] * team.size
        self._parts: list[_Part] = []
        self._stepped: list[Array] = []
        self.reach = math.inf

        shape = (1, game._graph.first_out.size - 1, LANES)
        self._no_bound, self._no_ending = np.zeros(shape, np.float32), np.full(shape, np.inf)
        self._endings = [self._ending(shard) for shard in self.shards]
        for sets in self.sets:
            add_loads(sets.entries, traffic.width, traffic.unit, traffic.load)
        traffic.pool_loads(peers)

    def audit(self, stop: Callable[[], bool]) -> Audit | None:
        """Compute every best response and add its arcs. None if `stop` cut that short."""
        parts = self.team.map(self._advance, self._numbers, stop)
        totals = [(1.0, 0.0, 0.0, 0.0) if part is None else (0.0, *part.totals) for part in parts]
        table = self.peers.share(np.array(totals).ravel()).reshape(-1, 4)
        # fsum is exact, so the order of the shards does not matter.
        missing, excess, marginal, total_cost = map(math.fsum, table.T.tolist())
        if missing:
            return None
        self._parts, self.sets, self._stepped = parts, [part.sets for part in parts], []
        details = partial(self._details, self.sets, [part.excess for part in parts])
        return Audit(excess, marginal, total_cost, details, {})

    def choices(self) -> Choices:
        """What I-FoRB steps in place. The next audit takes the flows from there."""
        joined = join_choices([part.choices for part in self._parts])
        first = 0
        for part in self._parts:
            self._stepped.append(joined.segments[first : first + part.choices.segments.size])
            first += part.choices.segments.size
        return joined

    def flows(self) -> Flows:
        return gather_flows(self.game, self.shards, self.sets, self.team)

    def before_sweep(self) -> None:
        """Nothing: the kernels know every cost."""

    def free_trip_cost(self) -> float:
        """What the mean vehicle's trip costs on empty roads."""
        totals = []
        for shard, bound, owner in zip(self.shards, self._bounds, self._owners, strict=True):
            bundle, lane = owners(shard.first)[owner], shard.populations["lane"][owner]
            totals.append(
                (shard.supplies.vehicles * bound[bundle, shard.supplies.node, lane]).sum()
            )
        return math.fsum(self.peers.share(np.array(totals, float))) / self.game.vehicles.sum()

    def least_payment(self, prices: Prices) -> float:
        """The least that all vehicles can pay if arcs cost `prices` and nothing else."""
        shape = self.traffic.costs.shared.shape
        costs = Costs(np.zeros(shape), np.zeros(shape, LATENCY_NOW), no_local_terms(shape[1]))
        costs.shared.ravel()[self.traffic.arcs_of(prices)] = prices.value

        def pay(number: int, thread: int) -> float:
            free = np.where(self._endings[number] < np.inf, 0.0, np.inf)
            goals = self._no_bound, free
            return float(self._respond(number, thread, self.sets[number], costs, *goals)[1].sum())

        return math.fsum(self.peers.share(np.array(self.team.map(pay, self._numbers), float)))

    def saving_beyond_horizon(self) -> Floats:
        """What each population of this process could save if it had all the time it wants."""

        def save(number: int, thread: int) -> Floats:
            shard, sets, bound = self.shards[number], self.sets[number], self._bounds[number]
            run = partial(respond, self.game._graph, self.traffic.costs)
            # Roads are empty after the horizon, so the bound is what the rest of a trip costs.
            beyond = Goal(bound, bound.astype(np.float64), overrun=True)
            now = run(Goal(bound, self._no_ending), shard, sets, self._space(thread)).cheapest
            later = run(beyond, shard, sets, self._space(thread)).cheapest
            gain = np.where(later < now * (1 - 1e-5), now - later, 0.0)
            return np.bincount(self._owners[number], gain * shard.supplies.vehicles).astype(float)

        return np.concatenate(self.team.map(save, self._numbers))

    def _advance(self, number: int, thread: int) -> _Part:
        game, shard, sets = self.game, self.shards[number], self.sets[number]
        if self._stepped:
            sets = updated(sets, self._stepped[number], self._parts[number].entry_of)
        costs, ending = self.traffic.costs, self._endings[number]
        goal = self._bounds[number], ending, self.reach
        response, least = self._respond(number, thread, sets, costs, *goal)
        marginal = response.bills["marginal"]
        excess = np.maximum(marginal - np.bincount(self._owners[number], least), 0.0)
        totals = excess.sum(), marginal.sum(), response.bills["travel"].sum()
        rules = (game.horizon, game.options.epsilon, costs.local, ending)
        state_at = self._space(thread).table.state_at
        choices, entry_of = contract(game._graph, rules, shard, response.sets, state_at)
        return _Part(response.sets, choices, entry_of, excess, totals)

    def _respond(
        self,
        number: int,
        thread: int,
        sets: WorkingSets,
        costs: Costs,
        bound: Array,
        ending: Floats,
        reach: float = math.inf,
    ) -> tuple[Response, Floats]:
        """The response, and each supply's part of its population's least cost."""
        epsilon, shard = self.game.options.epsilon, self.shards[number]
        vehicles, space = shard.supplies.vehicles, self._space(thread)
        run = partial(respond, self.game._graph, costs)
        if epsilon < 1:
            arriving = run(Goal(bound, self._no_ending, reach=reach), shard, sets, space)
            if epsilon == 0:
                return arriving, vehicles * arriving.cheapest
            sets = arriving.sets
        anywhere = run(Goal(self._no_bound, ending), shard, sets, space)
        if epsilon == 1:
            return anywhere, vehicles * anywhere.cheapest
        walks = arriving.cheapest, anywhere.cheapest
        return anywhere, least_cost(self._owners[number], vehicles, *walks, epsilon)

    def _ending(self, shard: Shard) -> Floats:
        if self.game.options.epsilon == 0:
            return self._no_ending
        rows = np.zeros((shard.first.size - 1, LANES), np.int64)
        rows[owners(shard.first), shard.populations["lane"]] = shard.populations["row"]
        costs = terminal_costs(self.game, rows.ravel()).reshape(*rows.shape, -1)
        return np.ascontiguousarray(costs.transpose(0, 2, 1))

    def _space(self, thread: int) -> Workspace:
        space = self._spaces[thread] = self._spaces[thread] or empty_workspace(self.game)
        return space

    def _details(self, sets: list[WorkingSets], excesses: list[Floats]) -> tuple[Flows, Floats]:
        flows = gather_flows(self.game, self.shards, sets, self.team)
        numbers = [shard.populations["number"] for shard in self.shards]
        mine, excess = np.concatenate([np.empty(0, int), *numbers]), np.zeros(self.game.populations)
        excess[self.peers.share(mine)] = self.peers.share(np.concatenate([np.empty(0), *excesses]))
        return collect_flows(flows, self.peers), excess

"""From what a process holds by task to what a result states by commodity and population."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastroute.flows.conservation import CONSERVED, Conservation
from fastroute.flows.flows import Flows, empty_flows
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select, sums
from fastroute.native.jit import kernel
from fastroute.native.threads import PerThread, Team
from fastroute.problem.lowered import Lowered
from fastroute.solver.columns.packing import PackedSets, unpack
from fastroute.solver.columns.tasks import Task
from fastroute.solver.columns.working_sets import Spare, WorkingSets
from fastroute.solver.peers import Peers


class Holdings(NamedTuple):
    """It keeps no table or choice alive, so that those can make room for a result."""

    game: Lowered
    tasks: list[Task]
    team: Team
    peers: Peers

    def flows(self, sets: list[PackedSets]) -> Flows:
        """This process's, in the game's order of commodities."""
        game, spare = self.game, PerThread(Spare)

        def visit(work: Callable[..., None], out: object) -> None:
            def one(number: int, thread: int) -> None:
                held = unpack(sets[number], spare[thread])
                work(self.tasks[number].commodities, held, game.graph.link, game.width, out)

            self.team.map(one, range(len(sets)))

        visit(_count_flows, counts := np.zeros(game.commodities.vehicles.size, np.int64))
        visit(_copy_flows, flows := empty_flows(offsets(counts)))
        return flows

    def conserves(self, flows: Flows) -> bool:
        conservation = Conservation(self.game)
        self.team.map(
            lambda task, _: conservation.check(flows, task.commodities["number"]), self.tasks
        )
        return bool(self.peers.share(conservation.error.max(keepdims=True)).max() <= CONSERVED)

    def collect(self, flows: Flows) -> Flows:
        """The flows of all processes on rank 0, and none elsewhere."""
        peers = self.peers
        if peers.size == 1:
            return flows
        counts = np.diff(flows.start)
        mine = np.flatnonzero(counts)
        owner, sizes = peers.collect(mine), peers.collect(counts[mine])
        counts[:] = 0
        counts[owner] = sizes
        items = select(offsets(sizes), np.argsort(owner))[1]
        return Flows(offsets(counts), *(peers.collect(column)[items] for column in flows[1:]))

    def excess(self, parts: list[Floats]) -> Floats:
        """Each population's, on every process."""
        commodities, numbers = (
            self.game.commodities,
            [task.commodities["number"] for task in self.tasks],
        )
        mine, size = np.concatenate([np.empty(0, int), *numbers]), commodities.vehicles.size
        if self.game.time.by_routes:
            mine, size = select(commodities.supplies.start, mine)[1], commodities.supplies.node.size
        excess = np.zeros(size)
        excess[self.peers.share(mine)] = self.peers.share(np.concatenate([np.empty(0), *parts]))
        return _by_population(self.game, excess) if self.game.time.by_routes else excess


def _by_population(game: Lowered, per_supply: Floats) -> Floats:
    """Amounts for the commodities' supplies, shared out among the populations that make those up."""
    commodities, supplies = game.commodities, game.populations.supplies
    if commodities.place is not None:
        per_supply = (per_supply / commodities.supplies.vehicles)[
            commodities.place
        ] * supplies.vehicles
    return sums(owners(supplies.start), per_supply, supplies.start.size - 1)


@kernel
def _count_flows(commodities: Array, sets: WorkingSets, link: Ints, width: int, out: Ints) -> None:
    for member, commodity in enumerate(commodities):
        count = 0
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            count += (entry.vehicles > 0) & (link[entry.edge] < width)
        out[commodity.number] = count


@kernel
def _copy_flows(commodities: Array, sets: WorkingSets, link: Ints, width: int, out: Flows) -> None:
    for member, commodity in enumerate(commodities):
        position = out.start[commodity.number]
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            if entry.vehicles > 0 and link[entry.edge] < width:
                out.step[position], out.link[position] = entry.step, link[entry.edge]
                out.vehicles[position] = entry.vehicles
                position += 1

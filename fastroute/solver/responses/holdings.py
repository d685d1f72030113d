"""From what a process holds by parcel to what a result states by stream and population."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastroute.model.balance import CONSERVED, Ledger
from fastroute.model.flows import Flows, empty_flows
from fastroute.model.lowered import Lowered
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select, sums
from fastroute.native.jit import kernel
from fastroute.native.threads import PerThread, Team
from fastroute.solver.peers import Peers
from fastroute.solver.responses.packing import PackedSets, unpack
from fastroute.solver.responses.parcels import Parcel
from fastroute.solver.responses.working_sets import Spare, WorkingSets


class Holdings(NamedTuple):
    """It keeps no table or choice alive, so that those can make room for a result."""

    game: Lowered
    parcels: list[Parcel]
    team: Team
    peers: Peers

    def flows(self, sets: list[PackedSets]) -> Flows:
        """This process's, in the game's order of streams."""
        game, spare = self.game, PerThread(Spare)

        def visit(work: Callable[..., None], out: object) -> None:
            def one(number: int, thread: int) -> None:
                held = unpack(sets[number], spare[thread])
                work(self.parcels[number].streams, held, game.graph.link, game.width, out)

            self.team.map(one, range(len(sets)))

        visit(_count_flows, counts := np.zeros(game.streams.vehicles.size, np.int64))
        visit(_copy_flows, flows := empty_flows(offsets(counts)))
        return flows

    def conserves(self, flows: Flows) -> bool:
        ledger = Ledger(self.game)
        self.team.map(lambda parcel, _: ledger.check(flows, parcel.streams["number"]), self.parcels)
        return bool(self.peers.share(ledger.error.max(keepdims=True)).max() <= CONSERVED)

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
        streams, numbers = self.game.streams, [parcel.streams["number"] for parcel in self.parcels]
        mine, size = np.concatenate([np.empty(0, int), *numbers]), streams.vehicles.size
        if self.game.by_routes:
            mine, size = select(streams.supplies.start, mine)[1], streams.supplies.node.size
        excess = np.zeros(size)
        excess[self.peers.share(mine)] = self.peers.share(np.concatenate([np.empty(0), *parts]))
        return _by_population(self.game, excess) if self.game.by_routes else excess


def _by_population(game: Lowered, per_supply: Floats) -> Floats:
    """Amounts for the streams' supplies, shared out among the populations that make those up."""
    streams, supplies = game.streams, game.populations.supplies
    if streams.place is not None:
        per_supply = (per_supply / streams.supplies.vehicles)[streams.place] * supplies.vehicles
    return sums(owners(supplies.start), per_supply, supplies.start.size - 1)


@kernel
def _count_flows(streams: Array, sets: WorkingSets, link: Ints, width: int, out: Ints) -> None:
    for member, stream in enumerate(streams):
        count = 0
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            count += (entry.vehicles > 0) & (link[entry.edge] < width)
        out[stream.number] = count


@kernel
def _copy_flows(streams: Array, sets: WorkingSets, link: Ints, width: int, out: Flows) -> None:
    for member, stream in enumerate(streams):
        position = out.start[stream.number]
        for entry in sets.entries[sets.start[member] : sets.start[member + 1]]:
            if entry.vehicles > 0 and link[entry.edge] < width:
                out.step[position], out.link[position] = entry.step, link[entry.edge]
                out.vehicles[position] = entry.vehicles
                position += 1

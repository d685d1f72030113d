"""Working sets that hold all of Omega_i: every reachable M and rho of the paper's omega_i.

The default method needs them for local costs that are smooth or that reward detours.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastroute.model.local_cost import SmoothCost
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners
from fastroute.native.jit import kernel
from fastroute.problem.cost import priced_costs
from fastroute.problem.lowered import Lowered
from fastroute.solution.flows import Flows, make_flows
from fastroute.solver.latency.certificate import Evaluation, least_cost
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.master.pas import PasBuffer, PasList
from fastroute.solver.latency.master.projection import costs_to_go
from fastroute.solver.latency.paper.matrices import Matrices
from fastroute.solver.latency.paper.polytope import polytope
from fastroute.solver.latency.paper.tangents import Tangents, tangents_at
from fastroute.solver.latency.traffic import Traffic

_MOVED = 1e-9  # of the vehicles: over a shorter move, a gradient's slope is only rounding
_MEMORY = 0.98  # of the steepest slope seen, so that steps lengthen again where the cost is flat


def needs_full_sets(lowered: Lowered) -> bool:
    """Return whether a vehicle might gain by a detour, or by leaving its destination again."""
    cost = lowered.local_cost
    return isinstance(cost, SmoothCost) or (cost is not None and cost.linear.min() < 0)


class FullSets:
    """The working sets of all populations, each with all of its Omega_i.

    Building them starts each at `flows`, and overwrites the loads of `traffic`.
    """

    def __init__(self, lowered: Lowered, traffic: Traffic, flows: Flows) -> None:
        self.lowered, self.traffic, self.paper = lowered, traffic, Matrices(lowered)
        self.members = np.flatnonzero(np.diff(lowered.commodities.supplies.start))
        parts = [polytope(lowered, self.paper, int(member)) for member in self.members]
        buffer = PasBuffer()
        for part in parts:
            buffer.append(part.pas)
        self.all = buffer.joined(traffic.team)
        self.variable = np.concatenate([part.variable for part in parts])
        self.floor = np.concatenate([part.floor for part in parts])
        self.owner = owners(offsets(self.all.records["segments"]))
        self.on_link = np.flatnonzero(self.all.segments["arcs"])
        self._fixed_linear = self.all.extras["linear"].copy()
        self._gradient_at = np.full(self.floor.size, np.nan)
        self._tangents: Tangents | None = None
        pairs, size = zip(self.members.tolist(), parts, strict=True), lowered.commodities.vehicles
        start = [self.paper.omega(flows, i)[part.variable] * size[i] for i, part in pairs]
        self._stepped = {name: self.all.extras[name] for name in ("last_flow", "last_marginal")}
        self._stepped["flow"] = flow = self.all.segments["flow"]
        flow[:] = self._stepped["last_flow"][:] = np.maximum(np.concatenate(start) - self.floor, 0)
        self._put_on_roads()

    def state(self) -> dict[str, Array]:
        state = {name: column.copy() for name, column in self._stepped.items()}
        state["started"] = ~np.isnan(state["last_marginal"])
        state["last_marginal"] = np.nan_to_num(state["last_marginal"])
        return state | {"reward": self.all.records["reward"].copy()}

    def restore(self, state: dict[str, Array]) -> None:
        for name, column in self._stepped.items():
            column[:] = state[name].clip(min=0 if name == "flow" else -np.inf)
        self._stepped["last_marginal"][state["started"] == 0] = np.nan
        self.all.records["reward"] = state["reward"]
        self._put_on_roads()

    def contracted(self) -> PasList:
        self.all.records["excess"], self.all.segments["velocity"] = np.inf, 0.0  # as if newly made
        return self.all._replace(arcs=self.all.arcs.copy())

    def _omega(self) -> Floats:
        """Return every population's current omega, with shape (populations, variables)."""
        omega = np.zeros((self.lowered.commodities.vehicles.size, self.paper.size))
        population = self._population
        flow = self.all.segments["flow"] + self.floor
        omega[population, self.variable] = flow / self.lowered.commodities.vehicles[population]
        return omega

    def before_sweep(self) -> None:
        """Evaluate a SmoothCost's gradient, and let the metric follow its slope."""
        cost, segments, extras = self.lowered.local_cost, self.all.segments, self.all.extras
        if not isinstance(cost, SmoothCost) or (self._gradient_at == segments["flow"]).all():
            return
        self._tangents = tangents_at(cost, self._omega(), self._tangents)
        linear = self._fixed_linear + self._tangents.gradient[self._population, self.variable]
        changes = (linear - extras["linear"], segments["flow"] - self._gradient_at)
        rise, run = (np.sqrt(np.bincount(self.owner, change**2)) for change in changes)
        moved = run > _MOVED * self.all.records["vehicles"]
        slope = np.divide(rise, run, out=np.zeros(run.size), where=moved)
        self.all.records["metric"] = np.maximum(_MEMORY * self.all.records["metric"], slope)
        extras["linear"], self._gradient_at = linear, segments["flow"].copy()

    def _marginal_costs(self) -> Floats:
        """Return what one more vehicle on each segment costs its player: F + price."""
        self.before_sweep()
        flow, on_link = self.all.segments["flow"], self.on_link
        cost = self.all.extras["linear"] + self.all.extras["quadratic"] * flow
        minded = self.all.records["share"][self.owner] * flow
        cost[on_link] += priced_costs(self.traffic.costs[0], self.all.arcs, minded[on_link])
        return cost

    def evaluate(self, stop: Callable[[], bool], effort: Effort) -> Evaluation:
        cost, flow = self._marginal_costs(), self.all.segments["flow"] + self.floor
        records, supply = self.all.records, self.all.supply
        strays = self.all.segments["head"] == records["nodes"][self.owner]
        strays[records["first_segment"] + records["segments"] - 1] = False
        arriving, anywhere = np.empty((2, supply.size + 1))
        _all_costs_to_go(self.all, cost, anywhere)
        _all_costs_to_go(self.all, np.where(strays, np.inf, cost), arriving)
        epsilon, sources = self.lowered.epsilon, np.flatnonzero(supply > 0)
        owner = owners(offsets(records["nodes"]))[sources]
        walks = (anywhere if epsilon == 1 else arriving)[sources], anywhere[sources]
        least = np.bincount(owner, least_cost(owner, supply[sources], *walks, epsilon))
        excess = np.zeros(self.lowered.commodities.vehicles.size)
        excess[self.members] = np.maximum(np.bincount(self.owner, cost * flow) - least, 0.0)
        time = self.traffic.costs[0].latency["time"].ravel()[self.all.arcs]
        travel = (flow[self.on_link] * time).sum()
        flows = partial(self._flows, flow[self.on_link])
        return Evaluation(excess.sum(), (cost * flow).sum(), travel, True, flows, lambda _: excess)

    @property
    def _population(self) -> Ints:
        return self.members[self.owner]

    def _flows(self, flow: Floats, team: object = None) -> Flows:
        used = self.on_link[flow > 0]
        step, link = np.divmod(self.variable[used], self.paper.tail.size)
        size = self.lowered.commodities.vehicles.size
        return make_flows(size, self._population[used], step, link, flow[flow > 0])

    def _put_on_roads(self) -> None:
        traffic = self.traffic
        units = (self.all.segments["flow"][self.on_link] / traffic.unit + 0.5).astype(np.int64)
        traffic.load[:] = 0
        np.add.at(traffic.load, self.all.arcs, units)
        traffic.refresh(np.arange(traffic.load.size))


@kernel
def _all_costs_to_go(whole: PasList, cost: Floats, out: Floats) -> None:
    """Overwrite `out` with the least sum of `cost` from each node of each PAS to its sink."""
    for pas in whole.records:
        first, last = pas.first_segment, pas.first_segment + pas.segments
        to_go = out[pas.first_node :]
        costs_to_go(whole.segments[first:last], cost[first:last], pas.nodes, 0.0, to_go)

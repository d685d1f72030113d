"""Algorithm 1 as printed: one block, the Euclidean metric and Proposition 2's steps."""

import logging
from dataclasses import replace

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.base.notes import Note
from fastroute.model.local_cost import SmoothCost
from fastroute.native.arrays import Array, Floats
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.certificate import Evaluation, Gap
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.master.pas_step import Rule
from fastroute.solver.latency.master.sweeps import Master
from fastroute.solver.latency.paper.conditions import lipschitz_bound
from fastroute.solver.latency.paper.full_sets import FullSets
from fastroute.solver.latency.paper.polytope import nearest_flows
from fastroute.solver.settings import Iterate, Textbook
from fastroute.solver.tuning import Tuning

_ROUND = 20  # iterations between certificates
_PATIENCE = 20_000
_SLOW = (1000, 0.01)  # default steps that leave more than this gap after so many earn advice


class AsPrinted:
    """Algorithm 1 as a method of the solver. An iteration steps all populations and prices."""

    def __init__(self, sets: FullSets, settings: Textbook, tuning: Tuning) -> None:
        self.sets, self.settings, self.traffic = sets, settings, sets.traffic
        if settings.alpha is None or settings.beta is None:
            alpha, beta = step_sizes(sets.lowered, sets.paper.weight, settings.theta)
            given = alpha if settings.alpha is None else settings.alpha
            self.settings = replace(settings, alpha=given, beta=settings.beta or beta)
        self.by_default, self.beta = settings.alpha is None, 0.0
        self._set_steps(1)
        sets.adapts_metric = False
        self.traffic.roads["penalty"] = 0.0  # the price is the multiplier itself
        self.rule = Rule(tuning.step, blocks=1, inertia=float(settings.theta), reflection=1.0)
        self.last_price = self.traffic.multiplier.copy()
        self.iterations = self.best_iteration = 0
        self.best = np.inf

    def effort(self) -> Effort:
        return Effort()

    def state(self) -> dict[str, Array]:
        best = np.array([self.best_iteration, min(self.best, 1e300)])
        return {"last_price": self.last_price.copy(), "best": best}

    def restore(self, state: dict[str, Array]) -> None:
        self.last_price = state["last_price"].copy()
        self.best_iteration, self.best = state["best"].tolist()

    def begin(self, evaluation: Evaluation, gap: Gap, sweeps: float, most: float) -> int:
        """Plan a round. Returns its iterations, or 0 if all has stalled."""
        if self.iterations == 0:
            self._show()
        if (merit := gap.error) < self.best:
            self.best, self.best_iteration = merit, self.iterations
        if self.by_default and self.iterations == _SLOW[0] and self.best > _SLOW[1]:
            self._advise()
        if self.iterations > 2 * self.best_iteration + _PATIENCE:
            return 0
        return int(min(_ROUND - self.iterations % _ROUND, most))

    def sweep(self, master: Master) -> bool:
        traffic, vehicles = self.traffic, self.sets.lowered.populations.vehicles.sum()
        before = master.active.load.copy()
        if self.iterations and (callable(self.settings.alpha) or callable(self.settings.beta)):
            self._set_steps(self.iterations + 1)
        master.sweep(self.rule)
        if traffic.limited:
            price, arcs = master.active.arcs["multiplier"].copy(), master.active.numbers
            limit = traffic.roads["limit"][master.active.arcs["road"]]
            surplus = ((2 * master.active.load - before) * traffic.unit - limit) / vehicles
            inertia = self.settings.theta * (price - self.last_price[arcs])
            master.active.arcs["multiplier"] = (price + self.beta * surplus + inertia).clip(min=0)
            self.last_price[arcs] = price
        self.iterations += 1
        if self.settings.watch:
            master.finish()
            self._show()
        return False

    def _set_steps(self, iteration: int) -> None:
        sets, weight = self.sets, self.sets.paper.weight
        given = (self.settings.alpha, self.settings.beta)
        alpha, beta = (step(iteration) if callable(step) else step for step in given)
        alpha, self.beta = np.asarray(alpha, np.float64), number("beta", beta, positive=True)
        if alpha.shape not in ((), weight.shape) or not ((alpha > 0) & (alpha < np.inf)).all():
            raise InputError("alpha must be above 0, and one number or one a population")
        # A step of alpha in omega, along weight * F, is this metric in vehicles.
        metric = 1 / (alpha * weight * sets.lowered.populations.vehicles)
        sets.all.records["metric"] = metric[sets.members]

    def _advise(self) -> None:
        alpha = float(np.max(np.asarray(self.settings.alpha)))
        text = (
            f"After {self.iterations:,} iterations the gap is still {self.best:.2g}. The default "
            f"steps (alpha {alpha:.1g}) allow for everyone on one link, and are far smaller than "
            "most games need. Try steps 10, 100 or 1,000 times as large, as in "
            f"--alpha {100 * alpha:.1g} --beta {100 * self.beta:.1g}, or in Python "
            "textbook=fastroute.Textbook(alpha=..., beta=...): the certificate holds for any "
            "steps. Or leave out textbook mode for --method iforb."
        )
        advice = Note("slow_default_steps", text, gap=float(self.best), alpha=alpha, beta=self.beta)
        logging.getLogger("fastroute").warning(advice)

    def _show(self) -> None:
        """Pass the current iterate and its KKT residual to the user's `watch`, if there is one."""
        if not self.settings.watch:
            return
        sets, traffic, lowered = self.sets, self.traffic, self.sets.lowered
        links = lowered.graph.edge[: lowered.links]
        price = traffic.multiplier.reshape(lowered.horizon, -1)[:, links]
        load = traffic.load.reshape(lowered.horizon, -1)[:, links] * traffic.unit
        # The natural residual: how far a unit step on the KKT operator moves omega and the prices.
        population = sets.members[sets.owner]
        vehicles, weight = lowered.populations.vehicles[population], sets.paper.weight[population]
        flow = sets.all.segments["flow"]
        target = flow - vehicles * weight * sets.marginal_costs()
        primal = flow - nearest_flows(sets.all, target, np.ones(flow.size))
        room = lowered.by_arc(lowered.roads.limit) - load
        dual = np.minimum(price, room / lowered.populations.vehicles.mean())
        residual = float(np.sqrt(((primal / vehicles) ** 2).sum() + (dual**2).sum()))
        self.settings.watch(Iterate(self.iterations, sets.omega(), price, residual))


def step_sizes(lowered: Lowered, weight: Floats, theta: float) -> tuple[Floats, float]:
    """Proposition 2's alpha per population, and beta. The norm of A_i is its weight."""
    delta = (
        1.01 * 2 * (lipschitz_bound(lowered) + _local_lipschitz(lowered, weight)) / (1 - 3 * theta)
    )
    return 1 / (weight + delta), float(weight.size / (weight.sum() + delta))


def _local_lipschitz(lowered: Lowered, weight: Floats) -> float:
    cost = lowered.local_cost
    if cost is None:
        return 0.0
    if not isinstance(cost, SmoothCost):
        return float(cost.quadratic.max() * (weight * lowered.populations.vehicles).max())
    if cost.lipschitz is None:
        raise InputError("textbook steps need the SmoothCost's lipschitz, or alpha and beta")
    return float(cost.lipschitz * weight.max())

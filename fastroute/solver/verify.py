"""The certificate again, from nothing but a game, flows and prices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.model.flows import Flows, balance, checked_flows, total_load
from fastroute.model.game import Game
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.result import NO_PRICES, Prices, Result, Status
from fastroute.solver.certificate import Audit, measure
from fastroute.solver.infeasible import proves
from fastroute.solver.peers import Alone
from fastroute.solver.responses.full import FullSets, needs_full_sets
from fastroute.solver.responses.sparse import SparseSets
from fastroute.solver.responses.walks.reach import states_a_bound
from fastroute.solver.traffic import Traffic

_CONSERVED = 1e-9  # of a population's vehicles


class Certificate(NamedTuple):
    """`conservation_error` is the most of a population that appears, vanishes or is late."""

    relative_gap: float
    limit_violation: float
    total_cost: float
    conservation_error: float
    problems: tuple[str, ...] = ()

    @property
    def valid(self) -> bool:
        return not self.problems


def verify(result: Result) -> Certificate:
    """Recompute a result's certificate. It is valid if the result's status and figures are true."""
    game = result.game
    full = needs_full_sets(game) or bool(result.settings.get("textbook"))
    with Team(usable_cores()) as team:
        sets = _sets(game, result.flows, result._prices, team)
        found, audit = _certify(sets, result.flows, full)
        problems = [*_problems(result, found), *_excess_problems(result, audit)]
        if not np.isfinite(game.limit[result._prices.link]).all():
            problems.append("a link without a limit has a price")
        elif result.status is Status.INFEASIBLE and not proves(sets, result._prices):
            problems.append("the prices do not prove that the limits are infeasible")
    return found._replace(problems=tuple(problems))


def certify(game: Game, flows: Flows, prices: Prices = NO_PRICES) -> Certificate:
    """The certificate of any solver's flows. The gap is that of the nearest conserved flows."""
    with Team(usable_cores()) as team:
        return _certify(_sets(game, flows, prices, team), flows, needs_full_sets(game))[0]


def longer_horizon(result: Result) -> tuple[int, float]:
    """How many populations a longer horizon would give a cheaper route, and the most they save."""
    game = result.game
    if game.options.epsilon > 0 or needs_full_sets(game) or result.status is Status.INFEASIBLE:
        return 0, 0.0
    with Team(min(result.settings.get("threads") or 1, usable_cores())) as team:
        saving = _sets(game, result.flows, result._prices, team).saving_beyond_horizon()
    return int(np.count_nonzero(saving)), float(saving.sum())


def _sets(game: Game, flows: Flows, prices: Prices, team: Team) -> SparseSets:
    traffic = Traffic(game)
    traffic.set_multipliers(prices)
    return SparseSets(game, traffic, team, Alone(), checked_flows(game, flows))


def _certify(sparse: SparseSets, flows: Flows, full: bool) -> tuple[Certificate, Audit]:
    game, traffic = sparse.game, sparse.traffic
    error, arrived = balance(game, flows)
    late = np.maximum((1 - game.options.epsilon) * game.vehicles - arrived, 0.0)
    load = total_load(game, flows)
    total_cost = float((load * game.cost(load)).sum())
    audit = (FullSets(game, traffic, flows) if full else sparse).audit(lambda: False)
    assert audit is not None
    # Driving on from the destination is conserved but no best response, and the sets leave it out.
    waste = max(total_cost - audit.total_cost * (1 + 1e-12), 0.0)
    gap = measure(audit._replace(excess=audit.excess + waste), *traffic.watched_state())
    violation = max(0.0, float((load.max(axis=0) / game.limit).max()) - 1)
    conservation_error = float((np.maximum(error, late) / game.vehicles).max())
    return Certificate(gap.relative_gap, violation, total_cost, conservation_error), audit


def _problems(result: Result, found: Certificate) -> Iterator[str]:
    if not found.conservation_error <= _CONSERVED:
        yield f"flow is not conserved: a population is off by {found.conservation_error:.3g} of it"
    for name in ("total_cost", "limit_violation", "relative_gap"):
        stated, true = getattr(result, name), getattr(found, name)
        margin = 1e-9 * abs(true) if name == "total_cost" else 1e-6 * true + 1e-12
        bound = name == "relative_gap" and stated > true and states_a_bound(result)
        if not (bound or abs(stated - true) <= margin):
            yield f"{name} is stated as {stated:.12g} and is {true:.12g}"
    worst = max(found.relative_gap, found.limit_violation)
    if result.status is Status.SOLVED and not worst <= result.settings["gap"] + 1e-13:
        yield f"it is marked solved to {result.settings['gap']:g}, and holds only to {worst:.3g}"


def _excess_problems(result: Result, audit: Audit) -> Iterator[str]:
    true = audit.details()[1]
    error = true - result.excess if states_a_bound(result) else abs(true - result.excess)
    wrong = np.flatnonzero(~(error <= 1e-6 * true + 1e-12 * abs(audit.marginal)))
    if wrong.size:
        stated = f"is stated as {result.excess[wrong[0]]:.6g} and is {true[wrong[0]]:.6g}"
        yield f"the excess of population {wrong[0] + 1} {stated}"

"""The certificate of flows that someone brings."""

import numpy as np

from fastroute.problem.game import Game, require_game
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import NO_PRICES, Prices
from fastroute.solver.latency.solution import LatencySolution
from fastroute.solver.teams import team_of
from fastroute.solver.verify import Certificate, certificate_of, require_sound


@np.errstate(all="ignore")
def certify(
    game: Game, flows: Flows | Assignment, prices: Prices = NO_PRICES, threads: int | None = None
) -> Certificate:
    """Return the certificate of flows by population. It is valid if they are conserved."""
    lowered = require_game(game, "the certificate").lowered
    given = flows if isinstance(flows, Assignment) else Assignment.of_populations(lowered, flows)
    solution = LatencySolution(given.lowered, given.flows, game)
    true = solution.recompute(require_sound(prices), None, team_of(threads))
    return certificate_of(given.lowered, prices, true)

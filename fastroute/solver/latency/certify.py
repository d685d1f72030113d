"""The certificate of flows that someone brings."""

import numpy as np

from fastroute.problem.game import Game, require_game
from fastroute.solution.assignment import Assignment
from fastroute.solution.conservation import CONSERVED
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import NO_PRICES, Prices
from fastroute.solver.latency.solution import LatencySolution
from fastroute.solver.teams import team_of
from fastroute.solver.verify import Certificate, certificate_of, require_sound


@np.errstate(all="ignore")
def certify(
    game: Game, flows: Flows | Assignment, prices: Prices = NO_PRICES, threads: int | None = None
) -> Certificate:
    """Return the certificate of flows by population. It is valid if they are conserved.

    Vehicles that are left out have nothing to gain, so the gap grows with their share.
    """
    lowered = require_game(game, "the certificate").lowered
    given = flows if isinstance(flows, Assignment) else Assignment.of_populations(lowered, flows)
    solution = LatencySolution(given.lowered, given.flows, game)
    true = solution.recompute(require_sound(prices), None, team_of(threads))
    certificate, lost = certificate_of(given.lowered, prices, true), true.conservation_error
    if lost <= CONSERVED:
        return certificate
    more = lost / (1 - lost) if lost < 1 - CONSERVED else np.inf
    return certificate._replace(relative_gap=certificate.relative_gap + more)

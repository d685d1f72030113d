"""Where Algorithm 1 begins."""

import numpy as np

from fastroute.problem.game import Game
from fastroute.solver.latency import starts
from fastroute.solver.latency.columns.protocol import WarmFlows
from fastroute.solver.latency.paper.layout import OmegaLayout, is_omega
from fastroute.solver.latency.paper.projection import rows_of
from fastroute.solver.latency.paper.projector.projector import Point
from fastroute.solver.latency.paper.textbook.iforb import IFoRB, Iterates


def first_iterates(method: IFoRB, game: Game, earlier: starts.Earlier) -> Iterates:
    """Return shortest-path routing at no prices, or a warm start. The iterate before is the same.

    A user's omega is projected, so a feasible one is taken as it is.
    """
    lowered, projector = game.lowered, method.projector
    price = np.zeros((lowered.horizon, lowered.links))
    if is_omega(earlier):
        omega = OmegaLayout(lowered).checked(earlier)
        free = projector.with_closures(np.zeros((1, projector.size)))
        points = [
            Point(task, rows_of(omega, task), np.ones(task.size), free) for task in method.tasks
        ]
        rows = method.team.map(lambda point, _: projector.project(point), points)
        return Iterates([part._replace(before=part.value) for part in rows], price, price)

    warm, prices = starts.warm(earlier, game)
    assert isinstance(warm, WarmFlows)
    with starts.first_columns(game, method.team, warm) as columns:
        omega = OmegaLayout(lowered).of_everyone(columns.flows())
    price = np.where(method.limit < np.inf, prices.dense(*price.shape), 0.0)
    return Iterates([rows_of(omega, task) for task in method.tasks], price, price)

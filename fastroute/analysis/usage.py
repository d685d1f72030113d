"""How hard each link is worked, summed up over the steps."""

import numpy as np

from fastroute.analysis.tables import link_ids
from fastroute.model.game import Game
from fastroute.native.arrays import Floats, Ints
from fastroute.result import Result
from fastroute.store.export import Block


class Usage:
    """Figures per link for loads of shape (steps, links). Delay is cost above that at no load."""

    def __init__(self, game: Game, load: Floats) -> None:
        self.game, self.load = game, load
        delay = load * (game.cost(load) - game.lowered.roads.free_cost)
        self.delay, self.delay_by_step = delay.sum(axis=0), delay.sum(axis=1)
        self.vehicles, self.peak_step = load.sum(axis=0), load.argmax(axis=0)
        self.peak = load.max(axis=0)
        self.saturation = self.peak / game.lowered.roads.capacity
        # The capacity of a link with neither delay nor limit is often a placeholder.
        self.congestible = (game.lowered.roads.latency["delay"] > 0) | np.isfinite(game.limit)
        self.total_cost = float(self.vehicles @ game.lowered.roads.free_cost + self.delay.sum())


def largest(values: Floats, most: int) -> Ints:
    """The positions of the largest positive values, largest first."""
    return np.argsort(-values, kind="stable")[: min(most, np.count_nonzero(values > 0))]


def link_summary(result: Result) -> Block:
    """One row a link."""
    game, usage = result.game, Usage(result.game, result.load)
    return link_ids(game, np.arange(usage.peak.size)) | {
        "free_time": game.network.free_time,
        "capacity": game.network.capacity,
        "vehicles": usage.vehicles,
        "cost": game.lowered.roads.free_cost
        + usage.delay / np.where(usage.vehicles > 0, usage.vehicles, 1.0),
        "delay": usage.delay,
        "peak_saturation": usage.saturation,
        "peak_step": usage.peak_step,
        "peak_price": result.price.max(axis=0),
    }

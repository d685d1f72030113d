"""A demand as its prior times factors: for each class's total, origins, destinations and cells.

A cell's factor is exp(B tanh(s / B)), where s is the sum of its four variables and exp(B) the most
that it may move.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.base.columns import positions
from fastroute.base.errors import InputError
from fastroute.model.demand import Demand
from fastroute.native.arrays import Floats, Ints, offsets, sums
from fastroute.problem.game import Game
from fastroute.store.demand_export import class_demands

_OF_A_ZONE = 0.7  # the error of a zone's trips, where that of a cell or of the total is 1


class Factors:
    """The factors by which an estimation scales the cells of the demand.

    A cell is a class and an origin-destination pair with trips in the game. Other rows of demand
    stay the same.
    """

    def __init__(self, game: Game, max_factor: float) -> None:
        if game.lowered.populations.supplies.node.size > game.populations:
            raise InputError("estimate needs populations that have one origin each")
        self.game, self.bound = game, np.log(max_factor)
        self._shape = len(game.classes) or 1, game.network.nodes.size, game.network.nodes.size
        keys = np.ravel_multi_index(
            (game.vehicle_class, game.origin, game.destination), self._shape
        )
        self._keys, self.cell = np.unique(keys, return_inverse=True)  # of each population
        own, origin, destination = np.unravel_index(self._keys, self._shape)
        ends = (own * self._shape[1] + node for node in (origin, destination))
        # Each cell's total, origin and destination. The cells' own variables come last.
        self.groups = [np.unique(key, return_inverse=True)[1] for key in (own, *ends)]
        sizes = [*(int(group.max()) + 1 for group in self.groups), self._keys.size]
        self.start, self.error = offsets(sizes), np.repeat([1, _OF_A_ZONE, _OF_A_ZONE, 1], sizes)
        self.prior = sums(self.cell, game.vehicles)
        self._rows = [self._cells_of(*own) for own in enumerate(class_demands(game).values())]

    def log_factors(self, point: Floats) -> Floats:
        *shared, own = np.split(point, self.start[1:-1])
        total = own + sum(part[group] for part, group in zip(shared, self.groups, strict=True))
        return self.bound * np.tanh(total / self.bound)

    def totals(self, by_cell: Floats) -> Floats:
        """Return, for each variable, the sum of `by_cell` over the cells that it scales."""
        return np.concatenate([*(sums(group, by_cell) for group in self.groups), by_cell])

    def gradient(self, log_factors: Floats, by_population: Floats) -> Floats:
        """Return the gradient in the variables, given the one in the populations' vehicles."""
        rate = np.exp(log_factors) * (1 - (log_factors / self.bound) ** 2)
        return self.totals(rate * sums(self.cell, by_population * self.game.vehicles))

    def replacements(self, log_factors: Floats) -> dict[str, Any]:
        """Return the keywords for `Game.replace` that multiply each cell by its factor."""
        factor, demands = np.append(np.exp(log_factors), 1.0), class_demands(self.game)
        for (name, prior), cell in zip(demands.items(), self._rows, strict=True):
            demands[name] = copy.copy(prior)
            demands[name].vehicles = prior.vehicles * factor[cell]
        classes = {
            name: replace(own, demand=demands[name]) for name, own in self.game.classes.items()
        }
        return {"demand": next(iter(demands.values())), "classes": classes}

    def _cells_of(self, number: int, demand: Demand) -> Ints:
        """Return the cell of each row of this class's demand, or -1 if the game lacks its trips."""
        ends = [
            positions(self.game.network.nodes, end) for end in (demand.origin, demand.destination)
        ]
        keys = np.ravel_multi_index(
            (np.full(ends[0].size, number), *ends), self._shape, mode="clip"
        )
        return np.where(np.minimum(*ends) >= 0, positions(self._keys, keys), -1)

"""Supplies and flows as plain rows, in which they can be filtered and joined."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, owners
from fastroute.problem.populations import Supplies, merge_supplies
from fastroute.solution.flows import Flows


class Cohorts(NamedTuple):
    """Each row is some vehicles of one population, at one step and place."""

    population: Ints
    step: Ints
    place: Ints  # a vertex for supplies, and a link or turn for flows
    vehicles: Floats

    @classmethod
    def of(cls, lists: Supplies | Flows) -> "Cohorts":
        return cls._make([owners(lists.start), *lists[1:]])

    def take(self, rows: Array) -> "Cohorts":
        return Cohorts._make(column[rows] for column in self)

    def followed_by(self, *others: "Cohorts") -> "Cohorts":
        return Cohorts._make(map(np.concatenate, zip(self, *others, strict=True)))

    def as_supplies(self, populations: int) -> Supplies:
        """Return the rows as sorted supplies, in which those that coincide are added up."""
        return merge_supplies(populations, *self)[0]

    def as_flows(self, populations: int) -> Flows:
        start, step, link, vehicles = self.as_supplies(populations)
        return Flows(start, step.astype(np.uint16), link.astype(np.uint32), vehicles)

"""What keeps an estimate from flattering itself: counts held back, its changes, hopeless counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastroute.analysis.validation import GOOD_GEH, Validation, geh, r_squared
from fastroute.base.errors import InputError
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats, sums
from fastroute.readers.counts import Counts
from fastroute.solution.wording import readable
from fastroute.studies.factors import Factors


def held_back(counts: Counts, network: Network, share: float, seed: int) -> Array:
    """Return a mask of the counts on a random share of the counted roads.

    Whole roads are drawn, since the other direction or another class would give a count away.
    """
    if not share:
        return np.zeros(counts.count.size, bool)
    ends = np.sort([network.tail[counts.link], network.head[counts.link]], axis=0)
    road = ends[0].astype(np.int64) * network.nodes.size + ends[1]
    roads, site = np.unique(np.minimum.reduceat(road, counts.first[:-1]), return_inverse=True)
    if share >= 1 or roads.size < 2:
        raise InputError("hold_out must be below 1, and leave a counted road to fit")
    size = np.clip(round(share * roads.size), 1, roads.size - 1)
    return (np.random.default_rng(seed).permutation(roads.size) < size)[site]


def movement(factors: Factors, factor: Floats, length: Floats) -> dict[str, Any]:
    """Return statistics of how far the factors move the trips from the prior demand.

    They cover cells, origins, destinations, total vehicles and trip lengths. `length` is that of
    each cell's routes under the prior.
    """
    before, after = factors.prior, factors.prior * factor
    groups = {"origins": factors.groups[1], "destinations": factors.groups[2]}
    moved: dict[str, Any] = {"cells": _moved(before, after)}
    moved |= {name: _moved(sums(own, before), sums(own, after)) for name, own in groups.items()}
    for prefix, trips in (("prior_", before), ("", after)):
        mean = float(np.average(length, weights=trips))
        deviation = float(np.sqrt(np.average((length - mean) ** 2, weights=trips)))
        figures = {
            "vehicles": float(trips.sum()),
            "mean_length": mean,
            "length_deviation": deviation,
        }
        moved |= {prefix + name: value for name, value in figures.items()}
    return moved


def _moved(before: Floats, after: Floats) -> dict[str, float]:
    """Return the relative change, slope, R squared and extreme ratios of `after` to `before`.

    The slope is that of least squares through the origin.
    """
    return {
        "change": float(abs(after - before).sum() / before.sum()),
        "slope": float(before @ after / (before @ before)),
        "r_squared": r_squared(before, after),
        "least_factor": float((after / before).min()),
        "most_factor": float((after / before).max()),
    }


def hopeless(validation: Validation) -> dict[int, str]:
    """Return the reason, by row, for each count that no scaling of the demand could meet."""
    counts, lowered = validation.counts, validation.run.lowered
    reasons = dict(_against_conservation(validation))
    limit = sums(counts.owner, lowered.roads.limit[counts.link]) / lowered.pce.min()
    for row in np.flatnonzero(counts.count > limit).tolist():
        reasons[row] = f"it is above the limit of {readable(limit[row])}"
    for row in np.flatnonzero((validation.modelled == 0) & (counts.count > 0)).tolist():
        reasons[row] = "no trip's route passes it"
    return dict(sorted(reasons.items()))


def _against_conservation(validation: Validation) -> Iterator[tuple[int, str]]:
    """Yield the counts, with reasons, that disagree at a node where no trip begins or ends."""
    counts, game, network = validation.counts, validation.run.game, validation.run.network
    rows = np.flatnonzero((np.diff(counts.first) == 1) & counts.classes.all(axis=1))
    link, size = validation.first_link[rows], network.nodes.size
    counted = np.full(network.links.size, np.nan)
    counted[link] = counts.count[rows]
    is_through = np.bincount(np.append(game.origin, game.destination), minlength=size) == 0
    for one, other in ((network.head, network.tail), (network.tail, network.head)):
        whole, least = sums(one, counted, size), sums(other, np.nan_to_num(counted), size)
        clashes = is_through & (least > whole) & (geh(least, whole, counts.hours[0]) > GOOD_GEH)
        for row, node in zip(np.tile(rows, 2), np.append(one[link], other[link]), strict=True):
            if clashes[node]:
                sides = (
                    f"{readable(whole[node])} on one side, and {readable(least[node])} on the other"
                )
                yield int(row), f"the counts at node {network.nodes[node]} disagree, with {sides}"

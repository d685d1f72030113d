"""The solver's own state in a result. It may come from a file, so it is checked on the way in."""

import numpy as np

from fastroute.model.errors import InputError
from fastroute.native.arrays import Array
from fastroute.result import Prices, Result
from fastroute.solver.traffic import Traffic

_NAMES = tuple(f"multiplier_{name}" for name in Prices._fields)
_DAMAGED = "the solver's state in the run to resume does not fit its game; use it as a warm start"


def store_multipliers(traffic: Traffic) -> dict[str, Array]:
    return dict(zip(_NAMES, traffic.sparse(traffic.multiplier[traffic.watched]), strict=True))


def saved_multipliers(result: Result) -> Prices:
    size = np.size(result._state.get(_NAMES[0], ()))
    whole = np.zeros(size, np.int64)
    like = dict(zip(_NAMES, (whole, whole, np.zeros(size)), strict=True))
    prices = Prices(*matching(result, like).values())
    ends = (result.game.horizon, result.game.network.links.size, np.inf)
    if not all(((a >= 0) & (a < end)).all() for a, end in zip(prices, ends, strict=True)):
        raise InputError(_DAMAGED)
    return prices


def matching(result: Result, like: dict[str, Array]) -> dict[str, Array]:
    """The arrays of the result's state that have the names, shapes and types of those in `like`."""
    state = result._state
    for name, model in like.items():
        if name not in state or state[name].shape != model.shape or np.isnan(state[name]).any():
            raise InputError(_DAMAGED)
    return {name: state[name].astype(model.dtype) for name, model in like.items()}

"""What a run with queues needs in order to resume, beside the routes that it reports."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array
from fastroute.problem.game import Game
from fastroute.solver.earlier_runs import DAMAGED
from fastroute.solver.queues.control import Control
from fastroute.solver.queues.delays import Delays, LinkTable
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.trees import RouteTrees, are_routes, no_routes

_IN_FORMAT_3 = 5  # fields of the control
_LAST = [f"last_{name}" for name in RouteTrees._fields]


class SavedState(NamedTuple):
    """The state of a run's last round, as it was before that round's loading."""

    guess: Delays
    control: Control
    last_trees: RouteTrees | None  # that round's routes, if the run reported an earlier round's
    best_gap: float  # then the gap by which that earlier round ranked best


def round_state(guess: Delays, control: Control) -> dict[str, Array]:
    """Return the arrays that every round saves."""
    return {"watched": guess.edges, "lag": guess.lag, "control": np.array(control)}


def state_beyond_best(last_trees: RouteTrees, best_gap: float) -> dict[str, Array]:
    """Return the further arrays of a run that reports an earlier round than its last."""
    return dict(zip(_LAST, last_trees, strict=True)) | {"best_gap": np.array(best_gap)}


def operator_state(mean_prices: LinkTable, ceiling: float) -> dict[str, Array]:
    """Return the further arrays of a run with operators. `ceiling` is the most that it may cost."""
    return {"priced": mean_prices.edges, "prices": mean_prices.values, "ceiling": np.array(ceiling)}


def read_operator_state(state: dict[str, Array], guess: Delays) -> tuple[LinkTable, float]:
    """Return what `operator_state` was given, if it fits the saved delays."""
    _require(state.keys() >= {"priced", "prices", "ceiling"})
    edges, values, ceiling = state["priced"], state["prices"], state["ceiling"]
    _require(edges.dtype.kind == "i" and values.ndim == 2 and edges.shape == values.shape[:1])
    _require(np.isin(edges, guess.edges).all() and ((values >= 0) & (values < np.inf)).all())
    _require(ceiling.shape == () and ceiling >= 0)
    return LinkTable(edges, values.astype(np.float64)), float(ceiling)


def read_state(state: dict[str, Array], game: Game, loading: Loading) -> SavedState:
    """Return the saved state, if it fits. It may come from a file, and kernels trust it."""
    links = loading.links
    _require(state.keys() >= {"watched", "lag", "control"})
    edges, lag, control = state["watched"], state["lag"], state["control"]
    _require(edges.dtype.kind == "i" and edges.ndim == 1 and lag.ndim == 2)
    _require(np.isin(edges, np.flatnonzero(links.rate < np.inf)).all())
    _require(len(lag) == 1 + np.union1d(edges, links.timed).size)
    _require(6 < lag.shape[1] <= links.grid.end + 1 and ((lag >= 0) & (lag < np.inf)).all())
    _require(control.ndim == 1 and _IN_FORMAT_3 <= control.size <= len(Control._fields))
    _require((control >= 0).all())
    guess = links.no_delays(edges, lag.shape[1] - 1)
    guess.lag[:] = lag
    saved = SavedState(guess, Control(*control.tolist()), None, math.nan)
    if "best_gap" not in state:
        return saved
    _require(state.keys() >= set(_LAST) and state["best_gap"].shape == ())
    trees = RouteTrees._make(state[name] for name in _LAST)
    like = no_routes(loading.departures)
    _require(all(a.ndim == 1 and a.dtype == b.dtype for a, b in zip(trees, like, strict=True)))
    _require(are_routes(game.lowered.graph, links, loading.departures, trees))
    return saved._replace(last_trees=trees, best_gap=float(state["best_gap"]))


def _require(fits: Any) -> None:
    if not fits:
        raise InputError(DAMAGED)

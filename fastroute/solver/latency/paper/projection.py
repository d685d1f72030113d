"""The projector as users meet it: on dense points, and on SciPy's sparse rows."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.base.memory import refusing_when_out_of_memory
from fastroute.native.arrays import Floats, Ints, offsets
from fastroute.problem.game import Game, require_game
from fastroute.problem.lowered import Lowered
from fastroute.problem.lowering import require_paper_variables
from fastroute.solver.latency.paper.matrices import position
from fastroute.solver.latency.paper.projector.generation import Rows
from fastroute.solver.latency.paper.projector.projector import Point, Projector
from fastroute.solver.teams import team_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FEW = 1 / 8  # of a point's entries: if no more are positive, they show where its projection lies
# An algorithm projects on the same sets again and again.
_PROJECTORS: WeakKeyDictionary[Lowered, Projector] = WeakKeyDictionary()


def projector_of(lowered: Lowered, what: str) -> Projector:
    """Return the game's projector, or refuse the call `what` if the game can have none."""
    require_paper_variables(lowered, what, classes=True)
    if lowered not in _PROJECTORS:
        _PROJECTORS[lowered] = Projector(lowered)
    return _PROJECTORS[lowered]


@refusing_when_out_of_memory
def project(game: Game, population: int, omega: ArrayLike, *, weights: ArrayLike = 1.0) -> Floats:
    """Project a point on a population's feasible set Omega_i.

    The projection is exact. Its time follows the entries of the answer that are not 0, which after
    a gradient step are few. `PaperGame.project` takes sparse rows, of all populations at once.

    Parameters
    ----------
    game : Game
        A game in the paper's steps or in clock time, without turn rules.
    population : int
        Its position, from 0.
    omega : array_like, shape (size,)
        The point, in the order of `fr.matrices`.
    weights : float or array_like of shape (size,), default 1
        The metric, above 0. By default the projection is Euclidean.

    Returns
    -------
    ndarray, shape (size,)
        The point `y` of Omega_i with the least `sum(weights * (y - omega)**2)`.

    Raises
    ------
    InputError
        If the game is of another kind, `omega` or `weights` do not fit it, or the projection is
        dense and would not fit in memory.

    Examples
    --------
    The nearest feasible point to 0 splits the vehicles evenly over two parallel links:

    >>> network = fr.Network(["a", "a"], ["b", "b"], free_time=[1, 2], capacity=10)
    >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
    >>> fr.project(game, 0, np.zeros(fr.matrices(game).size)).round(3)
    array([0.5, 0.5, 0. , 0. , 1. , 0. , 0. , 1. ])
    """
    lowered = require_game(game, "project").lowered
    projector, population = projector_of(lowered, "project"), position(lowered, population)
    point, weights = np.asarray(omega, np.float64), np.asarray(weights, np.float64)
    if point.shape != (projector.size,):
        raise InputError(f"omega has shape {point.shape}, not ({projector.size},)")
    if not np.isfinite(point).all():
        raise InputError("omega must be finite")
    if weights.shape not in ((), point.shape) or not ((weights > 0) & (weights < np.inf)).all():
        raise InputError("weights must be above 0, and one number or one for each entry of omega")

    metric = weights / weights.min() if weights.ndim else np.empty(0)
    cost, positive = -point * metric if metric.size else -point, np.flatnonzero(point > 0)
    held = positive if positive.size <= _FEW * point.size else positive[:0]
    cost[held] = 0.0
    rows = Rows(offsets([held.size]), held.astype(np.int32), point[held], point[held])
    nearest = projector.project(dense_point(projector, population, cost, rows), metric)
    projection = np.zeros(point.size)
    projection[nearest.variable] = nearest.value
    return projection


def dense_point(projector: Projector, population: int, cost: Floats, rows: Rows) -> Point:
    """Return one population's point, with a dense `cost` of its own, which is overwritten."""
    own_class = int(projector.rules.groups["vehicle_class"][population])
    costs = projector.with_closures(cost[None], slice(own_class, own_class + 1))
    return Point(np.array([population]), rows, np.ones(1), costs)


def rows_of(matrix: "csr_array", populations: Ints) -> Rows:
    """Return some rows of a sparse matrix, with their positive entries as `before`."""
    part = matrix[populations]
    start, variable = part.indptr.astype(np.int64), part.indices.astype(np.int32)
    return Rows(start, variable, part.data, np.maximum(part.data, 0.0))


def as_matrix(rows: Rows, size: int) -> "csr_array":
    """Return the rows' values as a sparse matrix with `size` columns, without its zeros."""
    from scipy.sparse import csr_array

    arrays = rows.value, rows.variable, rows.start.astype(np.int32)
    matrix = csr_array(arrays, shape=(rows.start.size - 1, size), copy=True)
    matrix.eliminate_zeros()
    matrix.sum_duplicates()  # which also sorts them
    return matrix


def stacked(tasks: Sequence[Ints], solve: Callable[[Ints], "csr_array"]) -> "csr_array":
    """Return the rows that `solve` gives for each task on all cores, in order of population."""
    from scipy.sparse import vstack

    with team_of(None) as team:
        parts = team.map(lambda populations, _: solve(populations), tasks)
    return vstack(parts, format="csr")[np.argsort(np.concatenate(tasks))]

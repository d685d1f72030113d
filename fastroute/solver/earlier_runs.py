"""How a run to resume, or to start from, relates to the game at hand."""

from contextlib import suppress

import numpy as np

from fastroute.base.columns import positions
from fastroute.base.errors import InputError
from fastroute.native.arrays import Ints
from fastroute.problem.differences import differences
from fastroute.problem.game import Game
from fastroute.result import Result

DAMAGED = "the solver's state in the run to resume does not fit its game; use it as a warm start"


def require_same_game(earlier: Result, game: Game) -> None:
    if earlier.game.lowered is not game.lowered and (found := differences(earlier.game, game)):
        raise InputError(
            f"the run to resume is one of another game: {'; '.join(found)}. "
            "To go on with its own game, solve that; to begin from its flows, pass it as warm_start"
        )


def renumbering(earlier: Game, game: Game) -> tuple[Ints, Ints]:
    """Return the position in `game` of each link and node of `earlier`, or -1 if it is gone."""
    old, new = earlier.network, game.network
    if old is new:
        return np.arange(new.links.size), np.arange(new.nodes.size)
    link, node = positions(new.links, old.links), positions(new.nodes, old.nodes)
    kept = link >= 0
    same = (node[old.tail] == new.tail[link]) & (node[old.head] == new.head[link])
    if not kept.any() or not same[kept].all():
        which = f": link {old.links[kept & ~same][0]} joins other nodes" if kept.any() else ""
        raise InputError(f"the warm start is a run on another network{which}")
    return link, node


def can_start_from(earlier: Result, game: Game) -> bool:
    """Return whether `earlier` can be a warm start of this game."""
    times = earlier.game.options.time, game.options.time
    if len({(time.by_routes, time.keeps_bushes) for time in times}) > 1:
        return False
    with suppress(InputError):
        return earlier.game.network is game.network or bool(renumbering(earlier.game, game))
    return False

"""The link times behind a timetable, which a game may take over from an earlier run."""

from typing import Any

import numpy as np

from fastroute.base.columns import positions
from fastroute.base.errors import InputError
from fastroute.model.network import Network
from fastroute.native.arrays import Floats
from fastroute.problem.lowered import Lowered


def times_behind(earlier: Any, network: Network) -> Floats:
    """Return the times that the timetable of a result or a game gives this network's links.

    Links are matched by id. One that the earlier network lacks has its free time.
    """
    game = getattr(earlier, "game", earlier)
    if not isinstance(lowered := getattr(game, "lowered", None), Lowered):
        raise InputError('timetable must be "free", "congested" or a result; fr.read takes a file')
    if not lowered.time.has_timetable:
        raise InputError(f"timetable takes a run in slices, and not one in {lowered.time.title}")
    if lowered.link_times is None and game.options.timetable == "congested":
        raise InputError("timetable takes a finished run; this one has not made its timetable yet")
    times = lowered.link_times
    times = lowered.roads.free_time[: lowered.links] if times is None else times
    old, link = game.network, positions(game.network.links, network.links)
    node = positions(old.nodes, network.nodes)
    is_same = (old.tail[link] == node[network.tail]) & (old.head[link] == node[network.head])
    if (link < 0).all() or not is_same[link >= 0].all():
        moved = network.links[(link >= 0) & ~is_same]
        why = f"link {moved[0]} joins other nodes" if moved.size else "they have no link in common"
        raise InputError(f"timetable takes a run on this network, but {why}")
    return np.where(link < 0, network.free_time, times[link])

"""What links that fill add to a simulation: figures, tables and sentences."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.tables import whose
from fastroute.base.errors import InputError, count
from fastroute.model.network import Network
from fastroute.native.arrays import Ints, sums
from fastroute.problem.game import Game
from fastroute.problem.room import kilometres
from fastroute.solution.usage import largest
from fastroute.solution.wording import distance, rough_moment, shown, timed
from fastroute.store.csv_export import Block, records

if TYPE_CHECKING:
    from fastroute.simulation.spillback.outcome import Spillback

_LISTED = 10


def spillback_figures(run: Run) -> dict[str, Any]:
    """Return the figures of the vehicles on links that fill; nothing if the run drove none."""
    if (spill := run.spillback) is None:
        return {}
    added = spill.trip_time - spill.trip_time_with_room
    return {
        "mean_trip_time": float(spill.trip_time.mean()),
        "mean_trip_time_with_room": float(spill.trip_time_with_room.mean()),
        "full_links": spill.full_links.size,
        "forced_entries": int(spill.forced.sum()),
        "driven_vehicles": added.size,
        "spillback_delay": float(added.sum()),
        "caught_vehicles": int(spill.is_caught.sum()),
        "caught_delay": float(added[spill.is_caught].sum()),
        "caught_pairs": list(records(_caught_pairs(run, spill))),
        "spilling_queues": list(records(_spilling_queues(run, spill))),
    }


def _caught_pairs(run: Run, spill: "Spillback") -> Block:
    """Return the pairs whose caught vehicles lose most, with the means of all their vehicles."""
    nodes = run.places
    keys = spill.origin * nodes.size + run.game.destination[spill.population]
    pairs, pair, vehicles = np.unique(keys, return_inverse=True, return_counts=True)
    lost = sums(pair, (spill.trip_time - spill.trip_time_with_room) * spill.is_caught)
    rows = largest(lost, _LISTED)
    return {
        "origin": nodes[pairs[rows] // nodes.size],
        "destination": nodes[pairs[rows] % nodes.size],
        "caught_vehicles": sums(pair, 1.0 * spill.is_caught)[rows].astype(np.int64),
        "caught_delay": lost[rows],
        "mean_trip_time": (sums(pair, spill.trip_time) / vehicles)[rows],
        "mean_trip_time_with_room": (sums(pair, spill.trip_time_with_room) / vehicles)[rows],
    }


def _spilling_queues(run: Run, spill: "Spillback") -> Block:
    """Return the bottlenecks whose queues fill the most road for the longest."""
    full, size = spill.full_links, run.lowered.links
    cause, length = spill.bottleneck[full], kilometres(run.network)[full]
    first, last = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(first, cause, spill.first_full[full])
    np.maximum.at(last, cause, spill.last_full[full])
    rows = largest(sums(cause, length * (spill.last_full - spill.first_full)[full], size), _LISTED)
    backs = [_back_of_queue(run.network, spill, full[cause == row]) for row in rows]
    return {
        "link": run.network.links[rows],
        "full_links": np.bincount(cause, minlength=size)[rows],
        "full_km": sums(cause, length, size)[rows],
        "first_full": first[rows],
        "last_full": last[rows],
        "reaches": np.array([link for link, _ in backs], object),
        "standing": np.array([standing for _, standing in backs]),
    }


def _back_of_queue(network: Network, spill: "Spillback", full: Ints) -> tuple[Any, float]:
    """Return the id of the link behind these full ones on which most vehicles stand, and how many.

    It is None if the queue ends at an origin.
    """
    behind = np.flatnonzero(np.isin(network.head, network.tail[full]) & (spill.bottleneck < 0))
    blocked = spill.was_full[:, full].any(axis=1)
    standing = spill.standing[blocked][:, behind].max(axis=0, initial=0.0)
    if not standing.any():
        return None, 0.0
    return network.links[behind].tolist()[standing.argmax()], float(standing.max())


def spillback_sentences(game: Game, figures: dict[str, Any]) -> dict[str, str]:
    """Return what `spillback_figures` says, as texts under their labels."""
    trip, with_room = (timed(figures[f"mean_trip_time{end}"], game) for end in ("", "_with_room"))
    rows = {
        "Mean trip time": f"{trip}, against {with_room} for the same vehicles with room for all"
    }
    if not figures["full_links"]:
        return rows | {"Full links": "none"}
    rows["Added delay"] = shown("delay", figures["spillback_delay"], game)
    rows["Full links"] = f"{figures['full_links']:,}"
    for queue in figures["spilling_queues"][:1]:
        span = (rough_moment(queue[name], game) for name in ("first_full", "last_full"))
        rows["Worst queue"] = (
            f"that at link {queue['link']} fills {count(queue['full_links'], 'link')} of "
            f"{distance(queue['full_km'], game)}, between {' and '.join(span)}"
        )
        if queue["reaches"] is not None:
            cars = count(round(queue["standing"]), "car")
            rows["Worst queue"] += f". It reaches link {queue['reaches']}, with up to {cars} there"
    rows["Caught"] = "nobody who does not pass the bottleneck"
    if caught := figures["caught_vehicles"]:
        pair, lost = figures["caught_pairs"][0], shown("delay", figures["caught_delay"], game)
        rows["Caught"] = (
            f"{count(caught, 'vehicle')} in a queue whose bottleneck is not on their way. They "
            f"lose {lost}, most of all from {pair['origin']} to {pair['destination']}"
        )
    return rows | {"Forced entries": f"{figures['forced_entries']:,}"}


def vehicle_rows(run: Run) -> list[Block]:
    """Return the table of the vehicles that were driven on links that fill."""
    if (spill := run.spillback) is None:
        raise InputError("only a simulation with spillback has a table of vehicles")
    columns = {
        "origin": run.places[spill.origin],
        "departure": spill.departure,
        "trip_time": spill.trip_time,
        "trip_time_with_room": spill.trip_time_with_room,
        "caught": spill.is_caught.astype(np.int64),
    }
    return [whose(run, spill.population, columns, run.places)]

"""Point queues on a continuous clock, one packet at a time. It knows nothing of the package."""

import heapq
import math
from typing import NamedTuple

import numpy as np
from numba import njit

PERIOD = 60.0
# Those who pass a point together must keep their order. So a link without a queue lets in AT_ONCE
# vehicles a minute, and those who catch up on a link are HEADWAY times as far apart as before.
AT_ONCE, HEADWAY = 1e7, 1e-6
# Packets that meet wait for each other, even on a link with room. So that this cannot hold a
# slice's last vehicle up until a closure, it leaves early by so many minutes times a packet's size.
EARLY = 0.5


class Roads(NamedTuple):
    """Tables by link and epoch. Epoch k lasts from `moments[k]` to the next."""

    moments: np.ndarray
    rate: np.ndarray
    free_time: np.ndarray
    toll: np.ndarray
    length: np.ndarray  # by link
    penalty: np.ndarray  # by two links in a row


def make_roads(links, turns, changes):
    """Links count from 1. A change holds for whoever is let in during its span."""
    moments = sorted({0.0, *(change[end] for change in changes for end in ("start", "end"))})
    rate, free_time, toll = np.ones((3, len(links) + 1, len(moments)))
    for link, values in links.items():
        for epoch, time in enumerate(moments):
            now = {"closed": 0} | values
            for change in changes:
                if change["link"] == link and change["start"] <= time < change["end"]:
                    now |= change
            congests = now["b"] and now["free_time"]
            room = now["capacity"] - now["background"] if congests else math.inf
            most = 0.0 if now["closed"] else min(room / PERIOD, now["limit"] / PERIOD, AT_ONCE)
            rate[link, epoch], free_time[link, epoch] = most, now["free_time"]
            toll[link, epoch] = now["toll"]
    length = np.array([0.0, *(values["length"] for values in links.values())])
    penalty = np.zeros((len(links) + 1,) * 2)
    for pair, time in turns.items():
        penalty[pair] = time
    return Roads(np.array([*moments, math.inf]), rate, free_time, toll, length, penalty)


@njit
def _served(roads, link, time, size):
    """When so many car equivalents, served from this time on, are through."""
    for epoch in range(np.searchsorted(roads.moments, time, "right") - 1, roads.moments.size - 1):
        rate, end = roads.rate[link, epoch], roads.moments[epoch + 1]
        if rate and time + size / rate <= end:
            return time + size / rate
        size, time = size - rate * (end - time), end
    raise AssertionError


@njit
def _drive_link(roads, link, enters, length_weight, toll_weight):
    """When a vehicle is at the link's end, and what it has paid. Nobody overtakes."""
    now = np.searchsorted(roads.moments, enters, "right") - 1
    leaves = enters + roads.free_time[link, now]
    for epoch in range(now):
        end = roads.moments[epoch + 1]
        leaves = max(leaves, end + roads.free_time[link, epoch] + HEADWAY * (enters - end))
    return leaves, length_weight * roads.length[link] + toll_weight * roads.toll[link, now]


@njit
def _drive(roads, paths, weights, route, leaves, size):
    """Return each packet's cost, and for each arrival at a link, in the order of time: the link,
    the packet, when it arrives, and when it is let in."""
    events = [(leaves[packet], packet, 0) for packet in range(route.size)]
    heapq.heapify(events)
    busy_until, cost, passes = np.zeros(roads.length.size), -leaves, []
    while events:
        time, packet, leg = heapq.heappop(events)
        link, following = paths[route[packet], leg], paths[route[packet], leg + 1]
        pce, length_weight, toll_weight = weights[route[packet]]
        enters = _served(roads, link, max(time, busy_until[link]), 0.0)
        busy_until[link] = _served(roads, link, enters, pce * size[packet])
        passes.append((float(link), float(packet), time, enters))
        time, money = _drive_link(roads, link, enters, length_weight, toll_weight)
        cost[packet] += money
        if following:
            heapq.heappush(events, (time + roads.penalty[link, following], packet, leg + 1))
        else:
            cost[packet] += time
    return cost, np.array(passes)


class Traffic:
    """Routes as driven. A route is (class, first departure, last departure, vehicles, links).

    A packet has at most `size` vehicles. `costs` has each route's mean.
    """

    def __init__(self, roads, routes, size):
        self.roads, self.routes, self.size = roads, routes, size
        kinds, first, last, vehicles, links = zip(*routes, strict=True)
        count = np.maximum(np.ceil(np.array(vehicles) / size), 20).astype(int)
        route = np.repeat(np.arange(count.size), count)
        rank = np.arange(route.size) - np.repeat(count.cumsum() - count, count)
        # Routes are staggered, so that their packets do not come in clumps.
        place = (rank + (0.5 + 0.618034 * route) % 1) / count[route]
        leaves = np.take(first, route) + place * np.subtract(last, first)[route]
        paths = np.array([[*way, *[0] * (len(roads.length) + 9 - len(way))] for way in links])
        names = ("pce", "length_weight", "toll_weight")
        weights = np.array([[kind[name] for name in names] for kind in kinds], float)
        self._size = (vehicles / count)[route]
        cost, passes = _drive(roads, paths, weights, route, leaves, self._size)
        self.costs = np.bincount(route, cost) / count
        self._passes = [passes[passes[:, 0] == link].T.copy() for link in range(len(roads.length))]

    def loads(self, slice_length):
        """The vehicles that are let in, by (link, slice)."""
        loads = {}
        for link, (_, packet, _, enters) in enumerate(self._passes):
            slices = np.bincount(
                (enters // slice_length).astype(int), self._size[packet.astype(int)]
            )
            loads |= {(link, step): vehicles for step, vehicles in enumerate(slices) if vehicles}
        return loads

    def probe(self, kind, links, leaves):
        """What one more vehicle, of no size, would pay. It enters with the packet ahead of it."""
        time, paid, weights = leaves, 0.0, (1.0 * kind["length_weight"], 1.0 * kind["toll_weight"])
        for before, link in zip([0, *links], links, strict=False):
            time += self.roads.penalty[before, link]
            _, _, arrivals, let_in = self._passes[link]
            if ahead := arrivals.searchsorted(time, "right"):
                time = max(time, let_in[ahead - 1])
            enters = _served(self.roads, link, time, 0.0)
            time, money = _drive_link(self.roads, link, enters, *weights)
            paid += money
        return time - leaves + paid

    def relative_gap(self, ends, place, is_operated):
        """For the single drivers at this place in each slice. `ends` has each link's two nodes."""
        least, spent, excess = {}, 0.0, 0.0
        for kind, first, last, vehicles, links in self.routes:
            leaves = first + place * (last - first) - EARLY * self.size
            if is_operated(kind):
                spent += vehicles * self.probe(kind, links, leaves)
                continue
            origin, destination = ends[links[0]][0], ends[links[-1]][1]
            if (trip := (id(kind), first, origin, destination)) not in least:
                ways = all_routes(ends, self.roads.penalty, kind, origin, destination)
                least[trip] = min(self.probe(kind, way, leaves) for way in ways)
            cost = self.probe(kind, links, leaves)
            spent, excess = spent + vehicles * cost, excess + vehicles * max(cost - least[trip], 0)
        return excess / (spent or 1.0)


def all_routes(ends, penalty, kind, origin, destination, so_far=()):
    """Those that take no link twice, and no node more often than a turn's rule may force."""
    if origin == destination:
        yield list(so_far)
        return
    for link, (tail, head) in ends.items():
        is_open = link not in so_far and link not in kind["closed_links"]
        returns = any(ends[earlier][0] == head for earlier in so_far)
        banned = bool(so_far) and penalty[so_far[-1], link] == math.inf
        if tail == origin and is_open and not banned and (penalty.any() or not returns):
            yield from all_routes(ends, penalty, kind, head, destination, (*so_far, link))

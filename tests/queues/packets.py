"""Point queues, one small packet at a time. It knows nothing of the package."""

import heapq
import math
from bisect import bisect_right
from collections import defaultdict

PERIOD = 60.0


class Road:
    """`spans` are (start, end, {name: value}), and hold for whoever is let in then."""

    def __init__(self, tail, head, spans=(), **values):
        self.tail, self.head, self.spans, self.values = tail, head, spans, values
        self.arrivals, self.busy_until = [], []

    def value(self, name, time):
        own = [new[name] for start, end, new in self.spans if start <= time < end and name in new]
        return own[-1] if own else self.values[name]

    def rate(self, time):
        if self.value("closed", time):
            return 0.0
        room = self.value("capacity", time) - self.values["background"]
        return min(room if self.values["b"] else math.inf, self.value("limit", time)) / PERIOD

    def served(self, time, size):
        """When so many car equivalents, served from this time on, are through."""
        for change in sorted({t for span in self.spans for t in span[:2] if t > time} | {math.inf}):
            rate = self.rate(time)
            if rate and time + size / rate <= change:
                return time + size / rate
            size, time = size - rate * (change - time), change
        raise AssertionError

    def let_in(self, time):
        """When a vehicle of no size would be, after all that have arrived by this time."""
        before = bisect_right(self.arrivals, time)
        return self.served(max(time, self.busy_until[before - 1]) if before else time, 0.0)

    def join(self, time, size):
        enters = self.let_in(time)
        self.arrivals.append(time)
        self.busy_until.append(self.served(enters, size))
        return enters

    def leaves(self, enters):
        """Nobody overtakes where the road has just become faster."""
        moments = [enters, *(t - 1e-9 for span in self.spans for t in span[:2] if 0 < t <= enters)]
        return max(t + self.value("free_time", t) for t in moments)

    def money(self, kind, enters):
        return kind["length_weight"] * self.values["length"] + kind["toll_weight"] * self.value(
            "toll", enters
        )


def drive(roads, turns, routes, slice_length, size):
    """Each route's mean cost, and by (link, slice) the vehicles let in.

    A route is (class, departure slice, vehicles, links), and a packet has at most `size` vehicles.
    """
    events, costs, loads = [], [0.0] * len(routes), defaultdict(float)
    for number, (_, step, vehicles, _) in enumerate(routes):
        count = max(math.ceil(vehicles / size), 20)
        for packet in range(count):
            # Routes are staggered, so that their packets do not come in clumps.
            leaves = (step + (packet + (0.5 + 0.618034 * number) % 1) / count) * slice_length
            events.append((leaves, number, 0, -leaves, count))
    heapq.heapify(events)
    while events:
        time, number, leg, paid, count = heapq.heappop(events)
        kind, _, vehicles, links = routes[number]
        road = roads[links[leg]]
        enters = road.join(time, kind["pce"] * vehicles / count)
        loads[links[leg], int(enters // slice_length)] += vehicles / count
        time, paid = road.leaves(enters), paid + road.money(kind, enters)
        if leg + 1 == len(links):
            costs[number] += (time + paid) / count
        else:
            time += turns.get((links[leg], links[leg + 1]), 0.0)
            heapq.heappush(events, (time, number, leg + 1, paid, count))
    return costs, loads


def probe(roads, turns, kind, links, leaves):
    """What one more vehicle would pay on these links."""
    time, paid = leaves, 0.0
    for before, link in zip([None, *links], links, strict=False):
        enters = roads[link].let_in(time + turns.get((before, link), 0.0))
        time, paid = roads[link].leaves(enters), paid + roads[link].money(kind, enters)
    return time - leaves + paid


def all_routes(roads, turns, kind, origin, destination, zones=(), so_far=()):
    """Those that take no link twice, and no node more often than a banned turn may force."""
    if origin == destination:
        yield list(so_far)
        return
    if so_far and origin in zones:
        return
    for link, road in roads.items():
        is_open = link not in so_far and link not in kind["closed_links"]
        returns = any(roads[earlier].tail == road.head for earlier in so_far)
        banned = bool(so_far) and turns.get((so_far[-1], link)) == math.inf
        if road.tail == origin and is_open and not banned and (turns or not returns):
            yield from all_routes(
                roads, turns, kind, road.head, destination, zones, (*so_far, link)
            )


def relative_gap(roads, turns, routes, slice_length, place, zones=()):
    """For the vehicle at this place in each slice, once the routes have been driven."""
    least, spent, excess = {}, 0.0, 0.0
    for kind, step, vehicles, links in routes:
        leaves, ends = (
            (step + place) * slice_length - 1e-7,
            (roads[links[0]].tail, roads[links[-1]].head),
        )
        if (trip := (id(kind), step, ends)) not in least:
            ways = all_routes(roads, turns, kind, *ends, zones)
            least[trip] = min(probe(roads, turns, kind, way, leaves) for way in ways)
        cost = probe(roads, turns, kind, links, leaves)
        spent, excess = spent + vehicles * cost, excess + vehicles * (cost - least[trip])
    return excess / spent

"""Random games with queues, drawn in plain terms that the packets can read too."""

import math
import random

import numpy as np

import fastroute as fr

from . import packets
from .trial import Outcome

HOUR = {"queues": True, "slice_length": 5, "period": 60}


TRUE_GAP = 1e-2  # the most that packets may find for the last vehicles of a run that is solved


def span(link, start, end=None, **values):
    return {"link": link, "start": start, "end": end, **values}


class Drawn:
    """A ring with chords, on which options are drawn in combination."""

    def __init__(self, seed, *, sharp=False, operators=False):
        draw = random.Random(seed)
        nodes = draw.randint(3, 6)
        ends = [(n, (n + 1) % nodes) for n in range(nodes)]
        ends += [tuple(draw.sample(range(nodes), 2)) for _ in range(draw.randint(2, 6))]
        self.links = {
            link: {
                "tail": tail,
                "head": head,
                "free_time": round(draw.uniform(0.5, 9), 2),
                "capacity": draw.randint(300, 1200),
                "b": draw.choice([0.15] * 7 + [0]),
                "background": draw.choice([0] * 4 + [100]),
                "limit": draw.choice([math.inf] * 6 + [400]),
                "length": round(draw.uniform(0, 8), 1),
                "toll": draw.choice([0, 0, 2.5]),
            }
            for link, (tail, head) in enumerate(ends, 1)
        }
        chords = list(self.links)[nodes:]
        self.trips = [
            (*draw.sample(range(nodes), 2), draw.randint(50, 900))
            for _ in range(draw.randint(1, 5))
        ]
        self.options = HOUR | {"slice_length": draw.choice([3, 5, 5, 10])}
        self.options["profile"] = draw.choice([None, [1, 2, 3, 3, 2, 1], [2, 0, 1]])
        self.options |= {
            name: draw.choice([0, 0, 0.6]) for name in ("length_weight", "toll_weight")
        }
        usual = {"pce": 1, "closed_links": []} | {
            k: self.options[k] for k in ("length_weight", "toll_weight")
        }
        self.kinds = {"": usual}
        if draw.random() < 0.4:
            lorries = {
                "pce": 2.5,
                "length_weight": 1.0,
                "closed_links": chords[:1],
                "demand_scale": 0.15,
            }
            self.kinds = {"cars": usual, "lorries": usual | lorries}
        self.turns = {
            (into, out): draw.choice([1.3, math.inf if into in chords else 0.4])
            for into, one in self.links.items()
            for out, other in self.links.items()
            if one["head"] == other["tail"] and seed % 3 == 0 and draw.random() < 0.25
        }
        self.changes = []
        for link in draw.sample(list(self.links), draw.choice([0, 1, 1, 2])):
            start = 7.5 * draw.randint(1, 5)  # which every grid has
            what = [{"capacity": 250}, {"limit": 200}, {"free_time": 10}, {"closed": 1}]
            self.changes.append(
                span(link, start, start + 7.5 * draw.randint(1, 3), **draw.choice(what))
            )
        if sharp:
            self._sharpen(draw, nodes)
        if operators:
            self._hand_over(draw)

    def _hand_over(self, draw):
        """Give all vehicles to a planner, or some to operators."""
        if draw.random() < 0.3:
            self.options["system_optimum"] = True
            return
        usual = self.kinds.pop("", None) or self.kinds.pop("cars")
        if "lorries" in self.kinds:
            self.kinds["lorries"]["operator"] = draw.random() < 0.5
        alone, *shares = draw.choice(
            [(0.7, 0.3), (0.4, 0.6), (0.3, 0.4, 0.3), (0, 0.5, 0.5), (0, 1)]
        )
        self.kinds |= {"cars": usual | {"demand_scale": alone}} if alone else {}
        for number, share in enumerate(shares):
            firm = {"demand_scale": share, "operator": draw.choice([True, True, 3])}
            self.kinds[f"firm{number}"] = usual | firm

    def _sharpen(self, draw, nodes):
        """Add what a grid resolves badly: connectors, very short links, and changes at any time."""
        for link in self.links.values():
            if draw.random() < 0.25:
                link["free_time"] = draw.choice([0.003, 0.02, 0.1])
            if draw.random() < 0.1:
                link["capacity"] = draw.choice([5000, 100_000])
        if draw.random() < 0.15:
            for link in self.links.values():
                link["free_time"], link["length"] = link["free_time"] / 20, link["length"] / 20
        connectors = []
        for number, (origin, destination, vehicles) in enumerate(self.trips):
            if draw.random() < 0.5:
                self.trips[number] = (nodes + number, destination, vehicles)
                for head in {origin, draw.randrange(nodes)}:
                    plain = {"capacity": 1000, "b": 0, "background": 0, "limit": math.inf}
                    time = {"free_time": draw.choice([0, 0.4, 1.7]), "length": 0, "toll": 0}
                    connectors.append(len(self.links) + 1)
                    self.links[connectors[-1]] = (
                        {"tail": nodes + number, "head": head} | plain | time
                    )
        unchanged = self.links.keys() - {change["link"] for change in self.changes}
        links = draw.sample(sorted(unchanged), 1) + draw.sample(connectors, len(connectors))
        for link in list(dict.fromkeys(links))[: draw.choice([0, 1, 2, 2])]:
            start, lasts = (
                draw.choice([5 * draw.randint(1, 6), draw.uniform(1, 30)]) for _ in "ab"
            )
            what = [{"closed": 1}, {"closed": 1}, {"limit": 150}, {"toll": 8}, {"free_time": 6}]
            self.changes.append(span(link, start, start + lasts, **draw.choice(what)))
        self.options["slice_length"] = draw.choice([3, 5, 5, 10, 15, 25])

    def game(self):
        columns = {name: [own[name] for own in self.links.values()] for name in self.links[1]}
        network = fr.Network(columns.pop("tail"), columns.pop("head"), **columns)
        turns = [
            {"from_link": a, "to_link": b, "penalty": cost} for (a, b), cost in self.turns.items()
        ]
        classes = None if "" in self.kinds else self.kinds
        rules = {"classes": classes, "turns": turns or None, "changes": self.changes or None}
        return fr.Game(network, fr.Demand(*np.transpose(self.trips)), **rules, **self.options)

    def routes(self, table):
        """The rows of an exported table of routes, as the packets take them."""
        length, routes = self.options["slice_length"], []
        for row in table.to_dict("records"):
            first = row["departure_step"] * length
            leaves = first, min(first + length, packets.PERIOD)
            routes.append(
                (self.kinds[row.get("class", "")], *leaves, row["vehicles"], row["links"])
            )
        return routes

    @property
    def roads(self):
        return packets.make_roads(self.links, self.turns, self.changes)

    def drive(self, table, size):
        """The routes of an exported table, as packets of at most `size` vehicles drive them."""
        return packets.Traffic(self.roads, self.routes(table), size)

    @property
    def ends(self):
        return {link: (values["tail"], values["head"]) for link, values in self.links.items()}

    def is_operated(self, kind):
        return bool(kind.get("operator") or self.options.get("system_optimum"))

    def packet_gap(self, traffic, place):
        return traffic.relative_gap(self.ends, place, self.is_operated)

    def nearby_gain(self, table, player, step=0.1, size=0.2):
        """What the owner of these kinds saves by a greedy search, in which packets judge each move.

        In turn, `step` of each of its trips' vehicles in a slice try every other route.
        """
        roads, routes = self.roads, self.routes(table)

        def cost(routes):
            routes = [route for route in routes if route[3] > 0]
            paid = packets.Traffic(roads, routes, size).costs * [route[3] for route in routes]
            return paid[[any(route[0] is kind for kind in player) for route in routes]].sum()

        def trip_of(route):
            return id(route[0]), route[1], self.ends[route[4][0]][0], self.ends[route[4][-1]][1]

        first = least = cost(routes)
        trips = {trip_of(r): r for r in routes if any(r[0] is kind for kind in player)}
        for trip, (kind, start, end, _, _) in trips.items():
            moved = step * sum(route[3] for route in routes if trip_of(route) == trip)
            fewer = [(*r[:3], r[3] * (1 - step * (trip_of(r) == trip)), r[4]) for r in routes]
            for way in packets.all_routes(self.ends, roads.penalty, kind, *trip[2:]):
                if (paid := cost(tried := [*fewer, (kind, start, end, moved, way)])) < least:
                    least, routes = paid, tried
        return first - least


def run_trial(seed, operators=False):
    """Solve a sharp game, and let packets judge the answer."""
    drawn, faults = Drawn(seed, sharp=True, operators=operators), []
    result = fr.solve(drawn.game(), threads=1)
    faults += [f"verify: {problem}" for problem in fr.verify(result, threads=1).problems]
    if result.status == "solved":
        table = fr.views(result).routes()
        gap = drawn.packet_gap(drawn.drive(table, 0.1), 1.0)
        if gap > TRUE_GAP / 2:  # large packets blur short trips
            gap = drawn.packet_gap(drawn.drive(table, 0.004), 1.0)
        is_wrong = gap > TRUE_GAP + operators * result.relative_gap
        faults += [f"wrongly solved: packets find a gap of {gap:.1e}"] if is_wrong else []
    return Outcome(str(result.status), faults, result.iterations)

"""Games with queues: by hand, and drawn at random in plain terms that the packets can read too."""

import math
import random

import numpy as np

import fastroute as fr
from tests.queues import packets

HOUR = {"queues": True, "slice_length": 5, "period": 60}
PEAK = HOUR | {"profile": [1, 2, 3, 3, 2, 1]}


def two_roads(vehicles=1500, **keywords):
    network = fr.Network([1, 1], [2, 2], [10, 20], 1000)
    return fr.Game(network, fr.Demand(1, 2, vehicles), **HOUR | keywords)


def span(link, start, end=None, **values):
    return {"link": link, "start": start, "end": end, **values}


def city(size=6, **keywords):
    return fr.Game(*fr.generate_city(size, steady=True, load=1.2, seed=1), **PEAK | keywords)


class Drawn:
    """A ring with chords, on which options are drawn in combination."""

    def __init__(self, seed, *, closures=True):
        draw, self.zones = random.Random(seed), ()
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
            what = [{"capacity": 250}, {"limit": 200}, {"free_time": 10}] + [
                {"closed": 1}
            ] * closures
            self.changes.append(
                span(link, start, start + 7.5 * draw.randint(1, 3), **draw.choice(what))
            )

    def game(self):
        columns = {name: [own[name] for own in self.links.values()] for name in self.links[1]}
        network = fr.Network(columns.pop("tail"), columns.pop("head"), **columns)
        turns = [
            {"from_link": a, "to_link": b, "penalty": cost} for (a, b), cost in self.turns.items()
        ]
        classes = None if "" in self.kinds else self.kinds
        rules = {"classes": classes, "turns": turns or None, "changes": self.changes or None}
        return fr.Game(network, fr.Demand(*np.transpose(self.trips)), **rules, **self.options)

    def roads(self):
        def spans(link):
            return [(own["start"], own["end"], own) for own in self.changes if own["link"] == link]

        return {
            link: packets.Road(**own, closed=0, spans=spans(link))
            for link, own in self.links.items()
        }

    def routes(self, table):
        """From the exported table."""
        rows = table.to_dict("records")
        return [
            (self.kinds[r.get("class", "")], r["departure_step"], r["vehicles"], r["links"])
            for r in rows
        ]

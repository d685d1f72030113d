"""Games as plain data, with every option drawn in combination.

Each feature draws from a stream of its own, so leaving one out keeps most of a seed's game.
"""

import itertools
import math
import zlib

import numpy as np

from .audit import MOST_MOVES, all_can_arrive, rough_tightness, tightness
from .rules import Rules, distances

MODELS = ("steps", "clock", "steady", "slices")
# How often a game has each feature, where its time model allows it.
CHANCES = {
    "zones": 0.4,
    "parallel": 0.4,
    "loops": 0.3,
    "free": 0.3,  # links and cycles that take no time
    "ties": 0.2,
    "background": 0.3,
    "weights": 0.3,
    "delays": 0.25,
    "origins": 0.3,
    "departures": 0.5,
    "tiny": 0.05,  # one population far smaller than the rest
    "scaled": 0.2,
    "wardrop": 0.3,
    "fleets": 0.2,
    "optimum": 0.15,
    "epsilon": 0.4,
    "waiting": 0.35,
    "horizon": 0.6,
    "classes": 0.3,
    "operators": 0.4,  # of the games with classes
    "turns": 0.25,
    "changes": 0.25,
    "spans": 0.6,  # of the games with changes
    "local": 0.25,
    "rewards": 0.1,  # of the games with local costs
    "limits": 0.4,
    "tight": 0.5,  # limits within 10% of infeasible
    "stranded": 0.04,  # the game is kept even if someone has no route
    "warm": 0.25,
    "resume": 0.3,
    "file": 0.15,
}
# Only trials draw these. Other tests borrow the games, and need them small.
TRIAL_CHANCES = {"large": 0.08, "iforb": 0.2}
ON_REQUEST = ("textbook",)  # never drawn
FEATURES = (*MODELS, *CHANCES, *TRIAL_CHANCES)
REACH = 16  # the most steps between the ends of a large game's walks


def stream(seed, *names):
    return np.random.default_rng([seed, zlib.crc32(repr(names).encode())])


def draw_features(seed, always=(), never=()):
    rng = stream(seed)
    models = [m for m in MODELS if m in always] or [m for m in MODELS if m not in never]
    chosen = {models[int(rng.random() * len(models))]}
    chosen |= {name for name, chance in CHANCES.items() if rng.random() < chance}
    chosen = chosen - {"tight"} | ({"tight"} if seed % 2 else set())  # exactly half
    return (chosen | set(always) - set(MODELS)) - set(never)


def trial_features(seed, always=(), never=()):
    if "textbook" in always:
        never = [*never, "steady", "slices", "classes", "turns", "large"]
    more = [name for name, chance in TRIAL_CHANCES.items() if stream(seed, name).random() < chance]
    return draw_features(seed, [*always, *more], never)


def draw_game(seed, features):
    """The arguments of a game, as plain data."""
    for attempt in itertools.count():
        draft = (_City if "large" in features else _Draft)(seed, attempt, features)
        spec, rules = draft.spec, Rules(draft.spec, draft.long_enough if draft.walks else None)
        if "stranded" in features and "tight" not in features:
            return spec
        if all_can_arrive(rules) and ("tight" not in features or _tighten(seed, spec, rules)):
            return spec


def _tighten(seed, spec, rules):
    """Scale the limits to within 10% of those that only just fit, on either side."""
    exact = len(rules.node) <= 8 or rules.moves.size <= MOST_MOVES
    least, rng = (tightness if exact else rough_tightness)(rules), stream(seed, "margin")
    if not 1e-4 < least < math.inf:
        return False
    factor = least * (1 + rng.uniform(0.001, 0.1) * rng.choice([1, 1, 1, -1]))
    spec["network"]["limit"] = [limit * factor for limit in spec["network"]["limit"]]
    for holder, key in [(spec["options"], "limit_ratio")] + [
        (change, "limit") for change in spec.get("changes", ())
    ]:
        if key in holder:
            holder[key] *= factor
    return True


def _plain(value):
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class _Draft:
    long_enough = 12  # steps, where the options leave the horizon open
    spare_steps = (0, 1, 2, 4)
    more = 1  # times as many odd links and changes

    def __init__(self, seed, attempt, features):
        self.key, self.features = (seed, attempt), features
        self.walks = bool({"steps", "clock"} & features)
        self.network, self.options = {}, {}
        self.spec = {"network": self.network, "options": self.options}
        self._roads()
        self._costs()
        self._time()
        self.spec["demand"] = self._demand("demand")
        self._behaviour()
        for part in (self._classes, self._turns, self._changes, self._limits):
            part()
        if self.walks and {"horizon", "tight", "local"} & features:
            self._horizon()
        self._local_cost()
        self.spec = _plain(self.spec)

    def _rng(self, name):
        return stream(*self.key, name)

    def _with(self, feature):
        """The feature's own random numbers, or None if the game lacks it."""
        return self._rng(feature) if feature in self.features else None

    def _roads(self):
        """A ring with chords, and two nodes beside it that may be zones."""
        rng = self._rng("roads")
        ring = rng.integers(2, 7)
        self.nodes, self.unit = ring + 2, 10.0 ** rng.integers(-2, 4)
        ends = [(a, (a + 1) % ring) for a in range(ring)]
        for outer in (ring, ring + 1):
            ends += [(outer, rng.integers(ring)), (rng.integers(ring), outer)]
        ends += [rng.choice(self.nodes, 2, replace=False) for _ in range(rng.integers(1, 12))]
        ends = list(dict.fromkeys(map(tuple, ends)))
        self.names = rng.permutation(self.nodes) + 1
        ends += self._odd_links(ends)
        self.free = []
        if more := self._with("free"):
            cycle = more.choice(self.nodes, more.integers(2, 4), replace=False)
            self.free = list(range(len(ends), len(ends) + cycle.size))
            ends += zip(cycle, np.roll(cycle, 1), strict=True)
            self.free += np.flatnonzero(more.random(len(ends)) < 0.15).tolist()
        self._name(ends, rng)
        if more := self._with("zones"):
            self.network["zones"] = self.names[ring : ring + more.integers(1, 3)]

    def _odd_links(self, ends):
        odd = []
        if rng := self._with("parallel"):
            odd += [ends[e] for e in rng.integers(len(ends), size=rng.integers(1, 4) * self.more)]
        if rng := self._with("loops"):
            odd += [(a, a) for a in rng.integers(self.nodes, size=rng.integers(1, 3) * self.more)]
        return odd

    def _name(self, ends, rng):
        self.tail, self.head = np.array(ends).T
        self.size = len(ends)
        self.links = rng.permutation(self.size) + 101
        self.network |= {"from_node": self.names[self.tail], "to_node": self.names[self.head]}
        self.network |= {"nodes": self.names, "link": self.links}

    def _costs(self):
        rng, size, network = self._rng("costs"), self.size, self.network
        digits = 0 if "ties" in self.features else 3
        network["free_time"] = rng.uniform(0.51, 3, size).round(digits)
        network["free_time"][self.free] = 0
        network["capacity"] = rng.uniform(0.51, 3, size).round(digits) * self.unit
        network["b"] = rng.uniform(0.05, 1, size).round(digits) * (rng.random(size) > 0.1)
        network["power"] = rng.choice([0, 1, 1, 1.5, 2, 4, 4, 6.3], size)
        if rng := self._with("background"):
            network["background"] = rng.uniform(0, 1, size).round(2) * self.unit
        if {"weights", "classes", "changes"} & self.features:
            rng = self._rng("lengths")
            network["length"] = (network["free_time"] * rng.uniform(0.5, 2, size)).round(2)
            network["toll"] = rng.choice([0, 0, 0, 1, 9], size)
        if rng := self._with("weights"):
            self.options |= {"length_weight": rng.choice([0, 0.3]), "toll_weight": 0.5}
        if rng := self._with("delays"):
            # A user's own function, which no file can hold.
            names = ["bpr", "conical", "akcelik", "bpr" if "file" in self.features else "cubic"]
            delay = network["delay"] = rng.choice(names, size)
            kinds = [delay == "conical", delay == "akcelik"]
            steep, long, bend = rng.uniform([2, 0.2, 0.01], [8, 3, 1], (size, 3)).round(2).T
            network["alpha"] = np.select(kinds, [steep, long], np.nan)
            network["beta"] = np.select(kinds, [rng.choice([np.nan, 1.2]), bend], np.nan)

    def _time(self):
        rng, options = self._rng("time"), self.options
        self.tick, self.departures = 1.0, 1
        if "steady" in self.features:
            options["steady"] = True
        elif "steps" not in self.features:
            self.tick, steps = rng.choice([0.8, 1, 1.5, 2.5]), rng.choice([1, 2, 2.5, 3])
            self.departures = math.ceil(steps)
            options["step_length" if self.walks else "slice_length"] = self.tick
            options["period"] = self.tick * steps
        if self.walks and (rng := self._with("epsilon")):
            options["epsilon"] = rng.choice([0.05, 0.3, 0.5, 0.9, 1, 1])
        if self.walks and self._with("waiting"):
            options["wait"] = "anywhere"

    def _demand(self, name):
        rng = self._rng(name)
        rows = rng.integers(1, 7)
        goal, label = rng.integers(self.nodes, size=rows), rng.integers(1 + rows // 2, size=rows)
        demand = {}
        if "origins" in self.features:
            goal, demand["population"] = goal[label], label
        demand["origin"] = self.names[(goal + rng.integers(1, self.nodes, rows)) % self.nodes]
        demand["destination"] = self.names[goal]
        return demand | self._vehicles(rng, rows, self.unit)

    def _vehicles(self, rng, rows, unit):
        demand = {"vehicles": rng.uniform(0.1, 3, rows).round(2) * unit}
        departure = rng.integers(2 * self.departures, size=rows) * self.tick / 2
        if "period" in self.options and "departures" in self.features:
            demand["departure"] = departure
        if rows > 1 and (rng := self._with("tiny")):
            demand["vehicles"][0] *= 10.0 ** -rng.integers(3, 9)
        return demand

    def _behaviour(self):
        if self._with("optimum"):
            self.options["system_optimum"] = True
        elif self._with("wardrop"):
            self.options["fleet_size"] = 0
        elif rng := self._with("fleets"):
            self.options["fleet_size"] = rng.choice([0.05, 0.5, 1]) * self.unit
        if rng := self._with("scaled"):
            self.options["demand_scale"] = rng.choice([0.3, 2])
            if "delays" not in self.features and rng.random() < 0.5:
                self.options["power"] = rng.choice([1, 3])

    def _classes(self):
        if not (rng := self._with("classes")):
            return
        self.network["uses"] = rng.choice(["", "", "", "", "car", "car,truck", "bus"], self.size)
        self.spec["classes"] = {}
        for name in ("first", "second", "third")[: rng.integers(1, 4)]:
            keys = {
                "demand": self._demand(name),
                "demand_scale": rng.choice([0.2, 0.5]),
                "pce": rng.choice([0.5, 2, 2.5]),
                "length_weight": rng.choice([0, 0.5]),
                "toll_weight": rng.choice([0, 1]),
                "closed_links": rng.choice(self.links, rng.integers(1, 3), replace=False),
                "uses": rng.choice(["car", "truck"]),
                "fleet_size": rng.choice([0, 0.5 * self.unit]),
            }
            keys = {key: value for key, value in keys.items() if rng.random() < 0.4}
            operator = rng.random() < 0.6 and "operators" in self.features
            if operator or "system_optimum" in self.options:
                keys.pop("fleet_size", None)
            if operator and "system_optimum" not in self.options:
                keys["operator"] = 3 if len(keys) % 3 == 2 else True
            self.spec["classes"][name] = keys

    def _turns(self):
        if rng := self._with("turns"):
            pairs = np.argwhere(self.head[:, None] == self.tail)
            before, after = self.links[rng.permutation(pairs)[: rng.integers(1, 12)].T]
            penalty = rng.choice([np.inf, np.inf, 0, 0.3, 2], before.size)
            self.spec["turns"] = {"from_link": before, "to_link": after, "penalty": penalty}

    def _changes(self):
        if not (rng := self._with("changes")):
            return
        self.spec["changes"] = []
        for link in rng.choice(self.links, rng.integers(1, 4) * self.more, replace=False):
            spans = [{}]
            if "spans" in self.features and "steady" not in self.features and rng.random() < 0.8:
                first, second, third = np.cumsum(rng.integers([0, 1, 1], 3)) * self.tick
                both = [{"start": first, "end": second}, {"start": second, "end": third}]
                spans = [both, both[:1], [{"start": second}], [{"end": second}]][rng.integers(4)]
            for span in spans:
                values = {
                    "closed": True,
                    "capacity": rng.choice([0.3, 5]) * self.unit,
                    "free_time": rng.choice([0.1, 1.1, 4.1]),
                    "toll": rng.choice([0, 4]),
                    "limit": rng.choice([0.5, 2]) * self.unit,
                }
                keys = rng.choice(list(values), rng.integers(1, 3), replace=False).tolist()
                self.spec["changes"].append({"link": link, **span, **{k: values[k] for k in keys}})

    def _limits(self):
        if {"limits", "tight"} & self.features:
            rng = self._rng("limits")
            limited = rng.random(self.size) < rng.choice([0.3, 0.7, 1])
            limits = rng.uniform(0.5, 4, self.size).round(2) * self.unit
            self.network["limit"] = np.where(limited, limits, np.inf)
            if rng.random() < 0.15 and "changes" not in self.features:
                self.options["limit_ratio"] = rng.choice([1, 2.5])

    def _steps(self, nodes, backward=False):
        """The fewest steps from each of these nodes to every node, or back, whatever the rules."""
        duration, ends = np.ones(self.size), (self.tail, self.head)
        if "clock" in self.features:
            duration = np.rint(self.network["free_time"] / self.tick).clip(1)
        return distances(*ends[:: -1 if backward else 1], duration, self.nodes, nodes)

    def _horizon(self):
        """Near the fewest steps that the trips need, and below them if that may strand someone."""
        rng, place = self._rng("horizon"), np.argsort(self.names)
        kinds = [self.spec, *self.spec.get("classes", {}).values()]
        demands = [kind["demand"] for kind in kinds if "demand" in kind]
        origin, goal = (
            place[np.concatenate([demand[end] for demand in demands]) - 1]
            for end in ("origin", "destination")
        )
        needed = self._steps(origin)[np.arange(goal.size), goal].max()
        room = rng.choice([-2, -1, 0] if "stranded" in self.features else self.spare_steps)
        room = abs(room) if "tight" in self.features else room
        self.options["horizon"] = max(1, int(needed + self.departures - 1 + room))

    def _local_cost(self):
        if not (rng := self._with("local")):
            return
        populations, cost = Rules(_plain(self.spec)).populations, {}
        rows = rng.choice([1, 2, populations])
        if rows == 2:
            cost["row"] = rng.integers(2, size=populations)
        shape = (rows, rng.choice([1, self.options.get("horizon", 1)]), self.size)
        plain = self.walks and not {"classes", "turns"} & self.features  # others refuse rewards
        plain = plain and self.nodes <= 50  # with rewards the solver holds every arc
        lowest = -1 if plain and "rewards" in self.features else 0
        cost["linear"] = rng.uniform(lowest, 2, shape).round(2) * (rng.random(shape) < 0.5)
        if rng.random() < 0.5 and "slices" not in self.features:
            cost["quadratic"] = rng.choice([0, 0.2, 1], shape) / self.unit
        if self.walks:
            cost["terminal"] = rng.choice([0, 1, 5, 100, np.inf], (rows, self.nodes))
        self.spec["local_cost"] = cost


class _City(_Draft):
    """A large game: from 30 to 2,000 nodes."""

    long_enough = REACH + 7
    spare_steps = (2, 3, 4, 6)

    def _roads(self):
        """A grid with arterials and one-way streets, and nodes beside it that may be zones."""
        self.nodes = round(30 * (2000 / 30) ** stream(self.key[0], "nodes").random())
        rng, self.more = self._rng("roads"), 1 + self.nodes // 50
        self.unit, self.outer = 10.0 ** rng.integers(-2, 4), min(self.nodes // 6, 60)
        grid = self.nodes - self.outer
        width = round(math.sqrt(grid * rng.uniform(0.6, 1.6)))
        streets = [(a, a + 1, a // width % 4 == 0) for a in range(grid - 1) if (a + 1) % width]
        streets += [(a, a + width, a % width % 4 == 0) for a in range(grid - width)]
        for outer in range(grid, self.nodes):
            near = rng.integers(grid - 1)
            streets += [(outer, near + k, True) for k in range(rng.integers(1, 3))]
        roads = [(a, b, main) for *ends, main in streets for a, b in (ends, ends[::-1])]
        roads = [road for road in roads if road[2] or rng.random() < 0.93]
        ends = [road[:2] for road in roads]
        self.arterials = np.flatnonzero([road[2] for road in roads])
        self.names = rng.permutation(self.nodes) + 1
        ends += self._odd_links(ends)
        self.free = []
        if more := self._with("free"):
            pairs = {frozenset(ends[e]) for e in more.integers(len(ends), size=2 * self.more)}
            self.free = [e for e, pair in enumerate(ends) if frozenset(pair) in pairs]
        self._name(ends, rng)
        if self._with("zones"):
            self.network["zones"] = self.names[grid:]

    def _costs(self):
        super()._costs()
        self.network["capacity"][self.arterials] *= 2

    def _demand(self, name):
        """As many trips as the judge can afford, to a few destinations in one part of town."""
        rng, copies = self._rng(name), 3 if "classes" in self.features else 1
        copies *= 10 if self.walks else self.departures**2
        rows = int(
            np.clip(rng.uniform(2e5, 6e5) / (self.size * copies), 3, 24 if self.walks else 80)
        )
        # Near one centre, walks meet although they are short.
        centre = self._steps(self._rng("centre").integers(self.nodes))
        reach = REACH if self.walks else self.nodes
        weight = np.where(np.arange(self.nodes) < self.nodes - self.outer, 1.0, 10.0)

        def near(steps, most, size=None):
            chance = weight * ((steps > 0) & (steps <= most)) + 1e-12 * (steps > 0)
            return rng.choice(self.nodes, size, p=chance / chance.sum())

        goals = near(centre, reach / 3, rng.integers(1, 20))
        label, demand = rng.integers(1 + rows // 2, size=rows), {}
        goal = rng.choice(goals, rows)
        if "origins" in self.features:
            goal, demand["population"] = goal[label], label
        origin = [near(steps, reach) for steps in self._steps(goal, backward=True)]
        demand |= {"origin": self.names[origin], "destination": self.names[goal]}
        # A destination draws about as much as its links can take.
        each = 8 * self.unit * np.unique(goal).size / rows
        return demand | self._vehicles(rng, rows, each / 3)

    def _classes(self):
        super()._classes()
        if "classes" in self.features:  # or most draws would strand someone
            self.network["uses"][self._rng("uses").random(self.size) < 0.8] = ""

    def _turns(self):
        if rng := self._with("turns"):
            pairs = np.argwhere(self.head[:, None] == self.tail)
            before, after = self.links[pairs[rng.random(len(pairs)) < rng.choice([0.02, 0.3])].T]
            penalty = rng.choice([np.inf, 0, 0.3, 0.3, 2], before.size)
            self.spec["turns"] = {"from_link": before, "to_link": after, "penalty": penalty}

    def _limits(self):
        super()._limits()
        if "limit" in self.network:
            self.network["limit"] *= 3

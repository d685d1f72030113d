"""A game given as plain data, spelled out as every move that each player may make.

This module and `audit` import nothing from the package. They follow the definitions in the docs,
in the slowest and plainest way.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

ARRIVED, STRAYED = 0, 1  # the two states in which every walk ends
IDLE = -1  # the link of a move that waits or ends


class Player(NamedTuple):
    population: int
    kind: int  # its class
    goal: int
    supplies: dict  # (step or slice, node): vehicles
    vehicles: float
    share: float


class Rules:
    """`horizon` stands in for one that the options leave open.

    Arrays per arc have shape (steps, links). A state is a player at a step and a node, with the
    link that it came by if a turn rule names that link.
    """

    def __init__(self, spec, horizon=None):
        self.spec, self.options = spec, spec["options"]
        options, network = self.options, spec["network"]
        self.on_links = bool(options.get("steady") or options.get("slice_length"))
        self.tick = options.get("step_length") or options.get("slice_length")
        self.epsilon = options.get("epsilon", 0)
        self.node = {name: place for place, name in enumerate(network["nodes"])}
        self.link = {name: place for place, name in enumerate(network["link"])}
        self.tail = [self.node[name] for name in network["from_node"]]
        self.head = [self.node[name] for name in network["to_node"]]
        self.zones = {self.node[name] for name in network.get("zones", ())}
        self.turns = {
            (self.link[before], self.link[after]): penalty
            for before, after, penalty in zip(*spec.get("turns", {}).values(), strict=True)
        }
        inherited = {key: value for key, value in options.items() if key != "demand_scale"}
        self.classes = [inherited | own for own in spec.get("classes", {"": {}}).values()]
        self.players = list(self._players())
        self.populations = self.players[-1].population + 1

        lasting = [c for c in spec.get("changes", ()) if not {"start", "end"} & c.keys()]
        self.lasting = {name: rows[0] for name, rows in self._columns(lasting, 1).items()}
        self.lags = {player.goal: self._lags(player.goal) for player in self.players}
        self.horizon = options.get("horizon") or horizon or 1
        if options.get("slice_length"):
            arrivals = [j + self.lags[p.goal][o] for p in self.players for j, o in p.supplies]
            self.horizon = max([self.horizon, *(k + 1 for k in arrivals if k < math.inf)])
        self.arcs = self._columns(spec.get("changes", ()), self.horizon)
        self.limit = self.arcs["limit"]
        if "limit_ratio" in options:
            self.limit = options["limit_ratio"] * self.arcs["capacity"]
        self._spell_out()

    def time(self, load):
        """The time on each arc at these loads, which may be complex."""
        arcs = self.arcs
        t0, alpha, beta = arcs["free_time"], arcs["alpha"], arcs["beta"]
        x = (load + arcs["background"]) / arcs["capacity"]
        time = t0 * (1 + arcs["b"] * x ** self.options.get("power", arcs["power"]))
        if "delay" not in self.spec["network"]:
            return time
        delay = np.array(self.spec["network"]["delay"])
        time = np.where(delay == "cubic", t0 * (1 + x + x**3), time)
        with np.errstate(all="ignore"):
            beta = np.where(np.isnan(beta), (2 * alpha - 1) / (2 * alpha - 2), beta)
            cone = t0 * (2 + np.sqrt((alpha * (1 - x)) ** 2 + beta**2) - alpha * (1 - x) - beta)
            queue = t0 + alpha * (x - 1 + np.sqrt((x - 1) ** 2 + beta * x))
        return np.where(delay == "conical", cone, np.where(delay == "akcelik", queue, time))

    def slope(self, load):
        return self.time(load + 1e-80j).imag / 1e-80

    def of_class(self, key, default):
        """A class's value, for each player."""
        return np.array([self.classes[p.kind].get(key, default) for p in self.players])

    def local(self, name, population):
        """A population's row of a local cost."""
        cost = self.spec.get("local_cost", {})
        shape = (len(self.node),) if name == "terminal" else self.limit.shape
        rows = np.array(cost.get(name, 0.0), float, ndmin=len(shape) + 1)
        row = cost["row"][population] if "row" in cost else population
        return np.broadcast_to(rows[row if len(rows) > 1 else 0], shape)

    def _columns(self, changes, steps):
        network = self.spec["network"]
        defaults = {"background": 0, "limit": np.inf, "length": 0, "toll": 0, "closed": 0}
        given = defaults | {"alpha": np.nan, "beta": np.nan} | network
        names = [*defaults, "free_time", "capacity", "b", "power", "alpha", "beta"]
        arcs = {name: np.full((steps, len(self.link)), given[name], float) for name in names}
        clock = np.arange(steps) * (self.tick or 1) + 1e-9
        for change in changes:
            span = (change.get("start", 0) <= clock) & (clock < change.get("end", np.inf))
            for name in change.keys() & arcs.keys():
                arcs[name][span, self.link[change["link"]]] = change[name]
        for name in ("capacity", "limit", "background"):
            arcs[name] *= self.tick / self.options["period"] if self.tick else 1
        return arcs

    def _players(self):
        population = 0
        for kind, rules in enumerate(self.classes):
            demand = rules.get("demand") or self.spec["demand"]
            scale = self.options.get("demand_scale", 1) * rules.get("demand_scale", 1)
            groups = defaultdict(list)
            for row, label in enumerate(demand.get("population", range(len(demand["origin"])))):
                groups[label].append(row)
            for rows in groups.values():
                supplies, goal = defaultdict(float), self.node[demand["destination"][rows[0]]]
                for row in rows:
                    origin = self.node[demand["origin"][row]]
                    for step, part in self._departures(demand, row):
                        supplies[step, origin] += demand["vehicles"][row] * scale * part
                parts = [supplies]
                if self.options.get("slice_length"):
                    parts = [{place: supplies[place]} for place in sorted(supplies)]
                fleet = rules.get("fleet_size", 0 if rules.get("wardrop") else math.inf)
                for part in parts:
                    size = sum(part.values())
                    yield Player(population, kind, goal, part, size, min(1, fleet / size))
                population += 1

    def _departures(self, demand, row):
        if not self.tick:
            return [(0, 1.0)]
        if "departure" in demand:
            return [(math.floor(demand["departure"][row] / self.tick + 1e-9), 1.0)]
        steps = self.options["period"] / self.tick
        return [(j, min(1, steps - j) / steps) for j in range(math.ceil(steps - 1e-9))]

    def _may_enter(self, link, goal):
        tail, head = self.tail[link], self.head[link]
        through_zone = head in self.zones and head not in (tail, goal)
        return not through_zone and not (tail == goal and goal in self.zones)

    def _lags(self, goal):
        """Per node, the slices that the timetable gives it to the goal; infinite if it has none."""
        time = [0.0 if node == goal else math.inf for node in self.node.values()]
        links = [e for e in self.link.values() if self._may_enter(e, goal)]
        links = [(e, self.lasting["free_time"][e]) for e in links if not self.lasting["closed"][e]]
        for _ in time:
            for e, free_time in links:
                time[self.tail[e]] = min(time[self.tail[e]], free_time + time[self.head[e]])
        length = self.options.get("slice_length", math.inf)
        return [t if t == math.inf else math.floor(t / length + 0.5 + 1e-9) for t in time]

    def _open_links(self, player):
        """Per node, the links out of it that this player's class may use."""
        rules, out = self.classes[player.kind], defaultdict(list)
        allowed = self.spec["network"].get("uses", [""] * len(self.link))
        for name, e in self.link.items():
            barred = allowed[e] and "uses" in rules and rules["uses"] not in allowed[e].split(",")
            barred = barred or name in rules.get("closed_links", ())
            if not barred and self._may_enter(e, player.goal):
                out[self.tail[e]].append(e)
        return out

    def _spell_out(self):
        """Find every state that a player can reach, and the moves between them."""
        closed, ruled = self.arcs["closed"].tolist(), {before for before, _ in self.turns}
        duration = [1] * len(self.link)
        if "step_length" in self.options:
            duration = [max(1, round(t / self.tick)) for t in self.lasting["free_time"].tolist()]
        waits = self.options.get("wait") == "anywhere"
        number, moves, supplies = {"arrived": ARRIVED, "strayed": STRAYED}, [], []

        def choices(player, step, node, came):
            """The next state, the step and link entered, the turn's penalty, the terminal cost."""
            entered = step
            if self.on_links:
                lag = self.lags[player.goal]
                if lag[node] == math.inf:
                    return
                origin = next(iter(player.supplies))[1]
                entered = max(0, step + lag[origin] - lag[node]) if self.tick else 0
            if self.on_links or step == self.horizon:
                if node == player.goal:
                    yield "arrived", 0, IDLE, 0, 0
                elif self.epsilon and terminal[node] < math.inf:
                    yield "strayed", 0, IDLE, 0, terminal[node]
            elif step < self.horizon and (waits or node == player.goal):
                yield (step + 1, node, came), 0, IDLE, 0, 0
            for e in out[node]:
                end = step if self.on_links else step + duration[e]
                penalty = self.turns.get((came, e), 0)
                in_time = self.on_links or end <= self.horizon
                if in_time and not closed[entered][e] and penalty < math.inf:
                    yield (end, self.head[e], e if e in ruled else IDLE), entered, e, penalty, 0

        for i, player in enumerate(self.players):
            out, terminal = self._open_links(player), self.local("terminal", player.population)
            queue = [(step, node, IDLE) for step, node in player.supplies]
            for state, vehicles in zip(queue, player.supplies.values(), strict=True):
                number[i, state] = len(number)
                supplies.append((i, number[i, state], vehicles))
            for state in queue:
                for after, *rest in choices(player, *state):
                    key = after if isinstance(after, str) else (i, after)
                    if key not in number:
                        number[key] = len(number)
                        queue.append(after)
                    moves.append((i, number[i, state], number[key], state[0], *rest))
        whole = [(name, int) for name in ("player", "tail", "head", "clock", "step", "link")]
        self.moves = np.array(moves, [*whole, ("penalty", float), ("terminal", float)])
        self.supplies = np.array(supplies, [("player", int), ("state", int), ("vehicles", float)])
        self.owner = np.array([0, 0, *(key[0] for key in list(number)[2:])])  # a player a state

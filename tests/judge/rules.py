"""A game given as plain data, spelled out as every move that each player may make.

This module, `audit` and `tables` import nothing from the package. They follow the definitions in
the docs, in the plainest way that is fast enough.
"""

import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

ARRIVED, STRAYED = 0, 1  # the two states in which every walk ends
IDLE = -1  # the link of a move that waits or ends


def distances(tail, head, cost, size, sources, **options):
    """Dijkstra's, where edges may be parallel or free."""
    order = np.argsort(tail, kind="stable")
    start = np.append(0, np.bincount(tail, minlength=size).cumsum())
    rows = cost[order].astype(float), head[order].astype(np.int32), start.astype(np.int32)
    return dijkstra(sparse.csr_array(rows, (size, size)), indices=sources, **options)


class Player(NamedTuple):
    population: int
    kind: int  # its class
    goal: int
    supplies: dict  # (step or slice, node): vehicles
    vehicles: float
    share: float


class Table(dict):
    """Columns of one length."""

    @property
    def size(self):
        return len(next(iter(self.values())))

    def take(self, rows):
        return Table({name: column[rows] for name, column in self.items()})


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
        self.tail = np.array([self.node[name] for name in network["from_node"]])
        self.head = np.array([self.node[name] for name in network["to_node"]])
        self.zones = {self.node[name] for name in network.get("zones", ())}
        self.is_zone = np.isin(np.arange(len(self.node)), list(self.zones))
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
        self.lags = {goal: self._lags(goal) for goal in {player.goal for player in self.players}}
        self.horizon = options.get("horizon") or horizon or 1
        if options.get("slice_length"):
            arrivals = [j + self.lags[p.goal][o] for p in self.players for j, o in p.supplies]
            self.horizon = max([self.horizon, *(int(k) + 1 for k in arrivals if k < math.inf)])
        self.arcs = self._columns(spec.get("changes", ()), self.horizon)
        self.limit = self.arcs["limit"]
        if "limit_ratio" in options:
            self.limit = options["limit_ratio"] * self.arcs["capacity"]
        self.waits = options.get("wait") == "anywhere"
        self.duration = np.full(len(self.link), int(not self.on_links))
        if "step_length" in options:
            self.duration = np.rint(self.lasting["free_time"] / self.tick).clip(1).astype(int)
        self._local = {name: np.array(rows) for name, rows in spec.get("local_cost", {}).items()}

        # Per player:
        self.goal = np.array([player.goal for player in self.players])
        self.lag = np.array([self.lags[goal] for goal in self.goal])
        self.first_lag = np.array([self.lags[p.goal][min(p.supplies)[1]] for p in self.players])
        self.terminal = np.array([self.local("terminal", p.population) for p in self.players])
        self.admits = np.array([self._admits(rules) for rules in self.classes])  # per class
        self.open = np.array([self.admits[p.kind] & self._may_enter(p.goal) for p in self.players])

    moves = property(lambda self: self._spelled_out[0])
    supplies = property(lambda self: self._spelled_out[1])
    owner = property(lambda self: self._spelled_out[2])  # a player a state

    @cached_property
    def by_clock(self):
        """The moves of each step, in order of time."""
        clock = self.moves["clock"].astype(np.uint16)
        return np.split(np.argsort(clock, kind="stable"), np.bincount(clock).cumsum()[:-1])

    def penalty(self, before, after):
        """Of each of these turns. Setting out, from IDLE, is free."""
        keys, penalties = self._turn_table
        wanted = before * len(self.link) + after
        place = np.searchsorted(keys, wanted)
        return np.where(keys[place] == wanted, penalties[place], 0.0)

    def slice_entered(self, player, departure, node):
        """The timetable's slice for the links out of a node; 0 if there is no way on."""
        lag = self.lag[player, node]
        with np.errstate(invalid="ignore"):
            due = departure + self.first_lag[player] - lag
        return np.where(np.isfinite(due), due, 0).clip(0).astype(int)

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
        cost = self._local
        shape = (len(self.node),) if name == "terminal" else self.limit.shape
        rows = np.array(cost.get(name, 0.0), float, ndmin=len(shape) + 1, copy=None)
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

    def _may_enter(self, goal):
        """The links that pass through no zone."""
        through_zone = self.is_zone[self.head] & (self.head != self.tail) & (self.head != goal)
        return ~through_zone & ~((self.tail == goal) & self.is_zone[goal])

    def _lags(self, goal):
        """Per node, the slices that the timetable gives it to the goal; infinite if it has none."""
        links = self._may_enter(goal) & (self.lasting["closed"] == 0)
        backward = self.head[links], self.tail[links], self.lasting["free_time"][links]
        time = distances(*backward, len(self.node), goal)
        reached = np.isfinite(time)
        length = self.options.get("slice_length", math.inf)
        time[reached] = np.floor(time[reached] / length + 0.5 + 1e-9)
        return time

    def _admits(self, rules):
        """The links that a class may use."""
        allowed = self.spec["network"].get("uses", [""] * len(self.link))
        barred = [
            bool(a) and "uses" in rules and rules["uses"] not in a.split(",") for a in allowed
        ]
        return ~(np.array(barred) | np.isin(list(self.link), rules.get("closed_links", ())))

    @cached_property
    def _turn_table(self):
        links = len(self.link)
        rows = sorted((before * links + after, p) for (before, after), p in self.turns.items())
        return tuple(map(np.array, zip(*rows, (links**2, 0.0), strict=True)))

    @cached_property
    def links_out(self):
        """A row a node: IDLE, then its links out, then IDLE to fill the row."""
        out = [[IDLE] for _ in self.node]
        for link, node in enumerate(self.tail.tolist()):
            out[node].append(link)
        width = max(map(len, out))
        return np.array([row + [IDLE] * (width - len(row)) for row in out])

    def _choices(self, player, clock, node, came):
        """The moves out of these states: which state, the step and link entered, the penalty."""
        ends = self.on_links | (clock == self.horizon)
        at_goal = node == self.goal[player]
        strays = bool(self.epsilon) & (self.terminal[player, node] < np.inf)
        idles = np.where(ends, at_goal | strays, (clock < self.horizon) & (self.waits | at_goal))
        step = self.slice_entered(player, clock, node) if self.on_links else clock
        link = self.links_out[node]
        may = (link != IDLE) & self.open[player[:, None], link]
        may &= self.arcs["closed"][step.clip(max=self.horizon - 1)[:, None], link] == 0
        may[:, 0] = idles
        if self.on_links:
            may &= np.isfinite(self.lag[player, node])[:, None]
        else:
            may[:, 1:] &= clock[:, None] + self.duration[link[:, 1:]] <= self.horizon
        state, link = may.nonzero()[0], link[may]
        penalty = self.penalty(np.where(link == IDLE, IDLE, came[state]), link)
        allowed = penalty < np.inf
        return (
            state[allowed],
            (step[state] * (link != IDLE))[allowed],
            link[allowed],
            penalty[allowed],
        )

    @cached_property
    def _spelled_out(self):
        """Every state that a player can reach, breadth first, and the moves between them."""
        nodes, ruled = len(self.node), np.array(sorted({b for b, _ in self.turns}), int)
        # A place is a node, or the end of a link that has a rule.
        node_at, came_by = np.append(np.arange(nodes), self.head[ruled]), np.full(nodes, IDLE)
        came_by, leads_to = np.append(came_by, ruled), self.head.copy()
        leads_to[ruled] = nodes + np.arange(ruled.size)
        given = [(i, *at, v) for i, p in enumerate(self.players) for at, v in p.supplies.items()]
        *starts, vehicles = map(np.array, zip(*given, strict=True))
        shape = len(self.players), max(self.horizon, starts[1].max()) + 2, node_at.size
        new = np.ravel_multi_index(starts, shape) + 2  # after ARRIVED and STRAYED
        seen, found, parts = np.arange(math.prod(shape) + 2) < 2, [], []
        while new.size:
            seen[new] = True
            found.append(new)
            player, clock, place = np.unravel_index(new - 2, shape)
            state, step, link, penalty = self._choices(
                player, clock, node_at[place], came_by[place]
            )
            player, clock, place, idle = player[state], clock[state], place[state], link == IDLE
            later = clock + np.where(idle, 1, self.duration[link])
            after = player, later, np.where(idle, place, leads_to[link])
            head = np.ravel_multi_index(after, shape) + 2
            ends = idle & (self.on_links | (clock == self.horizon))
            head[ends] = np.where(node_at[place] == self.goal[player], ARRIVED, STRAYED)[ends]
            terminal = np.where(head == STRAYED, self.terminal[player, node_at[place]], 0.0)
            parts.append((player, new[state], head, clock, step, link, penalty, terminal))
            head = head[~seen[head]]
            new = head[np.sort(np.unique(head, return_index=True)[1])]

        states = np.concatenate(found)
        owner = (states - 2) // math.prod(shape[1:])
        number = np.arange(seen.size)
        number[states[np.argsort(owner, kind="stable")]] = 2 + np.arange(states.size)
        names = "player", "tail", "head", "clock", "step", "link", "penalty", "terminal"
        moves = Table(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        moves |= {end: number[moves[end]] for end in ("tail", "head")}
        supplies = Table(player=starts[0], state=number[found[0]], vehicles=vehicles)
        moves = moves.take(np.argsort(moves["player"], kind="stable"))
        return moves, supplies, np.append([0, 0], np.sort(owner))

"""The tables of routes, turns and skims, against the rules and the flows."""

from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .rules import IDLE, Table, distances

CLOSE = 1e-8  # of a population, or of a figure
NUDGE = 1e-4  # of a time or distance, added to costs to bound it where routes tie


def false_tables(rules, flows, total_cost, routes, skims, turns):
    """`flows` has shape (populations, steps, links), and each table is a dict of columns."""
    trips = _Trips(rules, flows, routes)
    if faults := list(_illegal(rules, trips)):
        return faults
    return [
        *_false_routes(rules, flows, total_cost, trips, routes),
        *_false_turns(rules, trips, turns),
        *_false_skims(rules, trips, skims),
    ]


class _Trips:
    """The routes by position, with the judge's own figures. A leg is one link of one route."""

    def __init__(self, rules, flows, routes):
        self.population, self.departure = routes["population"] - 1, routes["departure_step"]
        self.origin, self.goal = (_find(rules.node, routes[e]) for e in ("origin", "destination"))
        self.vehicles, self.legs = routes["vehicles"], np.array([len(r) for r in routes["links"]])
        players = enumerate(rules.players)
        given = [(i, p.population, *at, v) for i, p in players for at, v in p.supplies.items()]
        self.supply = _find(
            {row[1:4]: place for place, row in enumerate(given)},
            zip(self.population, self.departure, self.origin, strict=True),
        )
        owner, self.owner, _, _, self.demand = map(np.array, zip(*given, strict=True))
        self.player, self.size = owner[self.supply], np.bincount(self.owner, self.demand)
        kind = np.array([player.kind for player in rules.players])
        self.kind, self.names = kind[self.player], list(rules.spec.get("classes", ()))

        # A party splits alike. Pools keep supplies of very unequal size apart, so each is its own.
        pooled = np.array([player.share == 0 for player in rules.players])
        pooled |= (rules.of_class("operator", False) > 0) | rules.options.get(
            "system_optimum", False
        )
        alone = (pooled & ("local_cost" not in rules.spec))[owner]
        party = np.cumsum(alone | (np.diff(owner, prepend=-1) > 0)) - 1
        self.party, self.mixed = party[self.supply], (np.bincount(party) > 1)[party[self.supply]]

        self.route = np.repeat(np.arange(self.legs.size), self.legs)
        self.link = _find(rules.link, chain(*routes["links"]))
        self.step = np.fromiter(chain(*routes["steps"]), int)
        self.first = np.diff(self.route, prepend=-1) > 0
        self.came = np.where(self.first, IDLE, np.roll(self.link, 1))
        self.penalty = rules.penalty(self.came, self.link)
        done = self.step + rules.duration[self.link]
        self.ready = np.where(self.first, self.departure[self.route], np.roll(done, 1))
        self.end, self.ended = self.origin.copy(), self.departure.copy()
        last, moved = self.legs.cumsum()[self.legs > 0] - 1, self.legs > 0
        self.end[moved], self.ended[moved] = rules.head[self.link[last]], done[last]

        leader = np.unique([player.population for player in rules.players], return_index=True)[1]
        self.entering = flows.sum(axis=0)
        self.time = rules.time(np.tensordot(rules.of_class("pce", 1.0)[leader], flows, 1))
        self.charges = np.array(  # per class and arc
            [
                sum(own.get(f"{name}_weight", 0) * rules.arcs[name] for name in ("length", "toll"))
                for own in rules.classes
            ]
        )

    def per_leg(self, rules):
        time = self.time[self.step, self.link] + self.penalty
        return {
            "cost": time + self.charges[self.kind[self.route], self.step, self.link],
            "time": time,
            "distance": rules.arcs["length"][0, self.link],
        } | ({"wait": (self.step - self.ready) * (rules.tick or 1)} if rules.waits else {})

    def along(self, values):
        return np.bincount(self.route, values, self.legs.size)


def _find(positions, names):
    return np.array([positions.get(name, -1) for name in names], int)


def _differ(theirs, ours, margin=0.0):
    return not (abs(theirs - ours) <= margin + CLOSE * abs(ours)).all()


def _illegal(rules, trips):
    link, step, route = trips.link, trips.step, trips.route
    if (trips.supply < 0).any() or (trips.goal != rules.goal[trips.player]).any():
        yield "illegal route: nobody makes that trip"
        return
    if (link < 0).any() or not ((step >= 0) & (step < rules.horizon)).all():
        yield "illegal route: no such link or step"
        return
    player, tail = trips.player[route], rules.tail[link]
    if rules.on_links:
        on_time = step == rules.slice_entered(player, trips.departure[route], tail)
    else:
        may_wait = rules.waits | (tail == rules.goal[player])
        on_time = np.where(may_wait, step >= trips.ready, step == trips.ready)
        on_time &= step + rules.duration[link] <= rules.horizon
    may_stop = (rules.waits | (trips.ended == rules.horizon)) & bool(rules.epsilon)
    may_stop &= rules.terminal[trips.player, trips.end] < np.inf
    short = trips.end != trips.goal
    strayed = np.bincount(trips.population, trips.vehicles * short, trips.size.size)
    laws = {
        "it jumps": tail == np.where(trips.first, trips.origin[route], rules.head[trips.came]),
        "a zone or barred link": rules.open[player, link],
        "a closed link": rules.arcs["closed"][step, link] == 0,
        "a banned turn": trips.penalty < np.inf,
        "a wrong step": on_time,
        "it stops short": ~short | may_stop,
        "too many stop short": strayed <= (rules.epsilon + CLOSE) * trips.size,
        "it has no vehicles": trips.vehicles > 0,
    }
    yield from (f"illegal route: {law}" for law, kept in laws.items() if not kept.all())


def _false_routes(rules, flows, total_cost, trips, routes):
    off = flows.copy()
    at = trips.population[trips.route], trips.step, trips.link
    np.subtract.at(off, at, trips.vehicles[trips.route])
    if _differ(abs(off).max(axis=(1, 2)), 0, CLOSE * trips.size):
        yield "routes miss the flows"
    made = np.bincount(trips.supply, trips.vehicles, trips.demand.size)
    if _differ(made, trips.demand, 1e-3 * CLOSE * trips.size[trips.owner]):
        yield "routes miss the demand"
    if _differ(routes["probability"], trips.vehicles / trips.size[trips.population]):
        yield "routes have false probabilities"
    cost = trips.along(trips.per_leg(rules)["cost"])
    dust = 1e-11 * trips.size.sum() * cost.max()
    if _differ(routes["cost"], cost, 1e-12) or _differ(total_cost, cost @ trips.vehicles, dust):
        yield "routes have false costs"
    if (np.lexsort((-trips.vehicles, trips.population)) != np.arange(cost.size)).any():
        yield "routes are out of order"
    if trips.names and (routes["class"] != np.array(trips.names)[trips.kind]).any():
        yield "routes have false classes"


def _false_turns(rules, trips, turns):
    into, out = _find(rules.link, turns["from_link"]), _find(rules.link, turns["to_link"])
    listed = set(zip(into.tolist(), out.tolist(), strict=True))
    junction, penalty = _find(rules.node, turns["node"]), rules.penalty(into, out)
    real = (into >= 0) & (out >= 0) & (rules.head[into] == junction) & (rules.tail[out] == junction)
    if not real.all() or len(listed) < into.size or rules.turns.keys() - listed:
        yield "turns have false rows"
        return
    if (turns["penalty"] != penalty).any():
        yield "turns have false penalties"
    if (turns["vehicles"] < 0).any() or turns["vehicles"][np.isinf(penalty)].any():
        yield "turns are banned or negative"
    columns = {"vehicles": np.ones(trips.kind.size)}
    columns |= {f"vehicles_{name}": trips.kind == k for k, name in enumerate(trips.names)}
    for name, counted in columns.items():
        stated = sparse.csr_array((turns[name], (into, out)), (len(rules.link),) * 2)
        yield from _turns_of(rules, trips, stated, (trips.vehicles * counted)[trips.route])


def _turns_of(rules, trips, stated, vehicles):
    """In steady state and slices, routes are one of many sets, and turns split alike."""
    turning, margin = ~trips.first, CLOSE * vehicles.max(initial=0) + 1e-11 * trips.size.sum()
    at = trips.came[turning], trips.link[turning]
    off = stated - sparse.csr_array((vehicles[turning], at), stated.shape)
    volume = np.bincount(trips.link, vehicles, len(rules.link))
    if _differ(off.sum(axis=1), 0, margin) or (stated.sum(axis=0) > volume + margin).any():
        yield "turns miss the link volumes"
    off = off.tocoo()
    fixed = (rules.penalty(off.row.astype(int), off.col) > 0) | (not rules.on_links)
    if _differ(off.data[fixed], 0, margin):
        yield "turns miss the routes"
    if rules.on_links:
        share, _, arrives = _split_alike(rules, trips, vehicles)
        coming = sparse.csr_array(
            (vehicles, (trips.link, arrives)), (len(rules.link), share.shape[0])
        )
        off = (stated - coming @ share).tocoo()
        ruled = rules.head[[before for (before, _), penalty in rules.turns.items() if penalty]]
        if _differ(off.data[~np.isin(rules.head[off.row], ruled)], 0, margin):
            yield "turns do not split alike"


def _split_alike(rules, trips, vehicles):
    """Each link's share of a party's vehicles out of a node; and each leg's two rows in that."""
    nodes, party = len(rules.node), trips.party[trips.route]
    leaves, arrives = (party * nodes + end[trips.link] for end in (rules.tail, rules.head))
    out = np.bincount(leaves, vehicles, trips.demand.size * nodes)
    part = vehicles / np.where(out > 0, out, 1)[leaves]
    share = sparse.csr_array((part, (leaves, trips.link)), (out.size, len(rules.link)))
    return share, leaves, arrives


def _false_skims(rules, trips, skims):
    zones = np.unique([*rules.zones, *trips.origin, *trips.goal])
    place = {name: np.searchsorted(zones, n) for name, n in rules.node.items() if n in zones}
    kind = _find({n: k for k, n in enumerate(trips.names)}, skims.get("class", ()))
    cells = _find(place, skims["origin"]), _find(place, skims["destination"])
    shape = len(rules.classes), zones.size, zones.size
    rows = (kind if trips.names else 0 * cells[0], *cells)
    searches = [_Search(rules, trips, k, zones) for k in range(shape[0])]
    free = np.array([search.cheapest(search.free) for search in searches])
    expected = np.isfinite(free) & ~np.eye(zones.size, dtype=bool)
    if np.min(rows, initial=0) < 0 or not np.array_equal(
        np.sort(np.ravel_multi_index(rows, shape)), np.flatnonzero(expected)
    ):
        yield "skims have false rows"
        return
    if _differ(skims["free_cost"], free[rows], 1e-12):
        yield "skims have a false free_cost"

    pair = np.ravel_multi_index(
        (trips.kind, *np.searchsorted(zones, [trips.origin, trips.goal])), shape
    )

    def total(values):
        return np.bincount(pair, values, free.size).reshape(shape)[rows]

    wanted = trips.demand[trips.supply] / np.bincount(trips.supply)[trips.supply]  # even parts
    if _differ(skims["vehicles"], total(wanted)):
        yield "skims miss the demand"
    arriving = trips.vehicles * (trips.end == trips.goal)
    arrived = total(arriving)
    made, to = arrived > 0, rows[0] * zones.size + rows[2]
    mixed = rules.on_links & trips.mixed
    sure = made & ~((total(mixed) > 0) & any(rules.turns.values()))
    for name, values in trips.per_leg(rules).items():
        each = trips.along(values)
        if mixed.any() and not any(rules.turns.values()):
            each = _expected(rules, trips, values)
        ours, theirs = total(arriving * each), arrived * skims[name]
        dust = 1e-11 * arrived * each.max()
        if _differ(theirs[sure], ours[sure], dust[sure]) or _differ(
            np.bincount(to, theirs), np.bincount(to, ours), np.bincount(to, dust)
        ):
            yield f"skims have a false mean {name}"

    def cheapest(name="cost", nudge=0.0):
        found = [s.cheapest(s.mean["cost"] + nudge * s.mean[name], nudge, name) for s in searches]
        return np.array(found)[rows][~made]

    cost = cheapest()
    if _differ(skims["cost"][~made], cost, 1e-12) or np.any(skims.get("wait", 0) * ~made):
        yield "skims have a false cheapest cost"
    for name in ("time", "distance"):
        # No route beats the cheapest at nudged costs. That leaves only the figures of tied routes.
        least = {nudge: cheapest(name, nudge) * (1 - 1e-11) - 1e-14 for nudge in (NUDGE, -NUDGE)}
        if not all((cost + n * skims[name][~made] >= bound).all() for n, bound in least.items()):
            yield f"skims have a false cheapest {name}"


def _expected(rules, trips, values):
    """Per route, the sum of `values` that its origin's vehicles may expect if all split alike."""
    vehicles = trips.vehicles[trips.route]
    _, leaves, arrives = _split_alike(rules, trips, vehicles)
    states, (tail, head) = np.unique(np.array([leaves, arrives]), return_inverse=True)
    part = vehicles / np.bincount(tail, vehicles)[tail]
    onward = sparse.csc_array((part, (tail, head)), (states.size,) * 2)
    stay = sparse.eye_array(states.size, format="csc")
    return spsolve(stay - onward, np.bincount(tail, part * values, states.size))[tail[trips.first]]


class _Search:
    """One class's routes between zones. A vertex is a link just driven, a start or an end."""

    def __init__(self, rules, trips, kind, zones):
        links, nodes = len(rules.link), len(rules.node)
        usable = rules.admits[kind] & (rules.arcs["closed"] == 0)
        empty = rules.time(np.zeros(usable.shape))
        free = np.where(usable, empty + trips.charges[kind], np.inf)
        best, entering = (free.argmin(axis=0), np.arange(links)), trips.entering * usable
        self.free, volume = np.where(usable.any(axis=0), free[best], 0.0), entering.sum(axis=0)

        def mean(values, if_empty):
            return np.divide((entering * values).sum(axis=0), volume, if_empty, where=volume > 0)

        self.mean = {
            "cost": mean(trips.time + trips.charges[kind], self.free.copy()),
            "time": mean(trips.time, empty[best]),
            "distance": rules.arcs["length"][0],
        }
        passes = ~rules.is_zone[rules.head] | (rules.head == rules.tail)
        onward = rules.links_out[rules.head]
        into, column = np.nonzero(passes[:, None] & (onward != IDLE))
        out, every = onward[into, column], np.arange(links)
        penalty = np.append(rules.penalty(into, out), np.zeros(links))
        edges = Table(tail=np.append(into, links + rules.tail), head=np.append(out, every))
        allowed = usable.any(axis=0)[edges["head"]] & (penalty < np.inf)
        self.edges, self.penalty = edges.take(allowed), penalty[allowed]
        self.exits, self.size = (every, links + nodes + rules.head), links + 2 * nodes
        self.starts, self.ends = links + zones, links + nodes + zones

    def cheapest(self, cost, nudge=0.0, name="cost"):
        """Zones by zones. A penalty is a time too, and is nudged as one."""
        cost = cost[self.edges["head"]] + self.penalty * (1 + nudge * (name == "time"))
        ends = map(np.append, self.edges.values(), self.exits)
        cost = np.append(cost, np.zeros(self.exits[0].size))
        return distances(*ends, cost, self.size, self.starts)[:, self.ends]

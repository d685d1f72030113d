"""Seeded small games, and the paper's formulas in plain NumPy to compare with."""

import csv

import clarabel
import numpy as np
import scipy.sparse as sp

import fastroute as fr
from fastroute.solution.flows import make_flows


def random_network(seed, nodes=6, extra=9, **columns):
    """A two-way ring with random links on top, some of them parallel or loops."""
    random, ring = np.random.default_rng(seed), np.arange(nodes)
    tail, head = random.integers(nodes, size=(2, extra))
    tail = np.concatenate([ring, (ring + 1) % nodes, tail])
    head = np.concatenate([(ring + 1) % nodes, ring, head])
    drawn = {
        "free_time": random.uniform(1, 2.4, tail.size),
        "capacity": random.uniform(1, 3, tail.size),
        "b": random.uniform(0.3, 1, tail.size),
        "background": random.uniform(0, 1, tail.size),
        "power": 1,
    }
    return fr.Network(tail + 10, head + 10, **(drawn | columns))


def random_demand(seed, nodes=6, populations=4, vehicles=None):
    random = np.random.default_rng([seed, 1])
    origin = random.integers(nodes, size=populations)
    destination = (origin + random.integers(2, nodes - 1, populations)) % nodes
    vehicles = random.uniform(2, 9, populations) if vehicles is None else vehicles
    return fr.Demand(origin + 10, destination + 10, vehicles)


def random_game(seed, *, vehicles=None, links=None, **options):
    network = random_network(seed, **(links or {}))
    return fr.Game(network, random_demand(seed, vehicles=vehicles), **({"horizon": 5} | options))


VARIANTS = {
    "plain": {},
    "epsilon": {"epsilon": 0.3},
    "waiting": {"wait": "anywhere", "epsilon": 0.1},
    "zone": {"links": {"zones": [12]}, "horizon": 6},
    "clock": {"step_length": 1, "period": 3, "horizon": 11},
    "clock and waiting": {"step_length": 1, "period": 2, "horizon": 10, "wait": "anywhere"},
}


def latency(game, load):
    """BPR and its slope, for loads of shape (steps, links)."""
    n, options = game.network, game.options
    per_step = options.step_length / options.period if options.period else 1
    ratio = (load / per_step + n.background) / n.capacity
    growth = n.power * ratio ** np.maximum(n.power - 1, 0)
    slope = n.free_time * n.b * growth / (n.capacity * per_step)
    return n.free_time * (1 + n.b * ratio**n.power), slope


def link_flows(game, omega):
    """Vehicles with shape (populations, steps, links)."""
    split, links = fr.matrices(game).split, game.network.links.size
    return np.array([split(row)[0][:, :links] for row in omega]) * game.vehicles[:, None, None]


def as_omega(game, per_link):
    """Values of shape (populations, steps, links), laid out as omega with zeros elsewhere."""
    m = fr.matrices(game)
    omega = np.zeros((game.populations, m.size))
    for row, values in zip(omega, per_link, strict=True):
        m.split(row)[0][:, : values.shape[1]] = values
    return omega


def as_flows(x):
    return make_flows(len(x), *np.nonzero(x), x[x != 0])


def omegas(result):
    m = fr.matrices(result.game)
    return np.array([m.omega(result.flows, i) for i in range(result.game.populations)])


def marginal_cost(game, x):
    load = x.sum(axis=0)
    cost, slope = latency(game, load)
    own = load + 0 * x if game.options.system_optimum else game.share[:, None, None] * x
    return cost + own * slope


def pseudogradient(game, omega):
    weight = game.vehicles / game.vehicles.mean()
    return weight[:, None] * as_omega(game, marginal_cost(game, link_flows(game, omega)))


def minimise(hessian, gradient, sets, shared=None):
    """Clarabel's minimum of a quadratic over a product of Omega_i, with `shared` = (A, b)."""
    equality = sp.block_diag([s.equality for s in sets], format="csr")
    supply, lower, upper = (np.concatenate(c) for c in list(zip(*sets, strict=True))[1:])
    free = lower != upper
    eye, bounded = sp.eye_array(free.size, format="csr"), free & np.isfinite(lower)
    rows, right = [equality, -eye[bounded]], [supply, -lower[bounded]]
    if shared:
        rows.append(shared[0].tocsr()[np.isfinite(shared[1])])
        right.append(shared[1][np.isfinite(shared[1])])
    right = np.concatenate(right)
    cones = [clarabel.ZeroConeT(supply.size), clarabel.NonnegativeConeT(right.size - supply.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    hessian = sp.triu(sp.csr_array(hessian)[free][:, free], format="csc")
    matrix = sp.vstack(rows, format="csc")[:, free]
    solution = clarabel.DefaultSolver(
        hessian, gradient[free], matrix, right, cones, settings
    ).solve()
    assert "Solved" in str(solution.status)
    point = np.zeros(free.size)
    point[free] = solution.x
    return point.reshape(len(sets), -1)


def linear_equilibrium(game, linear=0.0, quadratic=0.0):
    """Omega at the equilibrium of a game with linear latencies, as its potential's minimum.

    `linear` and `quadratic` add to the potential, in vehicles, and are laid out as omega.
    """
    m, everyone = fr.matrices(game), range(game.populations)
    arcs = np.zeros((game.populations, game.horizon, game.network.links.size))
    tau, slope = (as_omega(game, value + arcs) for value in latency(game, arcs[0]))
    vehicles = game.vehicles[:, None]
    shared = sp.kron(vehicles * vehicles.T, sp.diags_array(slope[0]))
    own = sp.diags_array((vehicles**2 * (game.share[:, None] * slope + quadratic)).ravel())
    limits = (sp.hstack([m.A(i) for i in everyone]), m.b)
    sets = [m.constraints(i) for i in everyone]
    return minimise(shared + own, (vehicles * (tau + linear)).ravel(), sets, limits)


def table(path):
    """A CSV file of numbers as columns."""
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "inf") for row in rows]) for name in rows[0]}


def twelve_nodes(public_data, links):
    """The paper's network, its 100 demands, and their expected results."""
    folder = public_data / "twelve-nodes"
    columns, trips = table(folder / links), table(folder / "demands.csv")
    network = fr.Network(columns.pop("from"), columns.pop("to"), **columns)
    demands = [
        fr.Demand(*(trips[name][trips["scenario"] == s] for name in list(trips)[1:]))
        for s in range(1, 101)
    ]
    return network, demands, table(folder / "expected.csv")

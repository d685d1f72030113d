"""Random games, and answers to them that share no code with the solver."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra

import fastroute as fr
from tests.solver.latency.paper.reference import latency


def random_game(seed, *, linear=False, limits=True, **fixed):
    """A ring with chords: parallel links, loops, zero times, zones, and any of the rules."""
    rng = np.random.default_rng(seed)
    nodes, chords, populations = rng.integers(3, 9), rng.integers(3, 16), rng.integers(1, 7)
    ring = np.arange(nodes)
    tail = np.concatenate([ring, rng.integers(nodes + 2, size=chords), [nodes, nodes + 1, 0, 1]])
    head = np.concatenate(
        [(ring + 1) % nodes, rng.integers(nodes + 2, size=chords), [1, 2, nodes, nodes + 1]]
    )
    size = tail.size
    scale = 10.0 ** rng.integers(-2, 4)
    network = fr.Network(
        tail,
        head,
        rng.uniform(0.5, 3, size) * (rng.random(size) > 0.15),
        rng.uniform(0.5, 3, size) * scale,
        b=rng.uniform(0.05, 1, size) * (rng.random(size) > 0.1),
        power=rng.choice([1, 1, 1, 0] if linear else [0, 1, 1.5, 2, 4, 4, 6.3], size),
        background=rng.uniform(0, 1, size) * scale * rng.integers(2),
        limit=np.where(rng.random(size) < 0.4 * limits, rng.uniform(0.4, 3, size) * scale, np.inf),
        zones=[nodes, nodes + 1][: rng.integers(3)],
    )
    origin = rng.integers(nodes + 2, size=populations)
    destination = (origin + rng.integers(1, nodes + 2, populations)) % (nodes + 2)
    demand = fr.Demand(origin, destination, rng.uniform(0.1, 3, populations) * scale)
    options = {
        "epsilon": rng.choice([0, 0, 0.05, 0.5]),
        "wait": rng.choice(["destination", "anywhere"]).item(),
    }
    options |= rng.choice([{}, {}, {"fleet_size": 0}, {"fleet_size": scale}])
    if rng.random() < 0.25:
        options |= {"step_length": 1.5, "period": 4.0}
    return fr.Game(network, demand, **(options | fixed))


def link_flows(result):
    """Vehicles by (population, step, link)."""
    game, flows = result.game, result.flows
    x = np.zeros((game.populations, game.horizon, game.network.links.size))
    x[flows.population, flows.step, flows.link] = flows.vehicles
    return x


def gap_by_linear_programs(result):
    """The certificate, with each best response from HiGHS over the sparse matrices."""
    game, x = result.game, link_flows(result)
    paper, load = fr.matrices(game), x.sum(axis=0)
    time, slope = latency(game, load)
    excess = spent = 0.0
    for i in range(game.populations):
        own = load if game.options.system_optimum else game.share[i] * x[i]
        marginal = time + own * slope
        cost = np.zeros(paper.size)
        paper.split(cost)[0][:, : load.shape[1]] = marginal + result.price
        equality, supply, lower, upper = paper.constraints(i)
        omega = paper.omega(result.flows, i)
        assert abs(equality @ omega - supply).max() < 1e-10
        assert (omega >= lower - 1e-10).all() and (omega <= upper).all()
        tight = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
        best = linprog(cost, A_eq=equality, b_eq=supply, bounds=np.c_[lower, upper], options=tight)
        excess += (cost @ omega - best.fun) * game.vehicles[i]
        spent += (marginal * x[i]).sum()
    priced = result.price > 0
    slack = result.price[priced] @ abs(game.limit - load)[priced]
    return (excess + slack) / (spent or 1.0)


def gap_by_dijkstra(result):
    """The gap of a game with the default rules, no limits and no parallel links."""
    game, network, x = result.game, result.game.network, link_flows(result)
    time, slope = latency(game, x.sum(axis=0))
    nodes, step = network.nodes.size, np.arange(game.horizon)[:, None]
    tail, head = step * nodes + network.tail, (step + 1) * nodes + network.head
    usable, states = (step == 0) | ~network.is_zone[network.tail], (game.horizon + 1) * nodes
    spent = least = 0.0
    for i in range(game.populations):
        marginal = time + game.share[i] * x[i] * slope
        arcs = sparse.csr_matrix((marginal[usable], (tail[usable], head[usable])), (states, states))
        assert arcs.nnz == usable.sum()
        cost = dijkstra(arcs, indices=game.origin[i])
        least += game.vehicles[i] * cost[game.destination[i] :: nodes].min()
        spent += (marginal * x[i]).sum()
    return 1 - least / spent


def assert_same_flows(one, other):
    for ours, theirs in zip(one.flows, other.flows, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(one.price, other.price)


def solve_qp(hessian, gradient, constraints, coupling=None, bound=None):
    """Clarabel's minimiser over the product of the Omega_i, or None if there is none."""
    equality = sparse.block_diag([c.equality for c in constraints], format="csc")
    supply, lower, upper = (
        np.concatenate(part) for part in list(zip(*constraints, strict=True))[1:]
    )
    identity = sparse.identity(lower.size, format="csr")
    closed, floored = upper == 0, np.isfinite(lower) & (upper > 0)
    rows = [equality, identity[closed], -identity[floored]]
    sides = [supply, np.zeros(closed.sum()), -lower[floored]]
    if coupling is not None:
        rows.append(coupling[np.isfinite(bound)])
        sides.append(bound[np.isfinite(bound)])
    side, zeros = np.concatenate(sides), supply.size + closed.sum()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    cones = [clarabel.ZeroConeT(zeros), clarabel.NonnegativeConeT(side.size - zeros)]
    matrices = (sparse.triu(hessian, format="csc"), gradient, sparse.vstack(rows, format="csc"))
    solution = clarabel.DefaultSolver(*matrices, side, cones, settings).solve()
    return None if "Infeasible" in str(solution.status) else np.array(solution.x)


def total_cost_by_potential(game):
    """The total cost at the minimum of a linear game's potential, or None if it is infeasible."""
    paper, links, mean = fr.matrices(game), game.network.links.size, game.vehicles.mean()
    padding = np.zeros(game.network.nodes.size)
    time, slope = (
        np.tile(np.append(a, padding), game.horizon) for a in latency(game, np.zeros(links))
    )
    parts = [paper.A(i) for i in range(game.populations)]
    whole, weight = sparse.hstack(parts, format="csr"), sparse.diags(slope * mean)
    own = sparse.block_diag(
        [s * (a.T @ weight @ a) for s, a in zip(game.share, parts, strict=True)]
    )
    hessian = whole.T @ weight @ whole * (1 + game.options.system_optimum) + own
    constraints = [paper.constraints(i) for i in range(game.populations)]
    omega = solve_qp(hessian, whole.T @ time, constraints, whole, paper.b)
    if omega is None:
        return None
    load = whole @ omega * mean
    return load @ (time + slope * load)

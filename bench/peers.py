"""Other assignment tools on the steady Wardrop cases: pip install ".[peers]"."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:  # a peer's whole command must not wait for our imports
    from bench.static import Static

Answer = tuple[list[np.ndarray], dict[tuple[int, int], float], int]
CONSERVED = 1e-8  # both tools load whole paths, so any larger imbalance is a fault
_MOST_ITERATIONS = 100_000  # neither tool has a time limit, so its process is ended instead


class Peer(NamedTuple):
    """A tool that is set up. Only `solve` is timed."""

    solve: Callable[[], Any]
    read: Callable[[Any], Answer]  # vehicles by class and link, those on each rule, iterations


def stricter_gaps(gap: float) -> list[float]:
    """A tool's own gap may flatter it. Then it runs again to a smaller one, and that is timed."""
    return [gap / 2**halvings for halvings in range(4)]


def pytraf(problem: "Static", gap: float, threads: int) -> Peer:
    """Path-based gradient projection, in Rust."""
    import pytraf

    network, nodes = problem.network, problem.network.nodes.size
    links = {"from_node": network.tail, "to_node": network.head, "capacity": network.capacity}
    links |= dict(zip(("free_flow_time", "b", "power"), _bpr(network), strict=True))
    turns = None
    if problem.turns:
        into, out = np.transpose(list(problem.turns))
        penalty = np.array(list(problem.turns.values()), float)
        turns = {"from_link": into, "to_link": out, "banned": np.isinf(penalty)}
        turns["penalty"] = np.where(np.isinf(penalty), np.nan, penalty)
    theirs = pytraf.Network.from_tables(
        links, turns, num_nodes=nodes, is_centroid=network.is_zone, allow_u_turns=True
    )
    classes = [
        pytraf.TrafficClass(
            pytraf.Demand(nodes, own.origin, own.destination, own.vehicles),
            own.pce,
            own.fixed if own.fixed.any() else None,
            None if own.allowed.all() else own.allowed,
        )
        for own in problem.classes
    ]
    settings = {"gap": gap, "threads": threads, "max_iter": _MOST_ITERATIONS}
    settings["link_preload"] = network.background if network.background.any() else None

    def read(found: Any) -> Answer:
        pairs = zip(*(links.tolist() for links in theirs.turn_links()), strict=True)
        flows = zip(pairs, found.turns.flow, strict=True)
        turned = {pair: vehicles for pair, vehicles in flows if pair in problem.turns}
        return list(found.links.by_class), turned, found.iterations

    return Peer(lambda: theirs.assign(classes, **settings), read)


def aequilibrae(
    problem: "Static", gap: float, threads: int, delay: dict[str, Any] | None = None
) -> Peer:
    """Biconjugate Frank-Wolfe. `delay` gives another function than BPR, with alpha and beta."""
    import pandas as pd
    from aequilibrae.matrix import from_dict
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass, vdf

    network, (own, *others) = problem.network, problem.classes
    if others or problem.turns or not own.allowed.all() or network.background.any():
        raise NotImplementedError("AequilibraE is run with one class, and no turns or background")
    ends = np.union1d(np.append(own.origin, own.destination), np.flatnonzero(network.is_zone))
    if network.is_zone.any() and not network.is_zone[ends].all():
        raise NotImplementedError("AequilibraE passes through all centroids or none")
    free_time, b, power = _bpr(network)
    free_time = np.maximum(free_time, 1e-12)  # it takes no time of 0
    delay = delay or {"name": "bpr", "alpha": b, "beta": power}
    links = {"link_id": np.arange(network.links.size) + 1, "direction": 1, "fixed": own.fixed}
    links |= {"a_node": network.tail + 1, "b_node": network.head + 1, "time": free_time}
    links |= {"capacity": network.capacity, "alpha": delay["alpha"], "beta": delay["beta"]}
    trips = np.zeros((ends.size, ends.size))
    cells = np.searchsorted(ends, own.origin), np.searchsorted(ends, own.destination)
    np.add.at(trips, cells, own.vehicles)
    graph = {"compact": True, "remove_dead_ends": True}
    graph["block_centroid_flows"] = bool(network.is_zone.any())
    vehicles = TrafficClass(
        mode="c",
        cost="time",
        demand=from_dict({"trips": trips}, ends + 1),
        pce=float(own.pce),
        fixed_cost_field="fixed",
        graph_options=graph,
    )
    assignment = TrafficAssignment(
        network=Network(pd.DataFrame(links | {"modes": "c"}), centroids=ends + 1),
        classes=[vehicles],
        time_field="time",
        capacity_field="capacity",
        vdf=getattr(vdf, delay["name"]),
        name_mapping={"alpha": "alpha", "beta": "beta"},
        algorithm="bfw",
    )

    def solve() -> Any:
        limits = {"max_iterations": _MOST_ITERATIONS, "rgap": float(gap), "cores": threads}
        assignment.execute(**limits, log_specification=False)
        return assignment.assignment

    def read(found: Any) -> Answer:
        loads = assignment.class_results["c"].get_load_results()["trips_ab"]
        volumes = loads.reindex(links["link_id"]).fillna(0).to_numpy()
        return [volumes], {}, found.iter

    return Peer(solve, read)


def _bpr(network: Any) -> tuple[np.ndarray, ...]:
    """The same links without a power of 0, which neither tool takes."""
    flat = network.power == 0
    return network.free_time * (1 + flat * network.b), ~flat * network.b, network.power + flat


PEERS: dict[str, Any] = {"pytraf": pytraf, "aequilibrae": aequilibrae}

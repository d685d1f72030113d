"""UXsim's dynamic user equilibrium, on a game with queues whose times are minutes.

Its model differs: vehicles move in platoons, queues take room and spill back, and each pair chooses
among a fixed set of routes. So its gap is its own: the mean time that a platoon could save on
another route of its set, over the mean trip.
"""

import math
import sys
import time
from contextlib import redirect_stdout
from typing import Any

import numpy as np

import fastroute as fr
from bench.jobs import Job, Row, peak_mb

_PLATOON, _DAYS = 20, 100  # vehicles, and iterations
_SPEED, _LANE = 20.0, 1800.0  # metres a second, and vehicles an hour
_JAM = 5.0  # vehicles a metre, and not its usual 0.2, so that queues take little room
_HOURS = 4  # that it simulates


def solve_uxsim(network: fr.Network, demand: fr.Demand, options: dict[str, Any], job: Job) -> Row:
    known = {"queues", "slice_length", "period", "profile", "demand_scale"}
    if not options.get("queues") or options.keys() - known or network.is_zone.any():
        raise NotImplementedError("UXsim is run on games with queues, without zones or weights")
    try:
        import uxsim
        from uxsim.DTAsolvers import SolverDUE
    except ImportError:
        raise NotImplementedError("install uxsim") from None
    platoons = _platoons(demand, options)

    def world(cpp: bool = True) -> Any:
        quiet = {"print_mode": 0, "save_mode": 0}  # its solver needs the vehicles' logs
        made = uxsim.World(
            deltan=_PLATOON,
            tmax=3600 * _HOURS,
            random_seed=0,
            threads=job.threads,
            cpp=cpp,
            **quiet,
        )
        for node in network.nodes.tolist():
            made.addNode(str(node), 0, 0)
        for link, capacity in enumerate(network.capacity * 60 / options["period"]):
            ends = (str(network.nodes[end[link]]) for end in (network.tail, network.head))
            road = {"number_of_lanes": math.ceil(capacity / _LANE), "capacity_out": capacity / 3600}
            road["jam_density_per_lane"] = _JAM
            made.addLink(str(link), *ends, 60 * _SPEED * network.free_time[link], _SPEED, **road)
        for origin, destination, leaves in platoons:
            made.addVehicle(str(origin), str(destination), leaves)
        return made

    solver, start = SolverDUE(world, cpp=True), time.perf_counter()
    with redirect_stdout(sys.stderr):
        solver.solve(max_iter=_DAYS, print_progress=False)
    seconds, vehicles = time.perf_counter() - start, _PLATOON * len(platoons)
    gaps = np.array(solver.t_gaps) / (np.array(solver.ttts) / vehicles)
    best, ended = int(gaps.argmin()), solver.W_sol.analyzer
    return {
        "status": "solved" if gaps[best] <= job.gap else "stalled",
        "gap": float(gaps[best]),
        "total_cost": solver.ttts[best] / 60,
        "seconds": seconds,
        "iterations": _DAYS,
        "peak_mb": peak_mb(),
        "history": [[seconds * (day + 1) / _DAYS, gap] for day, gap in enumerate(gaps.tolist())],
        "note": f"its own gap, on its best day; {ended.trip_completed / ended.trip_all:.1%} arrive",
    }


def _platoons(demand: fr.Demand, options: dict[str, Any]) -> list[tuple[Any, Any, float]]:
    """Origin, destination and the second of departure, by systematic sampling."""
    rows = np.flatnonzero((demand.origin != demand.destination) & (demand.vehicles > 0))
    ends = np.cumsum(demand.vehicles[rows] * options.get("demand_scale", 1)) / _PLATOON
    marks = np.arange(0.5, ends[-1])
    row = np.searchsorted(ends, marks)
    place = (ends[row] - marks) / np.diff(ends, prepend=0)[row]
    left = np.cumsum([0, *options.get("profile", [1])])
    leaves = np.interp(place, left / left[-1], np.linspace(0, 60 * options["period"], left.size))
    return [
        *zip(demand.origin[rows[row]], demand.destination[rows[row]], leaves.tolist(), strict=True)
    ]

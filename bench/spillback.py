"""What it costs to drive whole vehicles on links that fill, beside the solve of their routes."""

import statistics
import time
from argparse import Namespace

import fastroute as fr
from bench.cases import PEAK, named, tntp_root
from bench.jobs import Row, peak_mb
from fastroute.problem.room import lanes_of
from fastroute.result import solution_of
from fastroute.simulation.spillback.outcome import spill_back
from fastroute.solver.teams import team_of


def spillback(args: Namespace) -> list[Row]:
    """Seconds to draw the vehicles, and to drive them on links that fill and with room for all."""
    town = fr.Game(*fr.generate_city(6, steady=True), **PEAK)
    fr.simulate(town, spillback=True)  # loads the kernels
    games = {case.name: case.game() for case in named(args.cases or _usual())} or {"town": town}
    return [_row(name, game, scale, args) for name, game in games.items() for scale in args.scales]


def _usual() -> list[str]:
    return ["tucson-queues"] if tntp_root() else []


def _row(name: str, game: fr.Game, scale: float, args: Namespace) -> Row:
    """Return the times of a game with `scale` times the vehicles, on roads as much wider."""
    wider = {"capacity": scale * game.network.capacity, "lanes": scale * lanes_of(game)}
    demand_scale = scale * game.options.demand_scale
    game = game.replace(network=game.network.replace(**wider), demand_scale=demand_scale)
    solves, drives = [], []
    for seed in range(args.repeats or 3):
        result = fr.solve(game, threads=args.threads)
        solution, began = solution_of(result), time.perf_counter()
        with team_of(args.threads) as team:
            outcome = spill_back(solution, seed, team)
        drives.append(time.perf_counter() - began)
        solves.append(result.seconds)
    seconds, solve = map(statistics.median, (drives, solves))
    row = {"case": name, "status": str(result.status), "vehicles": outcome.departure.size}
    row |= {"seconds": seconds, "cold_seconds": solve, "ratio": seconds / solve}
    return row | {"full_links": outcome.full_links.size, "peak_mb": peak_mb()}

"""Compile the kernels for this machine now, so that later runs start at once."""

import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.cli.progress import Line

_MODELS: dict[str, dict[str, Any]] = {
    "the paper's steps and clock time": {},
    "steady state": {"steady": True},
    "slices": {"slice_length": 5, "period": 15},
}


def add_arguments(parser: ArgumentParser) -> None:
    """Add nothing, since this command takes no arguments."""


def run(args: Namespace) -> int:
    from fastroute.native import ahead
    from fastroute.native.cache import folders, writable_folder

    if (folder := writable_folder()) is None:
        tried = ", ".join(map(str, folders()))
        raise InputError(f"no cache folder can be written ({tried}); set NUMBA_CACHE_DIR to one")
    ahead.delegate(ahead.planned())
    with Line() as line:
        _exercise(line)
    print(f"The kernels are compiled. New ones are kept in {folder}")
    return 0


def _exercise(line: Line) -> None:
    """Compile the kernels by using every feature once on a small city.

    A kernel is compiled when it is first called.
    """
    import numpy as np

    import fastroute as fr
    from fastroute.sensitivity.gradient import Sensitivity
    from fastroute.solver.latency.horizon import longer_horizon
    from fastroute.solver.runner import Runner
    from fastroute.solver.settings import RunSettings
    from fastroute.solver.tuning import TUNING

    network, demand = fr.generate_city(6, populations=100)
    roads = fr.Network([1, 1], [2, 2], [1.0, 2.0], 10.0, limit=[5.0, 20.0])  # the first one binds
    for model, options in _MODELS.items():
        line.show(model)
        game = fr.Game(network, demand, **options)
        result = fr.solve(game, gap=1e-10, max_iterations=30)
        pooled = fr.solve(game.replace(fleet_size=0), warm_start=result, max_iterations=30)
        fr.solve(fr.Game(roads, fr.Demand(1, 2, 10.0), **options))
        longer_horizon(result)
        if game.options.time.by_routes:
            Sensitivity(result).demand.sum()
        fr.shortest_paths(game).load.sum()
        for run in (result, pooled):
            fr.verify(run)
            run.flows.vehicles.sum()
            fr.draw_vehicles(run).load.sum()
            with tempfile.TemporaryDirectory() as folder:
                routes, skims = Path(folder, "routes.csv"), Path(folder, "skims.csv")
                fr.views(run).export(routes=routes, skims=skims)

    line.show("solving again, and pooled fleets")
    alike = {name: {"demand_scale": 0.5} for name in ("one", "other")}
    solver = fr.Solver(fr.Game(network, demand, steady=True, wardrop=True, classes=alike))
    solver.solve()
    closed = {"link": network.links[:1], "closed": [True]}
    solver.update(changes=closed, demand_scale=1.1, drop_unreachable=True)
    solver.solve().load.sum()
    pooling = Runner(fr.Game(network, demand, steady=True), tuning=TUNING._replace(many_fleets=1))
    pooling.solve(RunSettings(0.5))

    line.show("queues")
    incident = {"link": network.links[:1], "closed": [True], "start": [5], "end": [10]}
    game = fr.Game(network, demand, queues=True, slice_length=5, period=15, changes=incident)
    fr.simulate(game, spillback=True).flows.vehicles.sum()
    solved = fr.solve(game, max_iterations=2)
    with tempfile.TemporaryDirectory() as folder:
        fr.views(solved).export(routes=Path(folder, "routes.csv"), skims=Path(folder, "skims.csv"))
    fr.verify(fr.solve(game, max_iterations=0, warm_start=solved))
    fr.solve(game.replace(system_optimum=True), max_iterations=1)
    large = game.replace(slice_length=0.1, length_weight=0.1, changes=None)  # by its many slices
    fr.solve(large, max_iterations=0)

    line.show("textbook mode and receding horizon")
    small = fr.Game(roads, fr.Demand(1, 2, 10.0), horizon=2)
    fr.solve(small.replace(local_cost=fr.LocalCost(linear=-0.1)), max_iterations=1)
    fr.verify(fr.solve(small, textbook=True, max_iterations=2))
    fr.solve(small, textbook=fr.Textbook(watch=repr), max_iterations=1)
    fr.project(small, 0, np.zeros(fr.matrices(small).size))
    fr.simulate(small, 2, steps=2)

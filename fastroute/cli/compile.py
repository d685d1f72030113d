"""Compile the kernels for this machine now, so that later runs start at once."""

import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fastroute.cli.progress import Line
from fastroute.model.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    """It takes none."""


def run(args: Namespace) -> int:
    from fastroute.kernel_cache import folders, writable_folder

    if (folder := writable_folder()) is None:
        tried = ", ".join(map(str, folders()))
        raise InputError(f"no cache folder can be written ({tried}); set NUMBA_CACHE_DIR to one")
    with Line() as line:
        _exercise(line)
    print(f"The kernels are compiled. New ones are kept in {folder}")
    return 0


def _exercise(line: Line) -> None:
    """A kernel is compiled when it is first called, so do everything once on a small city."""
    import fastroute as fr
    from fastroute.solver.verify import longer_horizon

    line.show("the solver")
    game = fr.Game(*fr.generate_city(6))
    result = fr.solve(game, gap=1e-10, max_iterations=30)
    for options in ({"fleet_size": 0}, {"limit_ratio": 1.5, "wait": "anywhere"}):
        fr.solve(game.replace(**options), warm_start=result, max_iterations=30)
    fr.verify(result)
    longer_horizon(result)
    fr.shortest_paths(game)

    line.show("routes, skims and vehicles")
    with tempfile.TemporaryDirectory() as folder:
        fr.views(result).export(routes=Path(folder, "routes.csv"), skims=Path(folder, "skims.csv"))
    fr.draw_vehicles(result).load.sum()

    line.show("textbook mode and receding horizon")
    small = fr.Game(*fr.generate_city(2))
    fr.verify(fr.solve(small, textbook=True, max_iterations=2))
    fr.solve(small, textbook=fr.Textbook(watch=repr), max_iterations=1)
    fr.simulate(small, 2, steps=2)

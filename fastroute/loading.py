"""Results and simulations from their files."""

from typing import TYPE_CHECKING

from fastroute.result import Result
from fastroute.store.atomic import File
from fastroute.store.hdf5 import open_tree
from fastroute.store.run_file import read_run

if TYPE_CHECKING:
    from fastroute.simulation.record import Simulation


def load(path: File) -> "Result | Simulation":
    """The Result or the Simulation that was saved to this file, with its game."""
    with open_tree(path) as (kind, root):
        if kind == "simulation":
            from fastroute.store.simulation_file import read_simulation

            return read_simulation(root)
    return load_run(path)


def load_run(path: File) -> Result:
    """As `load`, for a caller that has no use for a simulation."""
    return Result(**read_run(path), flows=None)

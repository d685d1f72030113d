"""Results and simulations from their files."""

from dataclasses import replace

from fastroute.base.errors import InputError
from fastroute.result import Result
from fastroute.simulation.file import read_simulation
from fastroute.simulation.record import Simulation
from fastroute.simulation.verify import needs_observations
from fastroute.store.atomic import File
from fastroute.store.hdf5 import open_tree
from fastroute.store.run_file import read_run


def load(path: File) -> Result | Simulation:
    """The Result or the Simulation that was saved to this file, with its game."""
    with open_tree(path) as (kind, _):
        reader = load_simulation if kind == "simulation" else load_run
    return reader(path)


def load_run(path: File) -> Result:
    """As `load`, for a caller that has no use for a simulation."""
    return Result(**read_run(path), flows=None)


def load_simulation(path: File) -> Simulation:
    """As `load`, for a caller that has no use for a result."""
    with open_tree(path) as (kind, root):
        if kind == "simulation":
            run = Simulation(**read_simulation(root))
            if root.whole("format_version") == 1 and needs_observations(run):  # not recorded then
                return replace(run, _state=run._state._replace(observed=True))
            return run
    raise InputError(f"{path}: this holds a {kind[:40]}, not a simulation")

"""Results and simulations from their files."""

from dataclasses import replace

from fastroute.base.errors import InputError
from fastroute.result import Result
from fastroute.simulation.file import read_simulation
from fastroute.simulation.incidents.replay import read_incidents
from fastroute.simulation.record import Simulation
from fastroute.simulation.review import needs_observations
from fastroute.simulation.state import STATUSES
from fastroute.store.atomic import File
from fastroute.store.hdf5 import open_tree
from fastroute.store.run_file import read_run
from fastroute.store.stored_game import read_game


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
            game, status = read_game(root["game"]), root.text("status")
            root.require(status in STATUSES, "status", f"is {status[:40]!r}")
            if game.options.time.has_queues:
                return read_incidents(root, game, status)
            run = Simulation(**read_simulation(root, game, status))
            if root.whole("format_version") == 1 and needs_observations(run):  # not recorded then
                return replace(run, _state=run._state._replace(observed=True))
            return run
    raise InputError(f"{path}: this holds a {kind[:40]}, not a simulation")

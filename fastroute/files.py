"""Results and simulations from their files."""

from dataclasses import replace

from fastroute.base.errors import InputError
from fastroute.problem.game import Game
from fastroute.result import Result, remember_gains
from fastroute.simulation.record import Simulation
from fastroute.simulation.state import STATUSES
from fastroute.solution.protocol import Solution
from fastroute.solver.teams import team_of
from fastroute.solver.time_models import implementation
from fastroute.store.atomic import File
from fastroute.store.hdf5 import Node, open_tree
from fastroute.store.run_file import read_run
from fastroute.store.stored_game import read_game


def load(path: File, *, threads: int | None = None) -> Result | Simulation:
    """Read a run or a simulation from its file.

    Parameters
    ----------
    path : str or path
        A file that `save` or `--out` wrote, in this release or an earlier one.
    threads : int, default None
        The threads for reading it, and for the outputs that are derived on request. The default is
        one for each usable core.

    Returns
    -------
    Result or Simulation
        What was saved, with its game.

    Raises
    ------
    InputError
        If the file is missing, damaged, or from a later release.

    Examples
    --------
    >>> fr.solve(fr.read("data/bridges", steady=True, wardrop=True)).save("run.h5")
    >>> print(fr.load("run.h5").status)
    solved
    """
    with open_tree(path) as (kind, _):
        reader = load_simulation if kind == "simulation" else load_run
    return reader(path, threads=threads)


def load_run(path: File, *, threads: int | None = None) -> Result:
    """Return the Result in a file, and refuse a simulation."""
    team = team_of(threads)

    def read_solution(root: Node, game: Game) -> Solution:
        return implementation(game.lowered).solution.from_tree(root, game, team)

    with team:
        fields = read_run(path, read_solution)
    gains = fields.pop("gains")
    remember_gains(result := Result(**fields, flows=None), gains)
    return result


def load_simulation(path: File, *, threads: int | None = None) -> Simulation:
    """Return the Simulation in a file, and refuse a result."""
    from fastroute.simulation.file import read_simulation
    from fastroute.simulation.incidents.replay import read_incidents
    from fastroute.simulation.review import needs_observations

    team = team_of(threads)
    with team, open_tree(path) as (kind, root):
        if kind == "simulation":
            game, status = read_game(root["game"]), root.text("status")
            root.require(status in STATUSES, "status", f"is {status[:40]!r}")
            if "plans" in root and game.options.time.open_ended:
                return read_incidents(root, game, status, team)
            run = Simulation(**read_simulation(root, game, status))
            if root.whole("format_version") == 1 and needs_observations(run):  # not recorded then
                return replace(run, _state=run._state._replace(observed=True))
            return run
    raise InputError(f"{path}: this holds a {kind[:40]}, not a simulation")

"""Certified Nash equilibria of self-interested fleets on road networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `fastroute --help` does not wait for Numba.
_HOME = {
    "DelayFunction": "model.delay",
    "Demand": "model.demand",
    "Game": "model.game",
    "InputError": "model.errors",
    "LocalCost": "model.costs",
    "Network": "model.network",
    "SmoothCost": "model.costs",
    "check": "model.conditions",
    "generate_city": "model.city",
    "generate_demand": "model.city",
    "matrices": "solver.workbench",
    "Result": "result",
    "Status": "model.outcome",
    "Textbook": "solver.settings",
    "project": "solver.responses.polytope",
    "solve": "solver.loop",
    "verify": "simulation.verify",
    "RecedingHorizon": "simulation.receding",
    "draw_vehicles": "simulation.vehicles",
    "policy": "simulation.policy",
    "shortest_paths": "simulation.baseline",
    "simulate": "simulation.closed_loop",
    "load": "loading",
    "read": "readers.read",
    "views": "report.views",
    "batch": "cluster.batch",
}

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from fastroute.cluster.batch import batch as batch
    from fastroute.loading import load as load
    from fastroute.model.city import generate_city as generate_city
    from fastroute.model.city import generate_demand as generate_demand
    from fastroute.model.conditions import check as check
    from fastroute.model.costs import LocalCost as LocalCost
    from fastroute.model.costs import SmoothCost as SmoothCost
    from fastroute.model.delay import DelayFunction as DelayFunction
    from fastroute.model.demand import Demand as Demand
    from fastroute.model.errors import InputError as InputError
    from fastroute.model.game import Game as Game
    from fastroute.model.network import Network as Network
    from fastroute.model.outcome import Status as Status
    from fastroute.readers.read import read as read
    from fastroute.report.views import views as views
    from fastroute.result import Result as Result
    from fastroute.simulation.baseline import shortest_paths as shortest_paths
    from fastroute.simulation.closed_loop import simulate as simulate
    from fastroute.simulation.policy import policy as policy
    from fastroute.simulation.receding import RecedingHorizon as RecedingHorizon
    from fastroute.simulation.vehicles import draw_vehicles as draw_vehicles
    from fastroute.simulation.verify import verify as verify
    from fastroute.solver.loop import solve as solve
    from fastroute.solver.responses.polytope import project as project
    from fastroute.solver.settings import Textbook as Textbook
    from fastroute.solver.workbench import matrices as matrices
else:
    __all__ = sorted(_HOME)

    def __getattr__(name: str) -> Any:
        if name not in _HOME:
            raise AttributeError(f"module 'fastroute' has no attribute {name!r}")
        return getattr(import_module(f"fastroute.{_HOME[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

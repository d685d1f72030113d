"""Certified Nash equilibria of self-interested fleets on road networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

# Each name is imported on first use, so that `fastroute --help` does not wait for Numba.
_HOME = {
    "DelayFunction": "model.delay",
    "Demand": "model.demand",
    "Game": "problem.game",
    "InputError": "base.errors",
    "LocalCost": "model.local_cost",
    "Network": "model.network",
    "SmoothCost": "model.local_cost",
    "check": "solver.latency.paper.conditions",
    "generate_city": "generate",
    "generate_demand": "generate",
    "matrices": "solver.latency.paper.pseudogradient",
    "Result": "result",
    "Status": "solution.outcome",
    "Textbook": "solver.settings",
    "project": "solver.latency.paper.polytope",
    "solve": "solver.solver",
    "Solver": "solver.solver",
    "verify": "simulation.review",
    "RecedingHorizon": "simulation.stepwise.receding",
    "draw_vehicles": "simulation.vehicles",
    "policy": "simulation.policy",
    "shortest_paths": "simulation.baseline",
    "simulate": "simulation.closed_loop",
    "load": "files",
    "read": "readers.read",
    "views": "report.views",
    "batch": "studies.batch",
    "scan": "studies.scan",
    "gradient": "sensitivity.gradient",
    "optimize": "studies.tolls",
    "estimate": "studies.estimation",
}

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from fastroute.base.errors import InputError as InputError
    from fastroute.files import load as load
    from fastroute.generate import generate_city as generate_city
    from fastroute.generate import generate_demand as generate_demand
    from fastroute.model.delay import DelayFunction as DelayFunction
    from fastroute.model.demand import Demand as Demand
    from fastroute.model.local_cost import LocalCost as LocalCost
    from fastroute.model.local_cost import SmoothCost as SmoothCost
    from fastroute.model.network import Network as Network
    from fastroute.problem.game import Game as Game
    from fastroute.readers.read import read as read
    from fastroute.report.views import views as views
    from fastroute.result import Result as Result
    from fastroute.sensitivity.gradient import gradient as gradient
    from fastroute.simulation.baseline import shortest_paths as shortest_paths
    from fastroute.simulation.closed_loop import simulate as simulate
    from fastroute.simulation.policy import policy as policy
    from fastroute.simulation.review import verify as verify
    from fastroute.simulation.stepwise.receding import RecedingHorizon as RecedingHorizon
    from fastroute.simulation.vehicles import draw_vehicles as draw_vehicles
    from fastroute.solution.outcome import Status as Status
    from fastroute.solver.latency.paper.conditions import check as check
    from fastroute.solver.latency.paper.polytope import project as project
    from fastroute.solver.latency.paper.pseudogradient import matrices as matrices
    from fastroute.solver.settings import Textbook as Textbook
    from fastroute.solver.solver import Solver as Solver
    from fastroute.solver.solver import solve as solve
    from fastroute.studies.batch import batch as batch
    from fastroute.studies.estimation import estimate as estimate
    from fastroute.studies.scan import scan as scan
    from fastroute.studies.tolls import optimize as optimize
else:
    __all__ = sorted(_HOME)

    def __getattr__(name: str) -> Any:
        if name not in _HOME:
            raise AttributeError(f"module 'fastroute' has no attribute {name!r}")
        return getattr(import_module(f"fastroute.{_HOME[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

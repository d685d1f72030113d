"""Certified Nash equilibria of self-interested fleets on road networks.

`fr.read` makes a `Game` from files or tables, `fr.solve` finds its equilibrium, and `fr.views`
turns the `Result` into tables, files and a report. The names in `fastroute.__all__`, with their
documented members, are the public interface. The modules inside the package are private.

An *id* is a node's or link's name in the input. A *position* is an index into `network.nodes`,
`network.links` or the populations, from 0. An *arc* is a link in one step, so an array per arc has
shape (steps, links). Flows are in vehicles, and costs in the unit of `free_time`.

All examples assume the two imports below. Some read the folder `data` of the repository.

Examples
--------
>>> import numpy as np
>>> import fastroute as fr
>>> network = fr.Network(["a", "a"], ["b", "b"], free_time=[1, 2], capacity=10, b=[1, 0.5], power=1)
>>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
>>> result = fr.solve(game, gap=1e-9)
>>> print(result.status, result.load.round(3))
solved [[7.5 2.5]]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

# Each name is imported on first use, so that `fastroute --help` does not wait for Numba.
_HOME = {
    "InputError": "base.errors",
    "Note": "base.notes",
    "load": "files",
    "generate_city": "generate",
    "generate_demand": "generate",
    "DelayFunction": "model.delay",
    "Demand": "model.demand",
    "LocalCost": "model.local_cost",
    "SmoothCost": "model.local_cost",
    "Network": "model.network",
    "Game": "problem.game",
    "read": "readers.read",
    "ComparisonViews": "report.comparison_views",
    "ValidationViews": "report.validation_views",
    "Views": "report.views",
    "views": "report.views",
    "Result": "result",
    "Gradient": "sensitivity.gradient",
    "gradient": "sensitivity.gradient",
    "Baseline": "simulation.baseline",
    "shortest_paths": "simulation.baseline",
    "simulate": "simulation.closed_loop",
    "Policy": "simulation.policy",
    "Route": "simulation.policy",
    "policy": "simulation.policy",
    "Simulation": "simulation.record",
    "Review": "simulation.review",
    "verify": "simulation.review",
    "Positions": "simulation.state",
    "Step": "simulation.state",
    "RecedingHorizon": "simulation.stepwise.receding",
    "Vehicles": "simulation.vehicles",
    "draw_vehicles": "simulation.draw",
    "Flows": "solution.flows",
    "Progress": "solution.outcome",
    "Status": "solution.outcome",
    "Guarantees": "solver.latency.paper.conditions",
    "check": "solver.latency.paper.conditions",
    "Constraints": "solver.latency.paper.matrices",
    "project": "solver.latency.paper.projection",
    "PaperGame": "solver.latency.paper.paper_game",
    "matrices": "solver.latency.paper.paper_game",
    "Pseudogradient": "solver.latency.paper.pseudogradient",
    "StepSizes": "solver.latency.paper.textbook.steps",
    "Iterate": "solver.settings",
    "Textbook": "solver.settings",
    "Solver": "solver.solver",
    "solve": "solver.solver",
    "Certificate": "solver.verify",
    "batch": "studies.batch",
    "Estimate": "studies.estimation",
    "EstimateProgress": "studies.estimation",
    "estimate": "studies.estimation",
    "scan": "studies.scan",
    "TollProgress": "studies.tolls",
    "Tolls": "studies.tolls",
    "optimize": "studies.tolls",
}

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from fastroute.base.errors import InputError as InputError
    from fastroute.base.notes import Note as Note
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
    from fastroute.report.comparison_views import ComparisonViews as ComparisonViews
    from fastroute.report.validation_views import ValidationViews as ValidationViews
    from fastroute.report.views import Views as Views
    from fastroute.report.views import views as views
    from fastroute.result import Result as Result
    from fastroute.sensitivity.gradient import Gradient as Gradient
    from fastroute.sensitivity.gradient import gradient as gradient
    from fastroute.simulation.baseline import Baseline as Baseline
    from fastroute.simulation.baseline import shortest_paths as shortest_paths
    from fastroute.simulation.closed_loop import simulate as simulate
    from fastroute.simulation.draw import draw_vehicles as draw_vehicles
    from fastroute.simulation.policy import Policy as Policy
    from fastroute.simulation.policy import Route as Route
    from fastroute.simulation.policy import policy as policy
    from fastroute.simulation.record import Simulation as Simulation
    from fastroute.simulation.review import Review as Review
    from fastroute.simulation.review import verify as verify
    from fastroute.simulation.state import Positions as Positions
    from fastroute.simulation.state import Step as Step
    from fastroute.simulation.stepwise.receding import RecedingHorizon as RecedingHorizon
    from fastroute.simulation.vehicles import Vehicles as Vehicles
    from fastroute.solution.flows import Flows as Flows
    from fastroute.solution.outcome import Progress as Progress
    from fastroute.solution.outcome import Status as Status
    from fastroute.solver.latency.paper.conditions import Guarantees as Guarantees
    from fastroute.solver.latency.paper.conditions import check as check
    from fastroute.solver.latency.paper.matrices import Constraints as Constraints
    from fastroute.solver.latency.paper.paper_game import PaperGame as PaperGame
    from fastroute.solver.latency.paper.paper_game import matrices as matrices
    from fastroute.solver.latency.paper.projection import project as project
    from fastroute.solver.latency.paper.pseudogradient import Pseudogradient as Pseudogradient
    from fastroute.solver.latency.paper.textbook.steps import StepSizes as StepSizes
    from fastroute.solver.settings import Iterate as Iterate
    from fastroute.solver.settings import Textbook as Textbook
    from fastroute.solver.solver import Solver as Solver
    from fastroute.solver.solver import solve as solve
    from fastroute.solver.verify import Certificate as Certificate
    from fastroute.studies.batch import batch as batch
    from fastroute.studies.estimation import Estimate as Estimate
    from fastroute.studies.estimation import EstimateProgress as EstimateProgress
    from fastroute.studies.estimation import estimate as estimate
    from fastroute.studies.scan import scan as scan
    from fastroute.studies.tolls import TollProgress as TollProgress
    from fastroute.studies.tolls import Tolls as Tolls
    from fastroute.studies.tolls import optimize as optimize
else:
    __all__ = sorted(_HOME)

    def __getattr__(name: str) -> Any:
        if name not in _HOME:
            raise AttributeError(f"module 'fastroute' has no attribute {name!r}")
        return getattr(import_module(f"fastroute.{_HOME[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

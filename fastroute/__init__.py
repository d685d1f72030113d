"""Certified Nash equilibria of self-interested fleets on road networks."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `fastroute --help` does not wait for Numba.
_HOME = {
    "Demand": "model.demand",
    "Game": "model.game",
    "InputError": "model.errors",
    "LocalCost": "model.costs",
    "Network": "model.network",
    "SmoothCost": "model.costs",
    "check": "model.conditions",
    "generate_city": "model.city",
    "generate_demand": "model.city",
    "matrices": "model.matrices",
    "Result": "result",
    "Status": "result",
    "Textbook": "solver.settings",
    "project": "solver.responses.polytope",
    "solve": "solver.loop",
    "verify": "solver.verify",
    "RecedingHorizon": "simulation.receding",
    "draw_vehicles": "simulation.vehicles",
    "policy": "simulation.policy",
    "shortest_paths": "simulation.baseline",
    "simulate": "simulation.closed_loop",
    "load": "store.run_file",
    "read": "readers.read",
    "views": "report.views",
    "batch": "cluster.batch",
}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'fastroute' has no attribute {name!r}")
    return getattr(import_module(f"fastroute.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

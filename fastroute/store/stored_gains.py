"""A run's gains as its file holds them: JSON, with null for a figure that is unknown."""

import json
import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastroute.store.hdf5 import Node

ANARCHY = ("price_of_anarchy", "equilibrium_cost", "optimum_cost")
_COSTS = ("cost", "cost_alone", "others_cost", "others_cost_alone", "resolution")


def gains_text(gains: dict[str, Any] | None) -> str | None:
    if gains is None:
        return None
    return json.dumps(json.loads(json.dumps(gains), parse_constant=lambda _: None))


def read_gains(root: "Node") -> dict[str, Any] | None:
    """Return the gains in a run file: None if it has none, and empty if they are still owed."""
    if "gains" not in root:
        return None
    stored, gains = root.json("gains"), {}
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        rows = [
            {"class": str(row["class"])}
            | _figures(row, _COSTS)
            | {"equal_operators": int(row["equal_operators"])}
            for row in stored["operators"]
        ]
        gains = _figures(stored, ANARCHY) | {"operators": rows}
    root.require(gains or not stored, "gains", "is damaged")
    return gains


def _figures(stored: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: math.nan if stored[name] is None else float(stored[name]) for name in names}

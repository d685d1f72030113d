"""The games that are measured: public networks with known answers, and generated cities."""

import os
import random
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fastroute as fr


@dataclass(frozen=True)
class Case:
    """A TNTP `folder`, or else a city. `generate` goes to the generator of the city or demand."""

    name: str
    folder: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    total_cost: float | None = None  # from a separate path-based solver
    generate: dict[str, Any] = field(default_factory=dict)
    gap: float = 1e-6

    @property
    def path(self) -> Path:
        return (tntp_root() or Path()) / (self.folder or "")

    def game(self) -> Any:
        if self.folder is None:
            return fr.Game(*fr.generate_city(**self.generate), **self.options)
        if not self.generate:
            return fr.read(self.path, **self.options)
        from fastroute.readers.read import read_network

        network = read_network(self.path)
        return fr.Game(network, fr.generate_demand(network, **self.generate), **self.options)


def tntp_root() -> Path | None:
    data = os.environ.get("FASTROUTE_DATA")
    return Path(data, "tntp").resolve() if data else None


def city(name: str, size: int, options: dict[str, Any] | None = None, **generate: Any) -> Case:
    return Case(name, options=options or {}, generate={"size": size, **generate})


_SIOUX = {"horizon": 10}
_HEAVY = _SIOUX | {"demand_scale": 3}
_CHICAGO = {"horizon": 40, "demand_scale": 2, "length_weight": 0.04}

PUBLIC = (
    Case("sioux", "SiouxFalls", _SIOUX, 3_551_737.31),
    Case("sioux-heavy", "SiouxFalls", _HEAVY, 49_356_004.7),
    Case("sioux-linear", "SiouxFalls", _HEAVY | {"power": 1}, 12_260_916.2),
    Case("sioux-limits", "SiouxFalls", _SIOUX | {"limit_ratio": 1.8}, 3_549_074.78),
    Case("sioux-infeasible", "SiouxFalls", _SIOUX | {"limit_ratio": 1}),
    Case("sioux-wardrop", "SiouxFalls", _HEAVY | {"fleet_size": 0}, 46_691_609),
    Case("anaheim", "Anaheim", {"horizon": 50, "demand_scale": 2}, 3_434_784.30),
    Case("barcelona", "Barcelona", {"horizon": 60, "demand_scale": 4}, 6_957_090.55),
    Case("overloaded", "Winnipeg-Asymmetric", {"horizon": 60}, 26_341_434.5),
    Case("chicago", "Chicago-Sketch", _CHICAGO, 33_439_189.4),
    Case("chicago-limits", "Chicago-Sketch", _CHICAGO | {"limit_ratio": 1.3}, 33_438_144.6),
    Case("chicago-wardrop", "Chicago-Sketch", _CHICAGO | {"fleet_size": 0}, gap=1e-5),
    Case("berlin", "Berlin-Center", {"horizon": 140, "demand_scale": 5}, 106_027_612),
)
GENERATED = (
    city("village-linear", 4, {"power": 1}, populations=12, load=2.0),
    city("town-linear", 5, {"power": 1}, populations=150, load=2.0),
    city("town", 16),
    city("city", 48),
    city("city-limits", 48, {"limit_ratio": 3.0}),
)
CASES = {case.name: case for case in PUBLIC + GENERATED}


def mixed_city(seed: int) -> Case:
    """A small city with its power, load and limits drawn from the seed."""
    draw = random.Random(seed)
    load = draw.choice([0.3, 0.7, 1.0, 1.5, 3.0])
    options = {"power": draw.choice([1, 1.5, 2, 4, 6])}
    if draw.random() < 0.5:
        options["limit_ratio"] = round(load * draw.uniform(0.8, 4.0), 2)
    size, populations = draw.randint(4, 20), draw.randint(20, 1500)
    return city(f"city-{seed}", size, options, populations=populations, load=load, seed=seed)

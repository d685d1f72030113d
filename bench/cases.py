"""The games that are measured: public networks with known answers, and generated cities.

Only public names are used, so that the same cases run on other revisions.
"""

import os
import random
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import fastroute as fr


@dataclass(frozen=True)
class Case:
    """A `folder`, from `tntp/`, or else a city. `generate` is for generating a city or demand."""

    name: str
    folder: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    total_cost: float | None = None  # from a separate path-based solver
    objective: float | None = None  # Beckmann's, from the same
    generate: dict[str, Any] = field(default_factory=dict)
    turn_rules: int = 0  # how many to draw
    limited_links: int = 0  # this many of the busiest roads may carry 90% of their published flow
    gap: float = 1e-6

    @property
    def path(self) -> Path:
        return (tntp_root() or Path()) / (self.folder or "")

    def inputs(self) -> tuple[fr.Network, fr.Demand, dict[str, Any]]:
        """The network, the demand and the keywords of the game."""
        if self.folder is None:
            network, demand = fr.generate_city(**self.generate)
        elif self.generate:
            network = fr.read(self.path, demand=fr.Demand(1, 2, 1)).network
            demand = fr.generate_demand(network, **self.generate)
        else:
            given = fr.read(self.path, drop_unreachable=True)
            network, demand = given.network, given.demand
        if self.limited_links:
            flow = np.loadtxt(next(self.path.glob("*_flow.tntp")), skiprows=1)[:, 2]
            rank = np.argsort(np.argsort(-flow * (network.free_time > 0), kind="stable"))
            network = network.replace(limit=np.where(rank < self.limited_links, 0.9 * flow, np.inf))
        turns = {"turns": draw_turns(network, self.turn_rules)} if self.turn_rules else {}
        return network, demand, self.options | turns

    def game(self) -> fr.Game:
        network, demand, options = self.inputs()
        return fr.Game(network, demand, **options)


def tntp_root() -> Path | None:
    data = os.environ.get("FASTROUTE_DATA")
    return Path(data, "tntp").resolve() if data else None


def draw_turns(network: fr.Network, count: int) -> dict[str, Any]:
    """Rules between roads, at most one from each link: half bans, half penalties of 0.5 to 2."""
    rng, rules = np.random.default_rng(0), []
    tail, head = network.tail, network.head
    is_road = (network.free_time > 0) & ~network.is_zone[tail] & ~network.is_zone[head]
    for link in rng.permutation(np.flatnonzero(is_road)):
        onward = np.flatnonzero(is_road & (tail == head[link]) & (head != tail[link]))
        if onward.size > 1:
            rules.append((link, rng.choice(onward)))
        if len(rules) == count:
            break
    into, out = network.links[np.transpose(rules)]
    penalty = np.where(np.arange(into.size) % 2, rng.uniform(0.5, 2, into.size), np.inf)
    return {"from_link": into, "to_link": out, "penalty": penalty}


def city(name: str, size: int, options: dict[str, Any] | None = None, **generate: Any) -> Case:
    return Case(name, options=options or {}, generate={"size": size, **generate})


def mixed_city(seed: int, steady: bool = False) -> Case:
    """A small city with its power, load and limits drawn from the seed."""
    draw = random.Random(seed)
    load = draw.choice([0.3, 0.7, 1.0, 1.5, 3.0])
    options = {"power": draw.choice([1, 1.5, 2, 4, 6])}
    if draw.random() < 0.5:
        options["limit_ratio"] = round(load * draw.uniform(0.8, 4.0), 2)
    size, populations = draw.randint(4, 20), draw.randint(20, 1500)
    generate = {"populations": populations, "load": load, "seed": seed, "steady": steady}
    return city(f"city-{seed}", size, options, **generate)


def _operators(*shares: float) -> dict[str, Any]:
    """Operators with these shares of all trips, among Wardrop drivers."""
    firms = {f"firm {n}": {"demand_scale": s, "operator": True} for n, s in enumerate(shares, 1)}
    drivers = {"drivers": {"demand_scale": 1 - sum(shares), "fleet_size": 0}}
    return {"steady": True, "classes": drivers | firms}


def _lorries(**keys: Any) -> dict[str, Any]:
    lorries = {"demand_scale": 0.1, "pce": 2.5, "length_weight": 0.5, **keys}
    return STEADY | {"classes": {"cars": {"demand_scale": 0.8}, "lorries": lorries}}


def _hour(kind: str, length: float) -> dict[str, Any]:
    return {f"{kind}_length": length, "period": 60, "fleet_size": 0}


STEADY, SLICES = {"steady": True, "fleet_size": 0}, _hour("slice", 15)
PEAK = {"queues": True, "slice_length": 5, "period": 60, "profile": [1, 2, 3, 3, 2, 1]}
_FALLS, _SKETCH, _CENTER = "SiouxFalls", "Chicago-Sketch", "Berlin-Center"
_TUCSON, _AUSTIN = "../gmns/tucson", "Austin"
_TWO_HOURS = {"slice_length": 10, "period": 120, "demand_scale": 0.5}
_SIOUX, _MILES, _FLEETS = {"horizon": 10}, {"length_weight": 0.04}, {"steady": True}
_HEAVY = _SIOUX | {"demand_scale": 3}
_CHICAGO = _MILES | {"horizon": 40, "demand_scale": 2}
_OPTIMUM = {"steady": True, "system_optimum": True}
_IN_A_PEAK = PEAK | {"steady": False}
_EQUAL_OPERATORS = {
    "classes": {"drivers": {"demand_scale": 0.4}, "firms": {"demand_scale": 0.6, "operator": 3}}
}
_TURNS = {
    "from_link": [25, 43, 55, 29],
    "to_link": [28, 26, 48, 50],
    "penalty": [np.inf] * 2 + [3] * 2,
}
_SMALL = {"populations": 300, "load": 1.5, "seed": 3}
_WEIGHTS = {"length_weight": 0.25, "toll_weight": 0.1}
# On its fastest routes, Chicago Sketch's own peak has a load of 0.97.
_REGION = {"populations": 2_000_000, "steady": True, "load": 1.0}
_CLOCK = {"step_length": 1, "fleet_size": 0}

GROUPS = {
    "steps": (
        Case("sioux", _FALLS, _SIOUX, 3_551_737.31),
        Case("sioux-heavy", _FALLS, _HEAVY, 49_356_004.7),
        Case("sioux-linear", _FALLS, _HEAVY | {"power": 1}, 12_260_916.2),
        Case("sioux-limits", _FALLS, _SIOUX | {"limit_ratio": 1.8}, 3_549_074.78),
        Case("sioux-infeasible", _FALLS, _SIOUX | {"limit_ratio": 1}),
        Case("sioux-wardrop", _FALLS, _HEAVY | {"fleet_size": 0}, 46_691_609),
        Case("anaheim", "Anaheim", {"horizon": 50, "demand_scale": 2}, 3_434_784.30),
        Case("barcelona", "Barcelona", {"horizon": 60, "demand_scale": 4}, 6_957_090.55),
        Case("overloaded", "Winnipeg-Asymmetric", {"horizon": 60}, 26_341_434.5),
        Case("chicago", _SKETCH, _CHICAGO, 33_439_189.4),
        Case("chicago-limits", _SKETCH, _CHICAGO | {"limit_ratio": 1.3}, 33_438_144.6),
        Case("chicago-wardrop", _SKETCH, _CHICAGO | {"fleet_size": 0}, gap=1e-5),
        Case("berlin", _CENTER, {"horizon": 140, "demand_scale": 5}, 106_027_612),
    ),
    "steady": (
        Case("sioux-steady", _FALLS, STEADY, 7_480_225.34, 4_231_335.2871),
        Case("anaheim-steady", "Anaheim", STEADY, 1_419_913.85, 1_286_032.1711),
        Case("barcelona-steady", "Barcelona", STEADY, 1_365_715.68, 1_265_654.9220),
        Case("chicago-steady", _SKETCH, STEADY | _MILES, 18_935_450.27, 17_313_018.7387),
        Case("berlin-steady", _CENTER, STEADY, objective=20_817_213.1986),
    ),
    "cities": (
        Case("tucson-steady", _TUCSON, STEADY),
        Case("austin-steady", _AUSTIN, STEADY, 20_575_314),
    ),
    "variants": tuple(
        Case(f"sioux-{name}", _FALLS, options, total_cost, gap=1e-9)
        for name, options, total_cost in (
            ("fleets", _FLEETS, 7_507_959.3),
            ("priced", _FLEETS | {"limit_ratio": 2}, 7_748_517.9),
            ("optimum", _OPTIMUM, 7_194_256.1),
            ("slices-60", _hour("slice", 60), 7_480_225.34),
            ("slices-15", _hour("slice", 15), 6_443_497.4),
            ("slices-5", _hour("slice", 5), 6_815_600),  # known only to 1e-3
            ("operator", _operators(0.3), 7_385_732.0),
            ("operators", _operators(0.3, 0.2), 7_327_623.7),
            ("lorries", _lorries(closed_links=[28, 43]), 7_759_053.0),
            ("turns", STEADY | {"turns": _TURNS}, 7_714_180.0),
        )
    ),
    "mixed": (
        Case("chicago-fleets", _SKETCH, _FLEETS | _MILES),
        Case("chicago-optimum", _SKETCH, _OPTIMUM | _MILES),
        Case("chicago-priced", _SKETCH, STEADY | _MILES, limited_links=40),
        Case("chicago-lorries", _SKETCH, _lorries() | _MILES, turn_rules=500),
        Case("chicago-operators", _SKETCH, _operators(0.2, 0.2, 0.2) | _MILES),
    ),
    "slices": (
        Case("chicago-slices", _SKETCH, _hour("slice", 5) | _MILES, gap=1e-4),
        Case("berlin-slices", _CENTER, SLICES, gap=1e-4),
    ),
    "queues": (
        Case("sioux-half-queues", _FALLS, PEAK | {"demand_scale": 0.5}, gap=1e-3),
        Case("sioux-queues", _FALLS, PEAK, gap=1e-3),
        Case("anaheim-queues", "Anaheim", PEAK, gap=1e-3),
        Case("anaheim-heavy-queues", "Anaheim", PEAK | {"demand_scale": 1.5}, gap=1e-3),
        Case("chicago-queues", _SKETCH, PEAK, gap=1e-3),
        Case("chicago-miles-queues", _SKETCH, PEAK | _MILES, gap=1e-3),
        Case("berlin-queues", _CENTER, PEAK | {"slice_length": 15}, gap=1e-3),
        Case("tucson-queues", _TUCSON, PEAK, gap=1e-3),
        Case("austin-queues", _AUSTIN, PEAK | _TWO_HOURS, gap=1e-3),
    ),
    "operators": (
        Case("sioux-peak-optimum", _FALLS, PEAK | {"system_optimum": True}, gap=1e-2),
        Case("anaheim-peak-optimum", "Anaheim", PEAK | {"system_optimum": True}, gap=1e-2),
        Case("chicago-peak-optimum", _SKETCH, PEAK | {"system_optimum": True}, gap=1e-2),
        Case("tucson-peak-optimum", _TUCSON, PEAK | {"system_optimum": True}, gap=1e-2),
        Case("tucson-equal-operators", _TUCSON, PEAK | _EQUAL_OPERATORS, gap=1e-2),
        Case("tucson-operators", _TUCSON, _operators(0.3, 0.2, 0.1) | _IN_A_PEAK, gap=1e-2),
    ),
    "hard": (
        Case("free-loops", _SKETCH),
        Case("free-loops-linear", _SKETCH, {"power": 1}),
        Case("waiting", _SKETCH, _MILES | {"demand_scale": 2, "wait": "anywhere"}),
        Case("tight", _SKETCH, _CHICAGO | {"limit_ratio": 0.9}, 33_435_342),
        Case("swamped", "Winnipeg-Asymmetric", {"horizon": 60, "demand_scale": 5}),
        Case("munich", "Munich", {"drop_unreachable": True}),
        Case("clock", "Barcelona", _hour("step", 0.5), gap=1e-4),
        replace(city("last-digits-optimum", 8, {"system_optimum": True}, **_SMALL), gap=1e-8),
        replace(city("last-digits-wardrop", 8, _CLOCK | {"period": 10}, **_SMALL), gap=1e-8),
        replace(city("few-choices", 8, _CLOCK | {"period": 30}, **_SMALL), gap=1e-4),
    ),
    "large": (
        Case("chicago-clock", _SKETCH, _hour("step", 2) | _MILES, gap=1e-4),
        Case("regional", "chicago-regional", generate={"populations": 500_000, "load": 0.75}),
        Case("regional-steady", "chicago-regional", STEADY | _WEIGHTS, generate=_REGION, gap=1e-4),
        Case("regional-fleets", "chicago-regional", _FLEETS | _WEIGHTS, generate=_REGION, gap=1e-4),
        Case("regional-queues", "chicago-regional", PEAK | _WEIGHTS, generate=_REGION, gap=1e-2),
    ),
    "generated": (
        city("village-linear", 4, {"power": 1}, populations=12, load=2.0),
        city("town-linear", 5, {"power": 1}, populations=150, load=2.0),
        city("town", 16),
        city("town-steady", 16, STEADY, steady=True),
        city("city", 48),
        city("city-limits", 48, {"limit_ratio": 3.0}),
        city("city-steady", 48, STEADY, steady=True),
    ),
}
CASES = {case.name: case for group in GROUPS.values() for case in group}


def named(names: list[str]) -> list[Case]:
    """The cases with these names, or in the groups with these names."""
    return [case for name in names for case in GROUPS.get(name) or [CASES[name]]]

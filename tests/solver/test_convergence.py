"""Rounds and sweeps on small games, so that a change which slows convergence fails a test.

The counts depend on neither the machine nor the threads. After a change that is meant to move
them, `python -m tests.solver.test_convergence` prints the table afresh.
"""

import pytest

import fastroute as fr
from bench.cases import draw_turns
from fastroute.solver.latency.master.sweeps import Master

MODELS = {
    "steps": {},
    "clock": {"step_length": 1, "period": 4},
    "steady": {"steady": True},
    "slices": {"slice_length": 5, "period": 15},
}
MIXED = {"cars": {"fleet_size": 0}, "firm": {"operator": True, "demand_scale": 0.2, "pce": 2}}
PLAYERS = {
    "fleets": {},
    "wardrop": {"fleet_size": 0},
    "optimum": {"system_optimum": True},
    "limits": {"limit_ratio": 1.2},
    "overload": {"demand_scale": 2.5},
    "mixed": {"classes": MIXED, "demand_scale": 0.7},
    "iforb": {},
}
SEEDS = range(3)  # a sum over several cities moves less by chance than one does
SLACK = 1.2
PINNED = {
    ("steps", "fleets"): (15, 135),
    ("steps", "wardrop"): (17, 2197),
    ("steps", "optimum"): (72, 5271),
    ("steps", "limits"): (21, 360),
    ("steps", "overload"): (29, 204),
    ("steps", "mixed"): (19, 1955),
    ("steps", "iforb"): (16, 220),
    ("clock", "fleets"): (15, 125),
    ("clock", "wardrop"): (14, 634),
    ("clock", "optimum"): (23, 1204),
    ("clock", "limits"): (19, 579),
    ("clock", "overload"): (30, 201),
    ("clock", "mixed"): (16, 642),
    ("clock", "iforb"): (14, 168),
    ("steady", "fleets"): (16, 145),
    ("steady", "wardrop"): (14, 126),
    ("steady", "optimum"): (16, 215),
    ("steady", "limits"): (36, 606),
    ("steady", "overload"): (34, 293),
    ("steady", "mixed"): (12, 93),
    ("steady", "iforb"): (16, 192),
    ("slices", "fleets"): (16, 140),
    ("slices", "wardrop"): (15, 242),
    ("slices", "optimum"): (18, 332),
    ("slices", "limits"): (30, 536),
    ("slices", "overload"): (34, 241),
    ("slices", "mixed"): (13, 195),
    ("slices", "iforb"): (17, 180),
}


def effort(model, players):
    """The rounds and the sweeps to a gap of 1e-7, summed over the cities."""
    rounds, sweeps, sweep = 0, [], Master.sweep
    method = "iforb" if players == "iforb" else "default"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Master, "sweep", lambda *given: sweeps.append(1) or sweep(*given))
        for seed in SEEDS:
            load, steady = 0.6 if model == "clock" else 1.2, model in ("steady", "slices")
            city = fr.generate_city(8, populations=150, load=load, seed=seed, steady=steady)
            turns = draw_turns(city[0], 15) if players == "mixed" else None
            game = fr.Game(*city, turns=turns, **MODELS[model], **PLAYERS[players])
            result = fr.solve(game, gap=1e-7, threads=1, method=method)
            assert result.status in ("solved", "infeasible")
            rounds += result.iterations
    return rounds, len(sweeps)


@pytest.mark.parametrize("players", PLAYERS)
@pytest.mark.parametrize("model", MODELS)
def test_convergence_is_as_fast_as_pinned(model, players):
    for found, pinned in zip(effort(model, players), PINNED[model, players], strict=True):
        assert found <= SLACK * pinned + 2
        assert found >= pinned / SLACK**2 - 2, "it has become faster: pin the new counts"


if __name__ == "__main__":
    for case in ((model, players) for model in MODELS for players in PLAYERS):
        print(f"    {case}: {effort(*case)},".replace("'", '"'))

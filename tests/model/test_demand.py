"""Demand as a table or a square array, and skims as arrays."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import fastroute as fr

DATA = Path(__file__).parents[2] / "data"
NETWORK = fr.Network(
    list("abcdab"), list("bcdadx"), 1, 10, nodes=list("xdcba"), open_zones=list("abd")
)
TRIPS = np.array([[0, 1, 2], [3, 0, 0], [0, 4, 0]])  # d, b, a
COLUMNS = {"origin": list("ddba"), "destination": list("badb"), "vehicles": [1, 2, 3, 4]}


def trips(game):
    nodes = game.network.nodes
    return sorted(zip(nodes[game.origin], nodes[game.destination], game.vehicles, strict=True))


@pytest.mark.parametrize(
    "demand",
    [
        COLUMNS,
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).to_dict("records"),
        pd.DataFrame(TRIPS, list("dba"), list("dba")).loc[list("abd"), list("bad")],
        TRIPS,
        TRIPS.tolist(),
        csr_array(TRIPS),
        np.insert(np.insert(TRIPS, [0, 1], 0, axis=0), [0, 1], 0, axis=1),
    ],
)
def test_every_form_gives_the_same_trips_wherever_a_demand_is_taken(demand):
    expected = fr.Game(NETWORK, fr.Demand(**COLUMNS))
    other = fr.Game(NETWORK, fr.Demand("a", "b", 1))
    for game in (
        fr.Game(NETWORK, demand),
        fr.Game(NETWORK, classes={"cars": {"demand": demand}}),
        other.replace(demand=demand),
        other.replace(classes={"cars": {"demand": demand}}),
    ):
        assert trips(game) == trips(expected)


@pytest.mark.parametrize("folder", ["bridges", "ring", "town"])
def test_the_skims_arrays_are_a_demand_of_their_game(folder, tmp_path):
    game = fr.read(DATA / folder, steady=True)
    fr.solve(game).save(tmp_path / "run.h5")
    view = fr.views(fr.load(tmp_path / "run.h5"))
    matrices, table = view.matrices(), view.skims()
    place = {zone: row for row, zone in enumerate(matrices["zones"].tolist())}
    cells = table.origin.map(place), table.destination.map(place)
    assert (matrices["cost"][cells] == table.cost).all()
    assert trips(game.replace(demand=matrices["vehicles"])) == trips(game)
    if folder != "bridges":  # which declares no zones
        assert trips(fr.read(DATA / folder, demand=matrices["vehicles"])) == trips(game)


def test_a_zone_without_trips_keeps_its_row(public_data):
    game = fr.read(public_data / "tntp/Chicago-Sketch", steady=True, wardrop=True)
    matrices = fr.views(fr.solve(game, gap=0.1)).matrices()
    assert matrices["zones"].tolist() == list(range(1, 388)) and not matrices["vehicles"][383].any()


@pytest.mark.parametrize(
    ("demand", "cause"),
    [
        (np.ones((4, 4)), r"shape \(4, 4\), and the network has 3 zones and 5 nodes"),
        (np.where(TRIPS == 3, np.nan, TRIPS), "from b to d is nan"),
        (-TRIPS, "from d to b is -1"),
        (np.ones(3), "a square array"),
        ("demand.csv", "fastroute.read takes files"),
        ({"origin": ["a"], "vehicles": [1]}, "destination is missing"),
        (pd.DataFrame(TRIPS), "no such node"),
    ],
)
def test_what_is_no_demand_is_refused_with_its_cause(demand, cause):
    with pytest.raises(fr.InputError, match=cause):
        fr.Game(NETWORK, demand)

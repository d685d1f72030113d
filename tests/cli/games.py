"""Small games, and the command in a process of its own."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import fastroute as fr

ROOT = Path(__file__).parents[2]
RING = ROOT / "data" / "ring"
BRIDGES = ROOT / "data" / "bridges" / "rush-hour.toml"


def two_roads(limit="", vehicles=30):
    """Write a pair of CSV files. The roads cost 1 + v/10 and 2 + v/10."""
    Path("links.csv").write_text(
        "link,from,to,free_time,capacity,b,power,limit\n"
        f"fast,a,b,1,10,1,1,{limit}\nslow,a,b,2,20,1,1,{limit}\n"
    )
    Path("demand.csv").write_text(f"origin,destination,vehicles\na,b,{vehicles}\n")
    return "links.csv", "--demand", "demand.csv"


def rich_game():
    """A game that uses every part of a run file."""
    network = fr.Network(
        ["a", "a", "b", "Zürich", "b"],
        ["b", "Zürich", "d", "d", "Zürich"],
        [1.0, 2.0, 2.0, 1.0, 1.0],
        40.0,
        limit=[20.0, np.inf, np.inf, np.inf, np.inf],
        background=2.0,
        length=[1, 2, 3, 4, 5],
        toll=[0, 1, 0, 0, 0],
        link=["=1+1", "007", "<b>", "道", "e"],
        zones=["a"],
        nodes=["d", "a", "b", "Zürich"],
        coordinates=[[2, 0], [0, 0], [1, 1], [np.nan, np.nan]],
        geometry=[np.array([[0, 0], [0.5, 0.7], [1, 1]]), None, None, None, None],
        crs="EPSG:4326",
        notes=["closed 1 link"],
    )
    demand = fr.Demand(
        ["a", "b", "a", "d"],
        ["d", "d", "d", "d"],
        [30.0, 5.0, 20.0, 1.0],
        departure=[0, 1, 0, 0],
        population=["vans", "vans", "taxis", "idle"],
    )
    cost = fr.LocalCost([[[0.1]], [[0.3]]], 0.01, row=[1, 0])
    return fr.Game(network, demand, local_cost=cost, step_length=1, period=2, toll_weight=0.5)


def same_flows(one, other):
    return all(np.array_equal(a, b) for a, b in zip(one.flows, other.flows, strict=True))


def logged(caplog):
    """The fields of the last note of each kind that the package has logged."""
    notes = (record.msg for record in caplog.records)
    return {note.kind: note.fields for note in notes if hasattr(note, "kind")}


def start(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([sys.executable, "-m", "fastroute", *map(str, words)], **options)

"""Notes keep their kinds and fields, and each kind of warning is documented."""

import ast
import json
import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.base.notes import Note, warning
from tests.readers.files import has_warning, read_pair

ROOT = Path(__file__).parents[2]


def facts(notes):
    return [note.as_dict() for note in notes]


@pytest.fixture
def game(tmp_path):
    """It has notes on its network, its demand, its changes and its lowering."""
    links = "from,to,free_time,capacity,b,am_toll\n1,2,4,100,,2\n2,3,5,200,0.1,0\n"
    demand = "origin,destination,vehicles\n1,3,10\n2,3,\n"
    game = read_pair(tmp_path, links, demand, steady=True, changes=[{"link": 1, "toll": 2}])
    kinds = ["ignored_column", "filled_blanks", "filled_blanks", "empty_demand_rows"]
    assert [note.kind for note in game.notes] == [*kinds, "unweighted_tolls"]
    return game


def test_fields_are_what_json_gives_back():
    note = warning("kind", "text", count=np.int64(2), lines=np.arange(2), pair=(np.float32(1), "a"))
    assert json.loads(json.dumps(note.fields)) == note.fields
    assert note == "warning: text" and note.is_warning


def test_notes_survive_pickling_and_replacing(game):
    others = [
        pickle.loads(pickle.dumps(game)),
        game.replace(demand_scale=2),
        game.replace(changes=[{"link": 1, "toll": 3}]),
        game.replace(network=game.network.replace(capacity=50)),
    ]
    assert [facts(other.notes) for other in others] == [facts(game.notes)] * 4


def test_notes_survive_a_run_file(game, tmp_path):
    fr.solve(game, threads=1).save(tmp_path / "run.h5")
    loaded = fr.load(tmp_path / "run.h5").game
    assert facts(loaded.notes) == facts(game.notes)
    assert facts(loaded.replace(demand_scale=2).notes) == facts(game.notes)


def test_a_file_with_only_the_texts_gives_the_kinds_that_follow_from_its_game(game, tmp_path):
    fr.solve(game, threads=1).save(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        for group in ("game", "game/network", "game/demand", "game/changes"):
            del file[group]["note_facts"]
    loaded = fr.load(tmp_path / "run.h5").game
    assert loaded.notes == game.notes and loaded.notes[0].is_warning
    assert [note.kind for note in loaded.notes[:3]] == ["unspecified"] * 3
    assert has_warning(loaded, "unweighted_tolls", count=1)


def test_a_plain_string_becomes_a_note():
    network = fr.Network([1], [2], 1, 1, notes=["warning: mine", Note("surveyed", "in May")])
    game = fr.Game(network, fr.Demand(1, 2, 1, notes=["a guess"]))
    assert [(note.kind, note.is_warning) for note in game.notes] == [
        ("unspecified", True),
        ("surveyed", False),
        ("unspecified", False),
    ]


def warning_kinds(path):
    """The kinds that a module gives to `warning`, or to a note that `warns`."""
    for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(call, ast.Call) and call.args and isinstance(call.args[0], ast.Constant):
            if isinstance(call.func, ast.Name):
                may_warn = call.func.id in ("warning", "note_or_warning")
            else:
                may_warn = any(keyword.arg == "warns" for keyword in call.keywords)
            if may_warn:
                yield call.args[0].value


def test_the_table_has_every_kind_of_warning():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^\| `(\w+)`", page)
    made = {kind for path in (ROOT / "fastroute").rglob("*.py") for kind in warning_kinds(path)}
    assert {"uneven_period", "zero_counts", "unweighted_tolls"} <= made
    assert made - set(listed) == set() and len(listed) == len(set(listed))

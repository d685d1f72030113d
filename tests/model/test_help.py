"""`help` lists every option, and the examples of the types that a game holds run."""

import doctest
import inspect
import re
import shutil
from dataclasses import fields

import numpy as np
import pytest

import fastroute as fr
from fastroute.base.errors import Source
from fastroute.model.changes import Changes
from fastroute.model.classes import VehicleClass
from fastroute.model.demand import StatedIds
from fastroute.model.options import OPTION_DOCS, Options
from fastroute.model.turns import Turns
from fastroute.problem.game import GameKeywords
from fastroute.readers.keywords import CHOICES, READ_DOCS, READ_OPTIONS, ReadKeywords
from tests.readers.files import DATA


def parameters(thing):
    text = inspect.getdoc(thing).partition("\nAttributes\n")[0]
    return re.findall(r"(?m)^(\w+) : ", text)


def test_help_lists_every_keyword_once():
    game, read = GameKeywords.__annotations__, {*ReadKeywords.__annotations__, *READ_OPTIONS}
    assert sorted(parameters(fr.Game)) == sorted(["network", "demand", *game])
    assert sorted(parameters(fr.read)) == sorted(["source", "demand", *read])


def test_the_stated_defaults_and_choices_are_the_real_ones():
    for field in fields(Options):
        default = f'"{field.default}"' if isinstance(field.default, str) else str(field.default)
        stated = "optional" if field.default is None else f"default {default.removesuffix('.0')}"
        assert OPTION_DOCS[field.name][0].endswith(stated)
    for name, choices in CHOICES.items():
        assert tuple(re.findall(r'"(.+?)"', READ_DOCS[name][0])) == choices


@pytest.mark.parametrize("kind", [Options, VehicleClass, Turns, Changes, StatedIds, Source])
def test_the_examples_of_a_games_parts_run(kind, tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    parse = doctest.DocTestParser().get_doctest
    examples = parse(kind.__doc__, {"fr": fr, "np": np}, kind.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed

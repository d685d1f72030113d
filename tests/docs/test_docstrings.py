"""What `help` shows of each public name is complete, and its examples run."""

import doctest
import inspect
import shutil
import sys
import typing
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import fastroute as fr
from docs.make_api import arguments, is_property, members, parsed

ROOT = Path(__file__).parents[2]
PUBLIC = {name: getattr(fr, name) for name in fr.__all__}
MEMBERS = {
    f"{name}.{field}": member
    for name, thing in PUBLIC.items()
    for field, member in members(thing).items()
}
EVERYTHING = {"fastroute": fr} | PUBLIC | MEMBERS
CLASSES = [name for name, thing in PUBLIC.items() if inspect.isclass(thing)]
ROUTINES = [name for name, thing in EVERYTHING.items() if callable(thing) and name not in CLASSES]
# The classes that users build. The others are only returned, so their arguments are no promise.
BUILT = [
    *("Network", "Demand", "Game", "DelayFunction", "LocalCost", "SmoothCost", "Note"),
    *("Solver", "RecedingHorizon", "Textbook"),
]


def listed(thing, *sections):
    """The names in these sections of a docstring."""
    items = (item for section in sections for item in parsed(thing)[section])
    return {name.strip(" *") for item in items for name in item.name.split(",")}


def hints(thing):
    """The annotations of a function or a property, some of which are imported only for typing."""
    function = getattr(thing, "fget", None) or getattr(thing, "func", thing)
    names = {"csr_array": typing.Any} | PUBLIC | vars(sys.modules[function.__module__])
    return typing.get_type_hints(function, names)


def ours(annotation):
    """The package's classes that an annotation names, at any depth."""
    parts = annotation if isinstance(annotation, list) else typing.get_args(annotation)
    inner = {kind for part in parts for kind in ours(part)}
    is_ours = inspect.isclass(annotation) and annotation.__module__.startswith("fastroute")
    return inner | {annotation} if is_ours else inner


@pytest.mark.parametrize("name", EVERYTHING)
def test_each_public_name_and_member_has_a_summary(name):
    assert " ".join(parsed(EVERYTHING[name])["Summary"]).endswith(".")


@pytest.mark.parametrize("name", ROUTINES + BUILT)
def test_the_parameters_are_those_of_the_signature(name):
    thing = EVERYTHING[name]
    documented = listed(thing, "Parameters", "Other Parameters")
    named = {p.name for p in arguments(thing) if p.kind is not p.VAR_KEYWORD}
    assert named - documented == set()
    # Keywords are described together, or one by one.
    takes_keywords = len(named) < len(arguments(thing))
    assert bool(documented - named) == takes_keywords, documented - named


@pytest.mark.parametrize("name", ROUTINES)
def test_what_a_call_returns_is_described(name):
    thing = EVERYTHING[name]
    # Without arguments, the summary may say it all.
    is_plain = not arguments(thing) or hints(thing)["return"] is type(None)
    assert is_plain or parsed(thing)["Returns"]


@pytest.mark.parametrize("name", CLASSES)
def test_each_field_is_described(name):
    thing = PUBLIC[name]
    fields = {field for base in thing.__mro__ for field in inspect.get_annotations(base)}
    missing = fields - listed(thing, "Attributes", "Parameters") - set(members(thing))
    assert [field for field in missing if not field.startswith("_")] == []


@pytest.mark.parametrize("name", [*ROUTINES, *(n for n in MEMBERS if is_property(MEMBERS[n]))])
def test_what_is_returned_or_passed_to_a_callback_can_be_imported(name):
    annotations = hints(EVERYTHING[name])
    callbacks = [annotations.get(argument) for argument in ("progress", "checkpoint")]
    assert ours([annotations["return"], *callbacks]) - set(PUBLIC.values()) == set()


def test_a_private_type_is_noticed_within_others():
    private = inspect.get_annotations(fr.Guarantees)["stable"]
    assert ours(list[typing.Callable[[private], fr.Result]] | None) == {private, fr.Result}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_class_and_function_has_an_example(name):
    assert any(line.startswith(">>> ") for line in parsed(PUBLIC[name])["Examples"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, it in EVERYTHING.items() if ">>>" in (it.__doc__ or "")])
def test_the_examples_run_and_print_what_they_show(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    text, report = EVERYTHING[name].__doc__, []
    examples = doctest.DocTestParser().get_doctest(text, {"fr": fr, "np": np}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(examples, out=report.append)
    plt.close("all")
    assert attempted and not failed, "".join(report)

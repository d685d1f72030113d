import inspect
import re
from pathlib import Path

import pytest

import fastroute as fr
from fastroute.model.options import OPTION_NAMES

ROOT = Path(__file__).parents[2]
API = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^### (\w+)\n(.*?)(?=^#|\Z)", API, re.MULTILINE | re.DOTALL))


def surface(thing):
    """The arguments and members that a user meets, with those of a class that is only returned."""
    if inspect.isclass(thing):
        members = {*vars(thing), *inspect.get_annotations(thing)}
        names = {name for name in members if not name.startswith("_")}
        for member in (getattr(thing, name, None) for name in tuple(names)):
            if inspect.isfunction(member) or inspect.ismethod(member):
                names |= set(inspect.signature(member).parameters)
        if thing.__name__ in fr.__all__ and "__init__" in members:
            names |= set(inspect.signature(thing).parameters)
        return {name for name in names if name != "self" and not name.startswith("_")}
    signature = inspect.signature(thing)
    returned = signature.return_annotation
    ours = inspect.isclass(returned) and returned.__module__.startswith("fastroute.")
    unnamed = ours and returned.__name__ not in fr.__all__
    return set(signature.parameters) | (surface(returned) if unnamed else set())


def test_the_reference_has_each_public_name_and_no_other():
    assert sorted(SECTIONS) == sorted(fr.__all__)


@pytest.mark.parametrize("name", fr.__all__)
def test_the_reference_has_each_argument_and_member(name):
    code = " ".join(re.findall(r"`([^`]+)`", SECTIONS[name]))
    wanted = surface(getattr(fr, name)) | set(OPTION_NAMES if name == "Game" else ())
    assert wanted - set(re.findall(r"\w+", code)) == set()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_between_pages_lead_somewhere(page):
    text = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)

"""docs/api.md is what the docstrings give, and links between the pages lead somewhere."""

import inspect
import re
from collections import Counter
from pathlib import Path

import pytest

import fastroute as fr
from docs import make_api
from fastroute.model.options import OPTION_NAMES

ROOT = Path(__file__).parents[2]
API = make_api.PAGE.read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^### (\w+)\n(.*?)(?=^###? |\Z)", API, re.MULTILINE | re.DOTALL))


def surface(thing):
    """The arguments and members that a user meets."""
    if not inspect.isclass(thing):
        return set(inspect.signature(thing).parameters)
    members = {*vars(thing), *inspect.get_annotations(thing)}
    names = {name for name in members if not name.startswith("_")}
    for member in (getattr(thing, name, None) for name in tuple(names)):
        if inspect.isfunction(member) or inspect.ismethod(member):
            names |= set(inspect.signature(member).parameters)
    if make_api.parsed(thing)["Parameters"]:
        names |= set(inspect.signature(thing).parameters)
    return {name for name in names if name != "self" and not name.startswith("_")}


def test_the_reference_is_current():
    assert make_api.page().splitlines() == API.splitlines(), "run `make api`"


def test_the_reference_has_each_public_name_and_no_other():
    assert sorted(make_api.NAMES) == sorted(SECTIONS) == sorted(fr.__all__)


@pytest.mark.parametrize("name", fr.__all__)
def test_the_reference_has_each_argument_and_member(name):
    text = re.sub(r"(?s)```pycon.*?```", "", SECTIONS[name])
    code = " ".join(re.findall(r"`+([^`]+)`+", text))
    wanted = surface(getattr(fr, name)) | set(OPTION_NAMES if name in ("Game", "read") else ())
    assert wanted - set(re.findall(r"\w+", code)) == set()


def anchors(page):
    """As GitHub makes them: a heading that comes again gets a number."""
    text = re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    times = Counter(re.sub(r"[^\w -]", "", words).lower().replace(" ", "-") for words in headings)
    return {f"{name}-{n}" if n else name for name in times for n in range(times[name])}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_between_pages_lead_somewhere(page):
    text = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)

"""Write docs/api.md from the docstrings of the public names. `make api` runs this."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numpydoc.docscrape import NumpyDocString, Parameter

import fastroute as fr

PAGE = Path(__file__).with_name("api.md")
# Every public name, in the order of the page. A type follows the call that returns it.
TOPICS = {
    "Building a game": "read Game Network Demand generate_city generate_demand InputError Note",
    "Solving": "solve Result Status Flows Progress load verify Certificate",
    "Using a result": "views Views ComparisonViews ValidationViews",
    "Solving many variants": "Solver scan batch",
    "Deciding and calibrating": (
        "gradient Gradient optimize Tolls TollProgress estimate Estimate EstimateProgress"
    ),
    "The closed loop": "simulate Simulation RecedingHorizon Step Positions Review",
    "Routes and vehicles": "policy Policy Route draw_vehicles Vehicles shortest_paths Baseline",
    "Costs of your own": "DelayFunction LocalCost SmoothCost",
    "The paper's objects": (
        "check Guarantees matrices PaperGame Constraints Pseudogradient StepSizes project "
        "Textbook Iterate"
    ),
}
NAMES = [name for names in TOPICS.values() for name in names.split()]
_LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")


def parsed(thing: Any) -> NumpyDocString:
    """Return the sections of a docstring. One that is only inherited counts as empty."""
    return NumpyDocString(inspect.cleandoc(thing.__doc__ or ""))


def members(thing: Any) -> dict[str, Any]:
    """Return a class's public methods and properties, with those of its bases in the package."""
    bases = [base for base in getattr(thing, "__mro__", ()) if "fastroute" in base.__module__]
    names = (name for base in reversed(bases) for name in vars(base) if not name.startswith("_"))
    every = {name: getattr(thing, name, None) for name in names}
    return {name: it for name, it in every.items() if is_property(it) or _is_method(it)}


def is_property(member: Any) -> bool:
    return isinstance(member, property | cached_property)


def _is_method(member: Any) -> bool:
    return inspect.isfunction(member) or inspect.ismethod(member)


def arguments(thing: Any) -> list[inspect.Parameter]:
    """Return what a caller may pass to a function, a method or a class."""
    return [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]


def page() -> str:
    """Return the text of docs/api.md."""
    about = parsed(fr)
    index = [
        f"| {topic} | {', '.join(map(_link, names.split()))} |" for topic, names in TOPICS.items()
    ]
    blocks = [
        "<!-- `make api` writes this page from the docstrings. Edit those. -->",
        "# Python API",
        _prose(about["Extended Summary"]),
        *_examples(about["Examples"]),
        "\n".join(["| Topic | Names |", "|---|---|", *index]),
    ]
    for topic, names in TOPICS.items():
        blocks.append(f"## {topic}")
        for name in names.split():
            blocks += [f"### {name}", *_entry(name, getattr(fr, name))]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _entry(name: str, thing: Any) -> Iterator[str]:
    """Yield the blocks on a function, a method, or a class and its members."""
    doc = parsed(thing)
    # A class without parameters is one that calls return, and that users do not build.
    if not inspect.isclass(thing) or doc["Parameters"]:
        yield f"```python\n{_call(name, thing)}\n```"
    yield _prose(doc["Summary"])
    yield _prose(doc["Extended Summary"])
    listed = {field for item in doc["Attributes"] for field in item.name.split(", ")}
    for field, member in members(thing).items():
        if is_property(member) and field not in listed:
            about = parsed(member)
            doc["Attributes"].append(
                Parameter(field, "", about["Summary"] + about["Extended Summary"])
            )
    for section in _LISTS:
        if doc[section]:
            yield f"**{section}**"
            yield "\n".join(map(_item, doc[section]))
    yield _prose(doc["Notes"])
    if doc["See Also"]:
        yield "**See also**"
        yield "\n".join(
            _item(Parameter("", ", ".join(other for other, _ in others), why))
            for others, why in doc["See Also"]
        )
    if doc["Examples"]:
        yield "**Examples**"
        yield from _examples(doc["Examples"])
    for field, member in members(thing).items():
        if not is_property(member):
            yield f"#### {name}.{field}"
            yield from _entry(field, member)


def _call(name: str, thing: Any) -> str:
    """Return the signature without annotations, wrapped between arguments."""
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in arguments(thing)])
    return textwrap.fill(f"{name}{plain}", 100, subsequent_indent="    ", break_on_hyphens=False)


def _item(item: Parameter) -> str:
    """Return a list item: the names, the type in brackets, and the description."""
    kind = _link(item.type) if item.type in NAMES else _types(item.type)
    names = ", ".join(f"`{name}`" for name in item.name.split(", ") if name)
    head = f"{names} ({kind})" if names and kind else names or kind
    text = textwrap.indent(_prose(item.desc), "  ").lstrip()
    return f"- {head}: {text}" if text else f"- {head}"


def _types(text: str) -> str:
    """Link the public classes that a type names."""
    return re.sub(r"(?<![\w.`])[A-Z]\w+", lambda m: _link(m[0]) if m[0] in NAMES else m[0], text)


def _prose(lines: list[str]) -> str:
    """Join the lines, and link `Class`, `Class.method`, `fr.function` and docs/page.md."""

    def code(match: re.Match[str]) -> str:
        name = match[1].removeprefix("fr.")
        # Without the prefix, a word such as `load` is more often an argument or an attribute.
        is_public = name in _anchors() and (name != match[1] or name[0].isupper())
        return f"[{match[0]}](#{_anchors()[name]})" if is_public else match[0]

    text = re.sub(r"`+([^`]+)`+", code, "\n".join(lines).strip())
    return re.sub(r"\bdocs/([\w-]+\.md)(#[\w-]+)?", r"[\1](\1\2)", text)


def _examples(lines: list[str]) -> Iterator[str]:
    for block in "\n".join(lines).strip().split("\n\n"):
        before, prompt, session = block.partition(">>>")
        yield _prose([before])
        if prompt:
            yield f"```pycon\n{prompt}{session}\n```"


def _link(name: str) -> str:
    return f"[{name}](#{_anchors()[name]})"


@cache
def _anchors() -> dict[str, str]:
    """Return each heading's anchor. Of two that differ only in case, the later ends in -1."""
    anchors: dict[str, str] = {}
    for name in NAMES:
        anchors[name] = name.lower() + ("-1" if name.lower() in anchors.values() else "")
        for field, member in members(getattr(fr, name)).items():
            if not is_property(member):
                anchors[f"{name}.{field}"] = f"{name}{field}".lower()
    return anchors


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")

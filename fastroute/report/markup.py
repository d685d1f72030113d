"""The parts that all pages are made of. Whatever takes text escapes it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from fastroute import __version__
from fastroute.native.arrays import Array
from fastroute.solution.wording import readable
from fastroute.store.csv_export import Block

ROWS = 12  # of a table that lists the largest or the worst
_SCRIPTS = (
    "tables.js",
    "drawing.js",
    "names.js",
    "legend.js",
    "tip.js",
    "picture.js",
    "controls.js",
)
_PLAIN_HEADINGS = {"Players": "Routing"}
_LONG_CELL = 24  # characters, above which a cell's text may wrap


def document(
    title: str, *, badge: str, above: Iterable[str], below: Iterable[str], map_data: dict[str, Any]
) -> str:
    """Return a whole HTML page with its data, styles and script inside.

    The HTML parts `above` and `below` stand around the map.
    """
    return Template(_asset("page.html")).substitute(
        title=escape(title),
        version=__version__,
        badge=badge,
        above="\n".join(above),
        below="\n".join(below),
        # With no "<" in it, nothing in the data can end its script element.
        data=json.dumps(map_data, separators=(",", ":")).replace("<", "\\u003c"),
        style=_asset("page.css"),
        script="".join(map(_asset, _SCRIPTS)),
    )


def badge(status: str, good: bool) -> str:
    text = escape(status.replace("_", " "))
    return f'<span class="status {"good" if good else "bad"}">{text}</span>'


def section(name: str, heading: str, *parts: str) -> str:
    return f'<section id="{name}"><h2>{escape(heading)}</h2>{"".join(parts)}</section>'


def remark(text: str, kind: str = "muted") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def warnings(texts: Iterable[str]) -> str:
    return "".join(remark(f"Warning: {text.rstrip('.')}.", "warning") for text in texts)


def subheading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def side_by_side(*parts: str) -> str:
    return f'<div class="pair">{"".join(parts)}</div>'


def cards(figures: Mapping[str, tuple[str, str]]) -> str:
    """Return HTML cards of headline figures, from titles mapped to (value, line below it)."""
    items = (
        f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd><small>{escape(line)}</small></div>"
        for name, (value, line) in figures.items()
    )
    return f'<dl class="cards">{"".join(items)}</dl>'


def statement(sentences: Mapping[str, str]) -> str:
    plain = {_PLAIN_HEADINGS.get(name, name): text for name, text in sentences.items()}
    return f'<section id="statement">{terms(plain)}</section>'


def terms(sentences: Mapping[str, str]) -> str:
    items = (f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in sentences.items())
    return f'<dl class="terms">{"".join(items)}</dl>'


def notes(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return items and section("notes", "Notes", f"<ul>{items}</ul>")


def table(header: Sequence[str], rows: Iterable[Iterable[Any]], links: Sequence[Any] = ()) -> str:
    """Return an HTML table. With `links`, choosing a row shows its link or links on the map."""
    lines = ["<thead><tr>", *(f"<th>{escape(name)}</th>" for name in header), "</tr></thead>"]
    for position, row in enumerate(rows):
        shown = " ".join(map(str, np.ravel(links[position]))) if links else ""
        lines.append(f'<tr data-link="{shown}" tabindex="0">' if shown else "<tr>")
        lines += [*(_cell(str(cell)) for cell in row), "</tr>"]
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def _cell(text: str) -> str:
    return ('<td class="long">' if len(text) > _LONG_CELL else "<td>") + f"{escape(text)}</td>"


def link_table(names: Block, links: Array, columns: Mapping[str, Iterable[Any]]) -> str:
    """Return an HTML table with a row for each of `links`: its ids, and then `columns`.

    `names` has the ids of all links, and perhaps a column `name`.
    """
    keys = ("link", "name", "from", "to")
    shown = {key.title(): names[key][links] for key in keys if key in names}
    rows = zip(*shown.values(), *columns.values(), strict=True)
    return table([*shown, *columns], rows, links.tolist())


def aligned(values: Array, sign: str = "") -> Iterable[str]:
    """Format the numbers with the same decimals, so that their digits line up.

    If any is NaN, or the largest is very small or very large, each is formatted on its own.
    """
    size = np.nan_to_num(abs(values)).max(initial=0)
    if (size and not 0.1 <= size < 1e13) or np.isnan(values).any():
        return map(readable, values)
    return (f"{value:{sign}z,.{0 if size >= 1000 else 2}f}" for value in values)


def _asset(name: str) -> str:
    return files("fastroute.report").joinpath(name).read_text(encoding="utf-8")

"""What commands print: JSON, notes and aligned rows. Text from a file cannot drive a terminal."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from fastroute.base.notes import is_warning, unmarked

_WIDTH = 100


def print_json(facts: dict[str, Any]) -> None:
    """Print one line of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(facts), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(text: object) -> str:
    """Return the text with unprintable characters escaped, so that it cannot drive a terminal.

    It is meant for ids and notes that come from a file.
    """
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def labelled(note: str) -> str:
    return f"{'Warning' if is_warning(note) else 'Note'}: {printable(unmarked(note))}"


def noted(notes: Sequence[str]) -> str:
    return "\n".join(f"{labelled(note).rstrip('.')}." for note in notes)


def next_step(out: str | None, advice: str) -> str:
    """Return a summary's last line: where the run was saved and `advice`, or that it was not.

    The advice is of use only if the run was saved.
    """
    if out is None:
        return "Nothing was saved; --out RUN.h5 keeps the run."
    return f"Saved to {printable(out)}. {advice}".rstrip()


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def terms(rows: Mapping[str, str], width: int = 9) -> str:
    """Return an indented list of the names in `rows`, each with its text wrapped beside it."""
    return "\n".join(
        textwrap.fill(
            printable(text),
            _WIDTH,
            initial_indent=f"  {name:<{width}}",
            subsequent_indent=" " * (width + 2),
            break_long_words=False,
            break_on_hyphens=False,
        )
        for name, text in rows.items()
    )


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows as a text table, the first column flush left and the rest flush right."""
    rows = [list(map(printable, row)) for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)

"""Descriptions of keywords that several docstrings share."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

Described = Mapping[str, tuple[str, str]]  # by name: the type with its default, and the meaning
Documented = TypeVar("Documented")


def describing(**tables: Described) -> Callable[[Documented], Documented]:
    """Return a decorator that puts each table's numpydoc entries in place of a line `{name}`."""

    def fill(thing: Documented) -> Documented:
        text = inspect.cleandoc(thing.__doc__ or "")  # python -OO drops docstrings
        for name, table in tables.items():
            entries = (
                f"{key} : {kind}\n{textwrap.indent(_wrapped(meaning), '    ')}"
                for key, (kind, meaning) in table.items()
            )
            text = text.replace(f"{{{name}}}", "\n".join(entries))
        thing.__doc__ = text
        return thing

    return fill


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 92, break_on_hyphens=False)

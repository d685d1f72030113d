"""Tables as CSV that is exact, and safe to open in a spreadsheet."""

import gzip
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from io import TextIOWrapper
from typing import Any, TextIO

import numpy as np

from fastroute.native.arrays import Array
from fastroute.native.threads import Team
from fastroute.store import bulk_csv
from fastroute.store.atomic import File, atomic_write

Block = dict[str, Array]  # some rows of a table, by column

_GRAIN = 5000  # rows that are worth a thread
# Apostrophes in front count too, so that the ids =1 and '=1 stay apart.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')
to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


@contextmanager
def text_file(path: File) -> Iterator[TextIO]:
    """Yield a UTF-8 file to write, which appears whole or not at all.

    It is gzipped if its name ends in .gz.
    """
    with atomic_write(path) as temporary:
        zipped = os.fspath(path).lower().endswith(".gz")
        raw = gzip.open(temporary, "wb", 1) if zipped else temporary.open("wb")  # noqa: SIM115
        # A file's name, which can reach a note or a title, need not be valid Unicode.
        with TextIOWrapper(raw, "utf-8", "backslashreplace", newline="") as file:
            yield file


def write_csv(path: File, table: Iterable[Block], threads: int = 1) -> None:
    with text_file(path) as file, Team(threads) as team:
        for number, block in enumerate(table):
            if number == 0:
                file.write(",".join(map(_text, block)) + "\n")
            if bulk_csv.is_worthwhile(columns := list(block.values())):
                pieces = team.threads_for(columns[0].size, _GRAIN)
                parts = list(zip(*(np.array_split(c, pieces) for c in columns), strict=True))
                file.flush()
                file.buffer.writelines(team.map(lambda part, _: bulk_csv.lines(part), parts))
            else:
                rows = map(",".join, zip(*map(_cells, columns), strict=True))
                file.write("\n".join([*rows, ""]))


def whole(table: Iterable[Block]) -> Block:
    """Return the blocks of a table as one."""
    blocks = list(table)
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def records(block: Block) -> Iterator[dict[str, Any]]:
    """Yield each row of the block as a dict of plain Python values."""
    for row in zip(*(column.tolist() for column in block.values()), strict=True):
        yield dict(zip(block, row, strict=True))


def _cells(column: Array) -> Iterable[str]:
    values = column.tolist()
    if column.dtype.kind == "f" and np.isnan(column).any():
        return (repr(value) if value == value else "" for value in values)
    if column.dtype != object:
        return map(repr, values)
    if values and isinstance(values[0], list):
        return map(_quoted, map(to_json, values))
    return map(_text, values)


@lru_cache(maxsize=1 << 17)
def _text(text: str) -> str:
    """Return text as a CSV cell, with a leading apostrophe if a spreadsheet would run it."""
    if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        text = f"'{text}"
    return _quoted(text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

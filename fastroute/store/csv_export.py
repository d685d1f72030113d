"""Tables as CSV that is exact, and safe to open in a spreadsheet."""

import gzip
import json
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from io import TextIOWrapper
from typing import Any, TextIO

import numpy as np

from fastroute.native.arrays import Array
from fastroute.store import bulk_csv
from fastroute.store.atomic import File, atomic_write

Block = dict[str, Array]  # some rows of a table, by column

_MOST_THREADS = 8  # each holds a block, and more would wait for the disk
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
    with text_file(path) as file:
        file.buffer.writelines(_encoded(table, min(threads, _MOST_THREADS)))


def _encoded(table: Iterable[Block], threads: int) -> Iterator[bytes | memoryview]:
    """Yield the header and each block as UTF-8. Helpers format large blocks of numbers ahead."""
    ahead = deque[Future[memoryview]]()
    with ThreadPoolExecutor(threads) as helpers:
        for number, block in enumerate(table):
            if number == 0:
                yield _utf8([",".join(map(_text, block))])
            if is_bulk := bulk_csv.is_worthwhile(columns := list(block.values())):
                ahead.append(helpers.submit(bulk_csv.lines, columns))
            while len(ahead) > (threads if is_bulk and threads > 1 else 0):
                yield ahead.popleft().result()
            if not is_bulk:
                yield _utf8(map(",".join, zip(*map(_cells, columns), strict=True)))
        yield from (text.result() for text in ahead)


def _utf8(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, ""]).encode(errors="backslashreplace")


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

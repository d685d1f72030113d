"""What the readers of binary tables share: their libraries, their errors and a limit on size."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.base.memory import require_memory
from fastroute.readers.tables.sheet import Sheet

MAX_CELLS = 100_000_000  # of one sheet, Parquet table or layer
_MEMORY_PER_CELL = 100  # a value, and its text
Sheets = dict[str, Callable[[], Sheet]]  # by name; each is read only when it is called


def library(module: str, extra: str, path: Path) -> Any:
    try:
        return optional(module, extra)
    except ImportError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn a library's exception about a damaged file, of whatever type, into an InputError.

    `what` names the format in the message. A MemoryError passes through, and warnings are silenced.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: this is not a readable {what} ({str(error)[:300]})") from None


def check_cells(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name}: it has more than the limit of {MAX_CELLS:,} cells")
    require_memory(_MEMORY_PER_CELL * cells, f"reading {name}", "leave out what is not needed")

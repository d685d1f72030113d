"""Our HDF5 files: written atomically, with a checksum on every byte, and read with suspicion.

A tree is a dict. A dict in it becomes a group, an array a dataset, and a number or text an
attribute. Text has fixed length, since HDF5 keeps other text in a heap that has no checksum.
"""

import io
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from fastroute import __version__
from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.base.notes import Note
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.provenance import provenance
from fastroute.store.atomic import File, atomic_write

FORMAT_VERSION = 4
Tree = dict[str, Any]
Shape = tuple[int | None, ...]  # None stands for any length

_CHUNK = 1 << 20  # bytes under one checksum
_MOST_COMPRESSION = 1100  # what gzip can reach, should a user repack the file
_H5PY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)


class Damaged(InputError):
    """The file is one of ours, but does not hold what was written."""


def write_tree(path: File, kind: str, tree: Tree, *, overwrite: bool = True) -> None:
    """Write a file of this kind, such as "run". Entries that are None are left out."""
    header = {"format": f"fastroute {kind}", "format_version": FORMAT_VERSION}
    writer = {"fastroute_version": __version__, "provenance": json.dumps(provenance())}
    with atomic_write(path, overwrite=overwrite) as temporary, _Sink(temporary, "w+") as sink:
        with h5py.File(sink, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file:
            _write(file, header | writer | tree)
        if sink.error:
            raise sink.error


class _Sink(io.FileIO):
    """A file that keeps its first failure to write in `error`, and does not raise it.

    After such an exception HDF5 could not close the file, and might crash.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = rest.nbytes
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def _write(group: h5py.Group, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _write(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            _write_array(group, name, _encoded(value.tolist()) if value.dtype == object else value)
        elif isinstance(value, str):
            group.attrs[name] = _encoded([value]).reshape(())
        elif value is not None:
            group.attrs[name] = value


def _write_array(group: h5py.Group, name: str, array: Array) -> None:
    if not (array.size and array.ndim):
        group[name] = array
        return
    pieces = math.ceil(array.nbytes / _CHUNK)
    chunk = (math.ceil(len(array) / pieces), *array.shape[1:])
    group.create_dataset(name, data=array, chunks=chunk, fletcher32=True)


def _encoded(texts: list[str]) -> Array:
    coded = [text.encode(errors="surrogatepass") for text in texts]
    width = max(map(len, coded), default=0) or 1
    require_memory(2.0 * width * len(coded), "storing the ids", "shorten the longest")
    return np.array(coded, h5py.string_dtype(length=width))


def _decoded(text: bytes | str) -> str:
    return text.decode(errors="surrogatepass") if isinstance(text, bytes) else text


@contextmanager
def open_tree(path: File) -> Iterator[tuple[str, "Node"]]:
    """Open one of our HDF5 files, and yield its kind, such as "run", and its root group.

    Errors that reading can cause in the block are reported as damage to the file.
    """
    if not os.path.isfile(path):
        why = "this is not a file" if os.path.exists(path) else "there is no such file"
        raise InputError(f"{path}: {why}")
    try:
        stream = open(path, "rb")  # noqa: SIM115  (HDF5 would take a lock, which clusters refuse)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with stream, _open(path, stream) as file:
        try:
            root = Node(file)
            if kind := _kind(root):
                version = root.whole("format_version")
                if version <= FORMAT_VERSION:
                    yield kind, root
                    return
                writer = root.text("fastroute_version")[:40]
        except _TooLarge as error:
            raise InputError(f"{path}: {error}") from None
        except (*_H5PY_ERRORS, RecursionError) as error:
            raise Damaged(f"{path}: the file is damaged: {error}") from None
    if not kind:
        raise InputError(f"{path}: this is an HDF5 file, but not one that fastroute wrote")
    raise InputError(
        f"{path}: fastroute {writer} wrote this file in format {version}, and fastroute "
        f"{__version__} reads formats up to {FORMAT_VERSION}; upgrade it"
    )


def _open(path: File, stream: io.BufferedReader) -> h5py.File:
    try:
        return h5py.File(stream, "r", rdcc_nbytes=0)
    except _H5PY_ERRORS as error:
        stream.seek(0)
        start = stream.read(8)
        if not start:
            why = "the file is empty"
        elif not b"\x89HDF\r\n\x1a\n".startswith(start):
            why = "this is not a run file; `fastroute solve --out RUN.h5` writes one"
        else:
            why = f"the file is truncated or damaged ({error})"
        raise InputError(f"{path}: {why}") from None


def _kind(root: "Node") -> str:
    label = root.group.attrs.get("format")
    label = _decoded(label) if isinstance(label, bytes | str) else ""
    return label.removeprefix("fastroute ") if label.startswith("fastroute ") else ""


class _TooLarge(Exception):
    pass


class Node:
    """An HDF5 group whose readers raise InputError unless a member has the type and shape asked."""

    def __init__(self, group: h5py.Group) -> None:
        self.group = group

    def __contains__(self, name: str) -> bool:
        return name in self.group.attrs or self.group.get(name, getlink=True) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.group)

    def __getitem__(self, name: str) -> "Node":
        return Node(self._member(name, h5py.Group))

    def require(self, fits: Any, name: str, why: str) -> None:
        if not fits:
            raise InputError(f"{self.group.name.rstrip('/')}/{name} {why}")

    def text(self, name: str) -> str:
        return _decoded(self._attribute(name, (bytes, str), "text"))

    def number(self, name: str) -> float:
        return float(self._attribute(name, (np.floating, np.integer), "a number"))

    def whole(self, name: str) -> int:
        value = int(self._attribute(name, np.integer, "a whole number"))
        self.require(0 <= value < 2**63, name, "is out of range")
        return value

    def json(self, name: str) -> dict[str, Any]:
        """Return the dict that was stored in an attribute with `json.dumps`."""
        value = json.loads(self.text(name))
        self.require(isinstance(value, dict), name, "is not a JSON object")
        return value

    def notes(self, name: str) -> list[Note]:
        """Return the notes that were stored with `notes_text`."""
        return [Note.from_dict(stored) for stored in json.loads(self.text(name))]

    def array(self, name: str, kinds: str = "biuf", shape: Shape | None = (None,)) -> Array:
        """Return a dataset, whose NumPy kind must be in `kinds`. A `shape` of None takes any."""
        data = self._member(name, h5py.Dataset)
        self.require(not (data.external or data.is_virtual), name, "points to another file")
        typed = data.dtype.kind in kinds and data.shape is not None
        self.require(typed, name, "has the wrong type")
        if shape is not None:
            fits = all(want in (None, have) for want, have in zip(shape, data.shape, strict=False))
            self.require(fits and len(shape) == data.ndim, name, f"has the shape {data.shape}")
        size = math.prod(data.shape) * data.dtype.itemsize
        plausible = size <= _MOST_COMPRESSION * data.id.get_storage_size()
        self.require(plausible, name, "is larger than what the file holds of it")
        try:
            require_memory(size, f"reading {data.name}", "use a larger machine")
        except InputError as error:
            raise _TooLarge(error) from None
        return np.asarray(data[()], data.dtype.newbyteorder("="))

    def floats(self, name: str, shape: Shape | None = (None,)) -> Floats:
        return self.array(name, "iuf", shape).astype(np.float64, copy=False)

    def amounts(self, name: str, size: int | None = None) -> Floats:
        """Return a column of floats, which must be finite and not negative."""
        column = self.floats(name, (size,))
        fits = column.min(initial=0) >= 0 and column.max(initial=0) < np.inf
        self.require(fits, name, "holds a number that is negative or not finite")
        return column

    def indices(self, name: str, end: int, size: int | None = None, dtype: Any = np.int64) -> Ints:
        """Return a column of positions, which must be from 0 to `end - 1`."""
        column = self.array(name, "iu", (size,))
        fits = not column.size or 0 <= int(column.min()) <= int(column.max()) < end
        self.require(fits, name, f"holds a position outside 0 to {end - 1:,}")
        return column.astype(dtype, copy=False)

    def offsets(self, name: str, lists: int, items: int) -> Ints:
        """Return where each of `lists` lists starts in `items` items, and where the last ends."""
        start = self.indices(name, items + 1, lists + 1)
        fits = start[0] == 0 and start[-1] == items and (np.diff(start) >= 0).all()
        self.require(fits, name, f"does not rise from 0 to {items:,}")
        return start

    def ids(self, name: str) -> Array:
        """Return a column of ids, as int64 or as text."""
        column = self.array(name, "iS")
        if column.dtype.kind == "i":
            return column.astype(np.int64, copy=False)
        return np.array(list(map(_decoded, column.tolist())), object)

    def texts(self, name: str) -> tuple[str, ...]:
        return tuple(map(_decoded, self.array(name, "S").tolist()))

    def records(self, name: str, dtype: np.dtype[Any]) -> Array:
        """Return the table of records that `columns` stored as a group."""
        group, table = self[name], np.empty(0, dtype)
        for number, field in enumerate(dtype.names or ()):
            kinds = "iuf" if dtype[field].kind == "f" else "iu"
            column = group.array(field, kinds, (table.size if number else None,))
            table = table if number else np.empty(column.size, dtype)
            table[field] = column
        return table

    def _attribute(self, name: str, types: Any, noun: str) -> Any:
        self.require(name in self.group.attrs, name, "is missing")
        value = self.group.attrs[name]
        self.require(isinstance(value, types), name, f"is not {noun}")
        return value

    def _member(self, name: str, kind: type) -> Any:
        link = self.group.get(name, getlink=True)
        self.require(link is not None, name, "is missing")
        self.require(isinstance(link, h5py.HardLink), name, "is a link to somewhere else")
        member = self.group[name]
        self.require(isinstance(member, kind), name, f"is not a {kind.__name__.lower()}")
        return member


def columns(table: Array) -> Tree:
    """Return a table of records as a dict of columns, to be stored for `Node.records`."""
    return {name: table[name] for name in table.dtype.names or ()}


def texts(lines: tuple[str, ...]) -> Array:
    """Return lines of text as an array, to be stored for `Node.texts`."""
    return np.array(lines, object)


def notes_text(notes: Iterable[Note]) -> str:
    """Return notes with their kinds and fields as an attribute, for `Node.notes`."""
    return json.dumps([note.as_dict() for note in notes])

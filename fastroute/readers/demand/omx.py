"""Open Matrix (OMX) files: demand. Rows are origins."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fastroute.base.columns import ids, repeats
from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.memory import require_memory
from fastroute.base.notes import Note, warning
from fastroute.model.demand import Demand
from fastroute.native.arrays import Array
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.table import LONGEST_ID, plain_id
from fastroute.readers.tables.text import decode, is_gzipped, read_bytes, shown

MAX_ZONES = 20_000
MAX_PAIRS = 50_000_000  # with trips
_BLOCK = 1 << 22  # cells read at a time, so that memory follows the cells with trips
_MEMORY_PER_PAIR = 150


class _Matrix(Source):
    """A source whose messages name only the matrix, since cells have zones and no line."""

    def at(self, row: int) -> str:
        return self.name


def read_omx(path: Path, matrix: str | None, options: ReadOptions) -> Demand:
    options.trace.record(path)
    with _opened(path) as (file, matrices):
        if matrix in (by_class := _by_class(matrices)):
            matrices = by_class
        name = _choose(list(matrices), matrix, "matrix", str(path))
        return _demand(file, matrices[name], name, str(path), options)


def matrix_names(path: Path, *, of_classes: bool = False) -> list[str]:
    """Return the names of the matrices in an OMX file.

    With `of_classes`, return [] unless the file says that it has a matrix for each class.
    """
    with _opened(path) as (file, matrices):
        return list(_by_class(matrices)) if "BY_CLASS" in file.attrs or not of_classes else []


def is_of_nodes(path: Path) -> bool:
    """Return whether an OMX file says that its lookup has the ids of nodes, and not of zones."""
    with _opened(path) as (file, _):
        return "OF_NODES" in file.attrs


def _by_class(matrices: dict[str, Any]) -> dict[str, Any]:
    """Return the matrices under their classes' names, where HDF5 could not hold those as keys."""
    named = {}
    for key, matrix in matrices.items():
        name = matrix.attrs.get("VEHICLE_CLASS", b"")
        is_json = isinstance(name, bytes) and name.startswith(b'"')
        named[json.loads(name) if is_json else key] = matrix
    return named


@contextmanager
def _opened(path: Path) -> Iterator[tuple[h5py.File, dict[str, Any]]]:
    try:
        # Given a name, HDF5 would take a lock, or clash with one that this process holds.
        stream = io.BytesIO(read_bytes(path)) if is_gzipped(path) else path.open("rb")
        with stream, h5py.File(stream, "r") as file:
            if not (matrices := _datasets(file, "data", 2)):
                raise InputError(f"{path}: this is not an OMX file: there is no matrix under /data")
            yield file, matrices
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path}: this is not a readable OMX file ({error})") from None


def _demand(file: h5py.File, matrix: Any, name: str, path: str, options: ReadOptions) -> Demand:
    place = f"{path}, matrix {shown(name)}"
    if matrix.dtype.kind not in "iuf":
        raise InputError(f"{place}: it must hold numbers")
    if max(matrix.shape) > MAX_ZONES:
        raise InputError(f"{place}: it has more than the limit of {MAX_ZONES:,} zones")
    notes: list[Note] = []
    origins, destinations = (_zone_ids(file, matrix, axis, path, options, notes) for axis in (0, 1))
    missing = np.ravel(matrix.attrs.get("NA", []))
    parts, pairs, blank = [(np.empty(0, np.int64), np.empty(0))], 0, 0
    height = max(1, _BLOCK // max(1, destinations.size))
    if matrix.chunks:  # or each block would unpack the same chunk again
        height = max(height, matrix.chunks[0])
        unpacked = 32 * height * max(destinations.size, matrix.chunks[1])
        require_memory(unpacked, f"reading {place}", "store it in smaller chunks")
    for top in range(0, origins.size, height):
        block = matrix[top : top + height].ravel()
        cells = np.flatnonzero(block)
        known = ~np.isnan(block[cells])
        if missing.dtype.kind in "iuf":
            known &= ~np.isin(block[cells], missing.astype(block.dtype, casting="unsafe"))
        blank, pairs = blank + int((~known).sum()), pairs + int(known.sum())
        if pairs > MAX_PAIRS:
            limit = f"{MAX_PAIRS:,} pairs with trips"
            raise InputError(f"{place}: it has more than the limit of {limit}")
        require_memory(_MEMORY_PER_PAIR * pairs, f"reading {place}", "use fewer zones")
        parts.append((cells[known] + top * destinations.size, block[cells[known]]))
    cells, vehicles = map(np.concatenate, zip(*parts, strict=True))
    row, column = np.divmod(cells, max(1, destinations.size))
    for bad in np.flatnonzero((vehicles < 0) | np.isinf(vehicles))[:1]:
        pair = f"{origins[row[bad]]} to {destinations[column[bad]]}"
        raise InputError(f"{place}: {pair} is {vehicles[bad]}; it must be finite and not negative")
    if blank:
        text = f"took 0 for {count(blank, 'missing value')} in the matrix {shown(name)}"
        notes.append(Note("missing_cells", text, count=blank, matrix=name))
    if marked := int(np.count_nonzero(vehicles == 999_999)):
        text = f"read 999999 as trips in {count(marked, 'cell')} of the matrix"
        notes.append(warning("placeholder_trips", text, count=marked, matrix=name))
    return Demand(origins[row], destinations[column], vehicles, notes=notes, source=_Matrix(place))


def _zone_ids(
    file: h5py.File, matrix: Any, axis: int, path: str, options: ReadOptions, notes: list[Note]
) -> Array:
    size, lookups = matrix.shape[axis], _datasets(file, "lookup", 1)
    if options.lookup is not None:
        _choose(list(lookups), options.lookup, "lookup", path)
    if not lookups:
        if axis == 0:
            text = f"{Path(path).name} has no lookup, so its zones were numbered from 1"
            notes.append(Note("no_lookup", text, file=Path(path).name))
        return np.arange(1, size + 1)
    fitting = {
        name: _labels(lookup[()], options.encoding)
        for name, lookup in lookups.items()
        if lookup.size == size
        and lookup.dtype.itemsize <= LONGEST_ID
        and axis in np.ravel(lookup.attrs.get("DIM", axis))
    }
    if not fitting:
        side = "columns" if axis else "rows"
        raise InputError(f"{path}: no lookup fits the matrix's {size:,} {side}")
    name = next(iter(fitting))
    if not all(np.array_equal(labels, fitting[name]) for labels in fitting.values()):
        name = _choose(list(fitting), options.lookup, "lookup", path)
    if (twice := fitting[name][repeats(fitting[name])]).size:
        raise InputError(f"{path}, lookup {shown(name)}: the zone {twice[0]} is listed twice")
    return fitting[name]


def _labels(values: Array, encoding: str | None) -> Array:
    def text(value: Any) -> str:
        if not isinstance(value, bytes):
            return str(value)
        return decode(value, Path("the lookup"), encoding, []).strip()

    return ids([plain_id(text(value)) for value in values.tolist()])


def _datasets(file: h5py.File, name: str, dimensions: int) -> dict[str, Any]:
    """Return the arrays with so many `dimensions` in the HDF5 group `name`, by their keys.

    Links, and arrays that would make HDF5 open another file, are left out.
    """

    def member(group: Any, key: str) -> Any:
        return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None

    group = member(file, name)
    members = {key: member(group, key) for key in group} if isinstance(group, h5py.Group) else {}
    return {
        key: item
        for key, item in members.items()
        if isinstance(item, h5py.Dataset)
        and item.ndim == dimensions
        and not (item.external or item.is_virtual)
    }


def _choose(names: list[str], wanted: str | None, noun: str, path: str) -> str:
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is not None and wanted in names:
        return wanted
    problem = f"there is no {noun} {wanted!r}"
    if wanted is None:
        problem = f"choose a {noun} with --{noun}"
    is_open = noun == "matrix" and not wanted
    every = "; --classes-from matrices makes a class of each" if is_open else ""
    raise InputError(f"{path}: {problem}; it has {examples(names, most=20) or 'none'}{every}")

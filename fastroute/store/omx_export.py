"""Matrices as an Open Matrix (OMX) file. Rows are origins."""

import io
import json
import re
import zlib
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.columns import ids
from fastroute.base.errors import InputError
from fastroute.native.arrays import Array
from fastroute.native.threads import Team
from fastroute.store.atomic import File, atomic_write

_CHUNK = 1 << 19  # bytes


def write_omx(
    path: File,
    matrices: Mapping[str, ArrayLike],
    zones: Any,
    *,
    by_class: bool = False,
    of_nodes: bool = False,
    threads: int = 1,
) -> None:
    """Write square matrices, with the zones' ids as the lookup `zone`.

    `by_class` marks each as the demand of the class that it is named after. A name that HDF5
    cannot hold is changed, and the class's own goes into the attribute VEHICLE_CLASS, as JSON.
    `of_nodes` marks the ids as those of nodes. Numbered zones are sorted, as other tools expect.
    """
    labels = ids(zones)
    order = None if labels.dtype == object or (np.diff(labels) > 0).all() else np.argsort(labels)
    labels = labels if order is None else labels[order]
    if labels.dtype == object:
        labels = np.array([label.encode(errors="backslashreplace") for label in labels])
    elif (abs(labels) < 2**31).all():
        labels = labels.astype(np.int32)
    shape = (labels.size, labels.size)
    # In memory, HDF5 takes no lock, which clusters refuse, and meets no failed write, on which it
    # would crash.
    image = io.BytesIO()
    with h5py.File(image, "w") as file, Team(threads) as team:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array(shape, np.int32)
        if by_class:
            file.attrs["BY_CLASS"] = 1
        if of_nodes:
            file.attrs["OF_NODES"] = 1
        file.create_group("lookup")["zone"] = labels
        data = file.create_group("data")
        for name, matrix in matrices.items():
            if np.shape(matrix) != shape:
                raise InputError(f"the matrix {name} has shape {np.shape(matrix)}, not {shape}")
            matrix = matrix if order is None else np.asarray(matrix)[np.ix_(order, order)]
            key = re.sub(r"[/\0\ud800-\udfff]", "_", name)
            while key in data:
                key += "_"
            stored = _store(data, key, np.asarray(matrix), team)
            if by_class and key != name:
                stored.attrs["VEHICLE_CLASS"] = np.bytes_(json.dumps(name))
    with atomic_write(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def _store(group: h5py.Group, name: str, matrix: Array, team: Team) -> h5py.Dataset:
    """Store a matrix in chunks of whole rows, without which some readers do not see it.

    HDF5's shuffle and deflate filters are applied here, on threads. Run-length matching is three
    times quicker than zlib's usual search, and packs floats nearly as well.
    """
    size = len(matrix)
    rows = min(max(_CHUNK // (size * matrix.itemsize), 1), size)
    layout = {"chunks": (rows, size), "compression": 1, "shuffle": True}
    stored = group.create_dataset(name, matrix.shape, matrix.dtype, **layout)

    def packed(first: int, thread: int) -> bytes:
        chunk, part = np.zeros((rows, size), matrix.dtype), matrix[first : first + rows]
        chunk[: len(part)] = part
        shuffled = chunk.view(np.uint8).reshape(-1, matrix.itemsize).T.copy()
        deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
        return deflate.compress(shuffled.data) + deflate.flush()

    starts = range(0, size, rows)
    for first, content in zip(starts, team.map(packed, starts), strict=True):
        stored.id.write_direct_chunk((first, 0), content)
    return stored

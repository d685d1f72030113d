"""The quick ways to write large tables and matrices give what the plain ones do."""

from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastroute.store import bulk_csv, omx_export
from fastroute.store.csv_export import write_csv

EDGES = [0.0, -0.0, 1e-4, 9.999999999999999e-5, 1e10, 9999999999.999998, 1e15, 1e16, 123456789.0]
FLOATS = st.floats() | st.floats(-1e11, 1e11) | st.sampled_from(EDGES) | st.integers(-99, 99)


@settings(deadline=None, derandomize=True)
@given(
    rows=st.lists(st.tuples(st.integers(-(2**63), 2**63 - 1), FLOATS), min_size=1, max_size=12),
    whole=st.sampled_from([np.int64, np.uint16]),
    real=st.sampled_from([np.float64, np.float32]),
    threads=st.integers(1, 3),
)
def test_rows_of_numbers_have_the_same_bytes(tmp_path_factory, rows, whole, real, threads):
    pytest.importorskip("pyarrow")
    ids, values = zip(*rows, strict=True)
    with np.errstate(over="ignore"):
        block = {"id": np.array(ids).astype(whole), "value": np.array(values, real)}
    block["backwards"] = block["value"][::-1]
    plain, quick = (tmp_path_factory.getbasetemp() / name for name in ("plain.csv", "quick.csv"))
    first_row = {name: column[:1] for name, column in block.items()}
    table = [block, block, block, first_row, block]
    write_csv(plain, table)
    with mock.patch.object(bulk_csv, "_WORTH_ARROW", 4):
        write_csv(quick, table, threads)
    assert quick.read_bytes() == plain.read_bytes()


@pytest.mark.parametrize("chunk", [1, 2000, 10**6])
@pytest.mark.parametrize("kind", [np.float64, np.int32])
def test_hdf5_unpacks_the_chunks_of_a_matrix(chunk, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(omx_export, "_CHUNK", chunk)
    matrix = np.random.default_rng(0).uniform(0, 99, (41, 41)).astype(kind).T
    omx_export.write_omx(tmp_path / "skims.omx", {"cost": matrix}, range(41), threads=2)
    with h5py.File(tmp_path / "skims.omx") as file:
        assert file["data/cost"].dtype == kind and (file["data/cost"][:] == matrix).all()

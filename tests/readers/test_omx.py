import gzip

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.store.omx_export import write_omx
from tests.readers.files import DATA, has_warning, noted, refused, trips

MATRIX = np.array([[0, 5.0], [7, 0]])


def omx(folder, **datasets):
    with h5py.File(folder / "demand.omx", "w") as file:
        for name, values in datasets.items():
            file[name.replace("_", "/")] = values
    return folder / "demand.omx"


def read(path, **options):
    return fr.read(DATA / "ring", demand=path, **options)


def test_rows_are_origins_and_the_lookup_names_them(tmp_path):
    path = omx(tmp_path, data_car=MATRIX, lookup_taz=[3, 1])
    assert trips(read(path)) == [(3, 1, 5), (1, 3, 7)]
    (tmp_path / "a.omx.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert trips(read(tmp_path / "a.omx.gz")) == [(3, 1, 5), (1, 3, 7)]


def test_written_text_ids_read_back(tmp_path):
    write_omx(tmp_path / "a.omx", {"car": np.triu(MATRIX)}, ["north", "centre"])
    assert trips(fr.read(DATA / "bridges", demand=tmp_path / "a.omx")) == [("north", "centre", 5)]


def test_several_matrices_and_lookups_need_a_choice(tmp_path):
    path = omx(tmp_path, data_am=MATRIX, data_pm=2 * MATRIX, lookup_a=[1, 2], lookup_b=[2, 3])
    with refused("choose a matrix with --matrix; it has am, pm"):
        read(path)
    with refused("choose a lookup with --lookup; it has a, b"):
        read(path, matrix="pm")
    assert trips(read(path, matrix="pm", lookup="b")) == [(2, 3, 10), (3, 2, 14)]


def test_missing_values_and_a_missing_lookup_are_noted(tmp_path):
    path = omx(tmp_path, data_car=[[0, -1, 4], [np.nan, 0, 999_999], [0, 0, 0]])
    with h5py.File(path, "r+") as file:
        file["data/car"].attrs["NA"] = -1
    game = read(path)
    assert trips(game) == [(1, 3, 4), (2, 3, 999_999)]
    assert noted(game, "2 missing values") and noted(game, "numbered from 1")
    assert has_warning(game, "placeholder_trips", count=1, matrix="car")


@pytest.mark.parametrize(
    ("datasets", "problem"),
    [
        ({"other": MATRIX}, "no matrix under /data"),
        ({"data_car": -MATRIX}, "1 to 2 is -5.0"),
        ({"data_car": MATRIX, "lookup_a": [1, 1]}, "the zone 1 is listed twice"),
        ({"data_car": MATRIX, "lookup_a": [1, 2, 3]}, "no lookup fits"),
        ({"data_car": MATRIX, "lookup_a": [1, 77]}, "77.*no such node"),
        ({"data_car": h5py.ExternalLink("other.omx", "/data/car")}, "no matrix under /data"),
    ],
)
def test_bad_matrices(tmp_path, datasets, problem):
    with refused(f"demand.omx.*{problem}"):
        read(omx(tmp_path, **datasets))


def test_a_truncated_file(tmp_path):
    path = omx(tmp_path, data_car=MATRIX)
    path.write_bytes(path.read_bytes()[:900])
    with refused("not a readable OMX file"):
        read(path)

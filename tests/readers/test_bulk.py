"""The quick way through a clean table gives just what the careful reader gives."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastroute as fr
from fastroute.model.options import Options
from fastroute.readers.demand.one_demand import open_demand, stated
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks import tntp
from fastroute.readers.tables import bulk, delimited, numbers, sheet
from fastroute.readers.timing import Timing

NETWORK = fr.Network([1], [2], 1, 1)
IDS = st.integers(0, 30).map(str)
AMOUNTS = st.floats(0, 1e20).map(repr) | st.sampled_from(["7", "1.234", "12.500", "0.125", "1e3"])
ODD = st.sampled_from(
    [
        *("", " ", "007", "00", "-3", "-0", "+4", "7.0", "7.", ".5", "1e2", "1e999", "1e", "1-2"),
        *("1.234", "1.234.567", "1,5", "1 000", "nan", "inf", "Total", "#1", '"3"', "0x10", "1_0"),
        *("1" * 18, "1" * 19, "9" * 20, "\u0663", "07:10", "710", "2;", "3\n"),
    ]
)
HEADINGS = [
    ("origin", "destination", "vehicles"),
    ("o_zone_id", "d_zone_id", "volume"),
    ("from", "to", "trips (veh/h)"),
    ('"origin"', '"destination"', '"vehicles (1000s)"'),
]


def outcome(source, options):
    """All that a reader gives, or its error."""
    timing = Timing.of(NETWORK, Options(slice_length=5, period=60))
    try:
        demand, meaning = stated(open_demand(source, None, timing, options), NETWORK, timing)
    except fr.InputError as error:
        return str(error)
    columns = demand.origin, demand.destination, demand.vehicles, demand.departure
    exact = [None if c is None else (c.dtype, c.tolist()) for c in columns]
    places = list(map(demand.source.at, range(demand.origin.size)))
    return exact, places, meaning, [note.as_dict() for note in demand.notes]


def careful(source, options):
    with (
        mock.patch.object(delimited, "parse_rows", return_value=None),
        mock.patch.object(tntp, "parse_rows", return_value=None),
        mock.patch.object(sheet, "as_kind", return_value=None),
        mock.patch.object(numbers, "plain_numbers", return_value=None),
    ):
        return outcome(source, options)


def assert_alike(name, text, decimal):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(text.encode())
        expected = careful(path, ReadOptions(decimal=decimal))
        for least, block in ((0, 1 << 17), (np.inf, 3)):
            with mock.patch.multiple(bulk, _WORTH_ARROW=least, _BLOCK=block):
                assert outcome(path, ReadOptions(decimal=decimal)) == expected


@st.composite
def cells(draw, *kinds):
    """Rows of plain cells, of which a few may be odd."""
    rows = draw(st.lists(st.tuples(*kinds).map(list), min_size=1, max_size=6))
    for _ in range(draw(st.sampled_from([0, 0, 1, 1, 2]))):
        draw(st.sampled_from(rows))[draw(st.integers(0, len(kinds) - 1))] = draw(ODD)
    return rows


@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    rows=cells(IDS, IDS, AMOUNTS, IDS),
    headings=st.sampled_from(HEADINGS),
    other=st.sampled_from([None, None, "departure", "period", "id", ""]),
    order=st.permutations(range(4)),
    delimiter=st.sampled_from(",,;\t |"),
    title=st.sampled_from(["", "", "\ufeff", "Trips of 2026\n\n"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    ends=st.integers(0, 2),
    decimal=st.sampled_from([None, "point", "comma"]),
)
def test_delimited_text(rows, headings, other, order, delimiter, title, newline, ends, decimal):
    order = [at for at in order if at < 3 or other is not None]
    lines = [delimiter.join(row[at] for at in order) for row in [(*headings, other), *rows]]
    assert_alike("demand.csv", title + newline.join(lines) + newline * ends, decimal)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    blocks=st.lists(cells(IDS, AMOUNTS), max_size=3),
    colon=st.sampled_from([":", " :\t", "\n: "]),
    end=st.sampled_from([";", ";", " ;\n", " ", ";;", "; ~ remark: 1\n"]),
    decimal=st.sampled_from([None, "comma"]),
)
def test_tntp_trips(blocks, colon, end, decimal):
    text = "<TOTAL OD FLOW> 7\n<END OF METADATA>\n"
    for origin, rows in enumerate(blocks):
        text += f"\nOrigin {origin}\n" + "".join(colon.join(row) + end for row in rows)
    assert_alike("trips.tntp", text, decimal)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    ends=st.lists(st.sampled_from([0, 1, 7, -2, 10**18]), min_size=1, max_size=4),
    amount=st.sampled_from([1.234, 0.1, 3, -1, np.nan, np.inf]),
    ids=st.sampled_from(["int64", "uint64", "float64", "Int64", "object"]),
    amounts=st.sampled_from(["float64", "float32", "Float64"]),
    in_file=st.booleans(),
)
def test_data_frames_and_parquet(ends, amount, ids, amounts, in_file):
    frame = pd.DataFrame({"origin": ends, "destination": ends[::-1], "vehicles": amount})
    frame = frame.astype({"origin": ids, "vehicles": amounts})
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(path := Path(folder, "demand.parquet"), row_group_size=2)
        source = path if in_file else frame
        assert outcome(source, ReadOptions()) == careful(source, ReadOptions())


@pytest.mark.parametrize("form", ["csv", "tsv", "parquet", "frame"])
def test_a_clean_table_never_becomes_cells(form, tmp_path):
    source = frame = pd.DataFrame({"origin": [1, 20], "destination": 3, "vehicles": [0.25, 1e-7]})
    if form == "parquet":
        frame.to_parquet(source := tmp_path / "demand.parquet")
    elif form != "frame":
        frame.to_csv(source := tmp_path / "demand.csv", sep="," if form == "csv" else "\t")
    table = open_demand(source, None, Timing.of(NETWORK, Options()), ReadOptions())
    assert not table.columns and table.numbers("vehicles").tolist() == [0.25, 1e-7]

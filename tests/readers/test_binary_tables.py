"""Excel and Parquet, and the formats that are only named."""

import bz2
import csv
import io
import lzma
import pickle
import zipfile

import numpy as np
import pytest

import fastroute as fr
from fastroute.readers.tables import binary
from tests.readers.files import DATA, LINKS, content, noted, read_pair, refused, trips, write

HEADER = ["origin", "destination", "vehicles"]


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rows(path):
    def typed(cell):
        return float(cell) if cell.replace(".", "").isdigit() else cell or None

    return [list(map(typed, row)) for row in csv.reader(io.StringIO(path.read_text()))]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_folder_of_binary_tables_gives_the_game_of_its_csv(tmp_path, suffix):
    pd = pytest.importorskip("pandas")
    pytest.importorskip({"xlsx": "openpyxl", "parquet": "pyarrow"}[suffix])
    for name in ("links", "demand"):
        table = pd.read_csv(DATA / "bridges" / f"{name}.csv")
        (table.to_excel if suffix == "xlsx" else table.to_parquet)(tmp_path / f"{name}.{suffix}")
    assert content(fr.read(tmp_path)) == content(fr.read(DATA / "bridges"))
    square = pd.DataFrame([[0, 1.125], [0, 0]], ["north", "centre"], ["north", "centre"])
    (square.to_excel if suffix == "xlsx" else square.to_parquet)(tmp_path / f"demand.{suffix}")
    assert trips(fr.read(tmp_path)) == [("north", "centre", 1.125)]


def test_one_workbook_with_titles_holds_it_all(tmp_path):
    sheets = {
        name: [["Town, 2031"], [], *rows(DATA / f"town/{name}.csv")]
        for name in ("link", "node", "demand")
    }
    path = workbook(tmp_path / "town.xlsx", about=[["Made up"]], **sheets)
    game = fr.read(path, length_unit="km", speed_unit="kph")
    assert content(game) == content(fr.read(DATA / "town")) and noted(game, "also has 'about'")


def test_sheets_are_chosen_like_matrices(tmp_path):
    path = workbook(tmp_path / "a.xlsx", AM=[HEADER, [1, 3, 5]], PM=[HEADER, [1, 3, 7]])
    write(tmp_path, links_csv=LINKS)
    with refused("choose one with --matrix. It has AM, PM"):
        fr.read(tmp_path, demand=path)
    assert fr.read(tmp_path, demand=path, matrix="PM").vehicles.tolist() == [7]
    assert fr.read(tmp_path, demand=path, matrix=["PM", "AM"]).vehicles.tolist() == [7, 5]


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        (["=2*3"], "cell C3: the formula has no value"),
        (["#DIV/0!"], "row 3: vehicles is '#DIV/0!'"),
        (["4,5", "5,5", 1.234], "row 5: .*decimal comma"),
    ],
)
def test_cells_that_must_not_pass_for_numbers(tmp_path, cells, problem):
    path = workbook(tmp_path / "a.xlsx", trips=[[], HEADER, *([1, 3, cell] for cell in cells)])
    with refused(f"a.xlsx, sheet 'trips', {problem}"):
        fr.read(write(tmp_path, links_csv=LINKS), demand=path)


def test_size_limits(tmp_path, monkeypatch):
    write(tmp_path, links_csv=LINKS)
    path = workbook(tmp_path / "a.xlsx", trips=[HEADER, *[[1, 3, 1]] * 9])
    pytest.importorskip("pyarrow")
    pytest.importorskip("pandas").DataFrame([[1, 3, 1]] * 9, columns=HEADER).to_parquet(
        tmp_path / "a.parquet"
    )
    monkeypatch.setattr(binary, "MAX_CELLS", 20)
    for name in ("a.xlsx", "a.parquet"):
        with refused("limit of 20 cells"):
            fr.read(tmp_path, demand=tmp_path / name)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**7))
    with refused("expands past the limit"):
        fr.read(tmp_path, demand=path)


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"PAR1\x15" + bytes(99), "Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel 97"),
        (b"ARROW1\0\0", "Feather"),
        (pickle.dumps({"a": 1}), "pickle"),
        (bz2.compress(LINKS.encode()), "bzip2"),
        (lzma.compress(LINKS.encode()), "xz"),
        (b"%PDF-1.7", "PDF"),
        (b'<?xml version="1.0"?>\n<osm version="0.6"></osm>', "OpenStreetMap"),
        ('<?xml version="1.0"?>\n<!-- a -->\n<net version="1"/>'.encode("utf-16"), "SUMO"),
        (b"<!DOCTYPE html>\n<html lang=en>", "web page"),
        (b"<roads><road/></roads>", "XML"),
        (b'[{"from": 1}]', "JSON"),
        (np.arange(99, dtype=np.int32).tobytes(), "nor a binary format that can be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(tmp_path, data, name):
    with refused(f"links.csv.*{name}"):
        read_pair(tmp_path, data)

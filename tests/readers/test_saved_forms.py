"""A file as people save it gives the game of the clean file."""

import codecs
import csv
import gzip
import io
import re
import shutil
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastroute as fr
from fastroute.readers.tables.numbers import parse_number
from tests.readers.files import DATA, STREETS, content, ends, has_note, read_pair, refused, trips

ANY_TEXT = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


def rewrite(text, cell=str, heading=str, **dialect):
    header, *rows = csv.reader(io.StringIO(text))
    out = io.StringIO()
    csv.writer(out, **dialect).writerows([map(heading, header), *(map(cell, row) for row in rows)])
    return out.getvalue()


TABLES = {
    "decimal commas": lambda text: rewrite(text, lambda c: c.replace(".", ","), delimiter=";"),
    "tabs": lambda text: rewrite(text, delimiter="\t"),
    "quotes": lambda text: rewrite(text, quoting=csv.QUOTE_ALL),
    "padding": lambda text: rewrite(text, " {} ".format, " {} ".format),
    "header case": lambda text: rewrite(text, heading=lambda h: h.replace("_", " ").title()),
    "title": lambda text: "Model run, 2031\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,,\n"),
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "remark": lambda text: text + "# checked, not final\n",
    "code fence": lambda text: f"```csv\n{text}```\n",
    "totals": lambda text: text + "Total,,\n",
    "floats": lambda text: rewrite(text, lambda c: c + ".0" if c.isdigit() else c),
    "numpy": lambda text: rewrite(text, lambda c: f"{int(c):.18e}" if c.isdigit() else c),
}


@pytest.mark.parametrize("form", ANY_TEXT)
@pytest.mark.parametrize("source", ["bridges/rush-hour.toml", "ring", "town", "streets.graphml"])
def test_any_encoding_and_line_end(tmp_path, source, form):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    shutil.copy(STREETS, tmp_path)
    options = {"generate_demand": 2} if "streets" in source else {}
    clean = content(fr.read(tmp_path / source, **options))
    for path in tmp_path.rglob("*.*"):
        path.write_bytes(ANY_TEXT[form](path.read_text()))
    assert content(fr.read(tmp_path / source, **options)) == clean


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("example", ["bridges", "town"])
def test_tables_as_spreadsheets_save_them(tmp_path, example, form):
    for path in (DATA / example).glob("*.csv"):
        (tmp_path / path.name).write_bytes(TABLES[form](path.read_text()).encode())
    assert content(fr.read(tmp_path, decimal="comma" if "comma" in form else None)) == content(
        fr.read(DATA / example)
    )


@pytest.mark.parametrize("example", ["bridges", "ring", "town"])
def test_a_folder_of_gzip_files_in_upper_case(tmp_path, example):
    for path in (DATA / example).iterdir():
        (tmp_path / f"{path.name.upper()}.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert content(fr.read(tmp_path)) == content(fr.read(DATA / example))


def pair(name):
    return f"from,to,free_time,capacity\n{name},b,1,1", f"origin,destination,vehicles\n{name},b,1"


def test_a_guessed_code_page_is_noted(tmp_path):
    links, demand = pair("Zürich")
    game = read_pair(tmp_path, links.encode("cp1252"), demand)
    assert ends(game.network) == [("Zürich", "b")]
    assert has_note(game, "guessed_encoding", file="links.csv", line=2)


def test_a_given_code_page_leaves_utf8_files_alone(tmp_path):
    links, demand = pair("Мост")
    game = read_pair(tmp_path, links.encode("cp1251"), demand, encoding="cp1251")
    assert trips(game) == [("Мост", "b", 1)]


def test_both_ways_to_write_an_accent_name_one_node(tmp_path):
    links, demand = pair("Zürich")
    game = read_pair(tmp_path, unicodedata.normalize("NFD", links), demand)
    assert trips(game) == [("Zürich", "b", 1)]


def test_an_ambiguous_mark_needs_the_option_which_other_files_ignore(tmp_path):
    links = "from,to,free_time,capacity\n1,2,4.125,100.5"
    demand = "origin;destination;vehicles\n1;2;1,900"
    with refused(r"demand.csv, line 2: vehicles is '1,900'.*--decimal"):
        read_pair(tmp_path, links, demand)
    for mark, vehicles in (("point", 1900), ("comma", 1.9)):
        game = read_pair(tmp_path, links, demand, decimal=mark)
        assert (game.vehicles[0], game.network.free_time[0]) == (vehicles, 4.125)


def test_another_cell_settles_the_mark(tmp_path):
    game = read_pair(tmp_path, "from;to;free_time;capacity\n1;3;4,5;1.500")
    assert (game.network.free_time[0], game.network.capacity[0]) == (4.5, 1500)


def test_a_doubtful_point_between_tabs_is_noted(tmp_path):
    game = read_pair(tmp_path, demand="origin\tdestination\tvehicles\n1\t3\t1.900")
    assert game.vehicles[0] == 1.9
    assert has_note(game, "guessed_decimal_mark", line=2, column="vehicles", cell="1.900")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(-(10**12), 10**12), st.sampled_from([".,", ",.", ", ", ".'", ",\u202f"]))
def test_grouped_numbers(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(".,", marks))
    assert parse_number(text, marks[0]) == cents / 100


@pytest.mark.parametrize("cell", ["1_000", "1,23", "12,34,567", "10²", "0x10", "1 2", "5%", "-"])
def test_what_only_looks_like_a_number(cell):
    assert parse_number(cell) is None


def test_full_width_digits(tmp_path):
    game = read_pair(tmp_path, demand="origin,destination,vehicles\n1,3,\uff14\uff0e\uff1500")
    assert game.vehicles[0] == 4.5


@pytest.mark.parametrize(
    ("cell", "node"),
    [("7.0", 7), ("7.000000", 7), ("1e+05", 100_000), ("007", "007"), ("1.10", "1.10")],
)
def test_ids(tmp_path, cell, node):
    game = read_pair(tmp_path, *(re.sub(",b,", ",2,", text) for text in pair(cell)))
    assert ends(game.network)[0][0] == node


@pytest.mark.parametrize("cell", ["2.14624E+09", "1E+12", "9007199254740992.0"])
def test_an_id_that_a_spreadsheet_rounded_is_refused(tmp_path, cell):
    with refused("links.csv, line 2: from is .* lost digits"):
        read_pair(tmp_path, *pair(cell))

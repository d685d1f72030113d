"""Input that is small on disk and claims to be huge."""

import gzip
import random
import subprocess
import sys

import h5py
import pytest

import fastroute as fr
from fastroute.readers.demand import omx
from fastroute.readers.tables import text
from tests.readers import fuzz
from tests.readers.files import DATA, LINKS, STREETS, noted, read_pair, refused, write

pytestmark = pytest.mark.slow


def test_a_file_over_the_limit(tmp_path):
    with (tmp_path / "links.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with refused("limit of 500 MB"):
        fr.read(tmp_path)


def test_a_gzip_bomb(tmp_path):
    with refused("links.csv: it expands past the limit of 200 times"):
        read_pair(tmp_path, gzip.compress(b"\n" * 10**6) * 300)


def test_an_endless_id(tmp_path):
    with refused("links.csv, line 4: .* at most 1,000 characters"):
        read_pair(tmp_path, LINKS + "a" * 1001 + ",1,1,1")


def test_a_damaged_gzip_file(tmp_path):
    with refused("links.csv: the gzip file is damaged"):
        read_pair(tmp_path, gzip.compress(LINKS.encode())[:-9])


def test_declared_counts_reserve_nothing(tmp_path):
    net = (DATA / "ring/ring_net.tntp").read_text()
    for old in ("ZONES> 3", "NODES> 9", "LINKS> 20"):
        net = net.replace(old, old + "0" * 15)
    game = fr.read(write(tmp_path, a_net_tntp=net), demand=DATA / "ring/ring_trips.tntp")
    assert game.network.nodes.size == 9 and noted(game, "links and holds 20")


@pytest.mark.parametrize(("zones", "problem"), [(10**6, "20,000 zones"), (100, "999 pairs")])
def test_a_huge_matrix(tmp_path, monkeypatch, zones, problem):
    monkeypatch.setattr(omx, "MAX_PAIRS", 999)
    with h5py.File(tmp_path / "a.omx", "w") as file:
        file.create_dataset("data/car", (zones, zones), "f8", chunks=(10, 10), fillvalue=1)
    with refused(f"limit of {problem}"):
        fr.read(DATA / "ring", demand=tmp_path / "a.omx")


@pytest.mark.parametrize("entity", ['"&b;&b;&b;&b;"', 'SYSTEM "other.xml"'])
def test_xml_entities(tmp_path, entity):
    document = STREETS.read_text().replace(
        "<graphml", f"<!DOCTYPE g [<!ENTITY a {entity}>]><graphml"
    )
    with refused("a.graphml, line 2: XML entities"):
        fr.read(write(tmp_path, a_graphml=document))


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("a." * 10**5 + "a = 1", "too many dots"),
        ("a = " + "[" * 10**5, "nested too deeply"),
        ("horizon = 0x" + "f" * 10**4, "too long"),
    ],
    ids=["key", "array", "number"],
)
def test_deep_toml(tmp_path, line, problem):
    with refused(problem):
        fr.read(write(tmp_path, a_toml=line) / "a.toml")


def test_seeded_edits_give_a_game_or_a_clear_error(tmp_path):
    fuzz.prepare(tmp_path)
    rng, seeds = random.Random(0), list(fuzz.seeds(tmp_path))
    games = sum(fuzz.try_input(tmp_path, fuzz.swap_word(seed, rng)) for seed in seeds * 6)
    assert 100 < games < 6 * len(seeds) - 100


def test_reading_a_network_imports_nothing_heavy():
    code = (
        "import sys; from fastroute.readers.read import read_network; read_network(sys.argv[1]); "
        "print({'numba', 'scipy', 'h5py', 'networkx', 'pandas'} & sys.modules.keys())"
    )
    output = subprocess.check_output([sys.executable, "-c", code, DATA / "town"], text=True)
    assert output.strip() == "set()"

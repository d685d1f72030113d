import csv
import errno
import gzip
import json
import os
import resource
import subprocess
import sys
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fastroute as fr
from fastroute.cli.main import main
from fastroute.solution import streaming
from fastroute.store.csv_export import write_csv
from fastroute.store.demand_export import write_demand
from tests.report.games import AWKWARD, awkward, city, random_result, two_roads

HEADERS = {
    "flows": "population,origin,destination,step,link,vehicles",
    "links": "link,from,to,step,vehicles,cost,price",
    "routes": "population,origin,destination,departure_step,probability,vehicles,cost,links,steps",
    "skims": "origin,destination,vehicles,cost,free_cost,time,distance",
    "volumes": "link,from,to,vehicles,load_over_capacity,time,delay,capacity,length,lanes",
    "turns": "from_link,to_link,node,vehicles,penalty",
}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def with_network(result, **changes):
    network = result.game.network.replace(**changes)
    return fr.views(replace(result, game=result.game.replace(network=network)))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_roads().save("run.h5")
    return tmp_path / "run.h5"


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize(("seed", "suffix"), [(0, "csv"), (1, "csv"), (4, "csv.gz"), (5, "csv")])
def test_a_file_holds_the_table_to_the_last_bit(name, seed, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "BLOCK", 10)
    view, path = fr.views(random_result(seed)), tmp_path / f"table.{suffix}"
    view.export(**{name: path})
    with (gzip.open if suffix.endswith("gz") else open)(path, "rt", newline="") as file:
        header, *table = csv.reader(file)
    assert ",".join(header) == HEADERS[name]
    frame = getattr(view, name)().astype(object)
    expected = frame.where(frame.notna(), None).values.tolist()
    assert [[json.loads(cell or "null") for cell in row] for row in table] == expected


def test_formulas_become_text_and_plain_ids_stay(tmp_path):
    fr.views(awkward()).export(**{name: tmp_path / name for name in HEADERS})
    formulas = {"=1+1", "@SUM(A1)", "-2+3", "+1", " =1+1"}
    expected = [f"'{name}" if name in formulas else name for name in AWKWARD]
    assert [row["link"] for row in rows(tmp_path / "links")] == expected
    assert [row["from"] for row in rows(tmp_path / "links")] == expected
    assert [row["link"] for row in rows(tmp_path / "flows")] == expected
    assert json.loads(rows(tmp_path / "routes")[0]["links"]) == AWKWARD
    assert {rows(tmp_path / name)[0]["origin"] for name in ("flows", "routes", "skims")} == {
        "'=1+1"
    }
    assert fr.views(awkward()).links().link.tolist() == AWKWARD


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("=+-@ \t\r\n\",;'1é", max_size=5), min_size=1, unique=True))
def test_any_text_comes_back_and_none_is_a_formula(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "texts.csv"
    write_csv(path, [{"id": np.array(texts, object), "row": np.arange(len(texts))}])
    cells = [row["id"] for row in rows(path)]
    assert all(cell in (text, f"'{text}") for cell, text in zip(cells, texts, strict=True))
    assert len(set(cells)) == len(texts)
    assert all(int(cell) < 0 for cell in cells if cell.strip().startswith(tuple("=+-@")))


def test_an_id_that_looks_escaped_stays_apart(tmp_path):
    write_csv(tmp_path / "ids.csv", [{"id": np.array(["=1", "'=1", "'a"], object)}])
    assert [row["id"] for row in rows(tmp_path / "ids.csv")] == ["'=1", "''=1", "'a"]


def test_the_command_writes_everything_without_the_extras(run, monkeypatch):
    for extra in ("pandas", "matplotlib"):
        monkeypatch.setitem(sys.modules, extra, None)
    options = [f"--{name}={name}.csv" for name in HEADERS]
    options += ["--geojson", "map.json", "--select-link", "slow", "users.csv"]
    assert main(["export", "run.h5", *options]) == 0
    assert [len(rows(f"{name}.csv")) for name in (*HEADERS, "users")] == [2, 2, 2, 1, 2, 0, 1]
    assert json.loads((run.parent / "map.json").read_text()) == fr.views(two_roads()).geojson()
    assert main(["report", "run.h5"]) == 0
    assert ">run</span>" in (run.parent / "run.html").read_text(encoding="utf-8")


def test_an_unused_link_has_a_header_and_no_users(tmp_path):
    result = city()
    unused = result.game.network.links[result.load.sum(axis=0).argmin()]
    fr.views(result).export(select_link={str(unused): tmp_path / "users.csv"})
    assert (tmp_path / "users.csv").read_text() == "population,origin,destination,vehicles,share\n"


def test_omx_has_origins_as_rows_and_nan_without_a_route(run):
    for _ in range(2):  # an OMX file is HDF5, but no run: it may be replaced
        assert main(["export", "run.h5", "--skims", "skims.omx"]) == 0
    with h5py.File("skims.omx") as file:
        assert file["data/vehicles"][:].tolist() == [[0, 10], [0, 0]]
        np.testing.assert_allclose(file["data/cost"], [[0, 1.92], [np.nan, 0]], rtol=1e-6)
        assert [zones[:].tolist() for zones in file["lookup"].values()] == [[b"a", b"b"]]


@pytest.mark.parametrize("target", ["run.h5", "./run.h5", "soft.csv", "hard.omx"])
@pytest.mark.parametrize("command", ["export --links", "export --skims", "report --out"])
def test_the_run_file_is_never_overwritten(run, target, command, capsys):
    os.symlink("run.h5", "soft.csv")
    os.link("run.h5", "hard.omx")
    before, (name, option) = run.read_bytes(), command.split()
    assert main([name, "run.h5", option, target]) == 2
    assert "holds a run" in capsys.readouterr().err
    assert run.read_bytes() == before


def test_the_input_is_not_overwritten(run, capsys):
    links = run.with_name("links.csv")
    links.write_text("from,to,free_time,capacity\n1,2,1,1\n")
    run.with_name("demand.csv").write_text("origin,destination,vehicles\n1,2,1\n")
    fr.solve(fr.read("links.csv", demand="demand.csv"), threads=1).save(run)
    assert main(["export", "run.h5", "--links", "links.csv"]) == 2
    assert "was read from this file" in capsys.readouterr().err
    assert links.read_text().startswith("from,to")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "nothing to export"),
        ("--flows a.csv --links ./a.csv", "two outputs"),
        ("--flows a.csv --links nowhere/b.csv", "nowhere"),
        ("--flows a.csv --select-link medium b.csv", "no link medium"),
        ("--select-link -7 a.csv --select-link -7 b.csv", "twice"),
        ("--skims a.csv --geojson b.json", "needs coordinates"),
    ],
)
def test_a_bad_request_writes_nothing(run, options, cause, capsys):
    awkward().save(run)
    assert main(["export", "run.h5", *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert os.listdir() == ["run.h5"]


def test_an_unfinished_run_exports_with_a_warning(run, capsys):
    replace(two_roads(), status=fr.Status.TIME_LIMIT).save(run)
    assert main(["export", "run.h5", "--links", "links.csv"]) == 0
    assert "ended early (time limit)" in capsys.readouterr().err


def test_geojson_follows_the_geometry():
    bend = [[8.5, 47.3], [8.5, 47.4], [8.6, 47.4]]
    content = with_network(two_roads(), geometry=[None, np.array(bend)], crs="epsg:4326").geojson()
    assert [f["geometry"]["coordinates"] for f in content["features"]] == [bend[::2], bend]
    assert "crs" not in content


def test_geojson_is_reprojected_or_says_why_not(run, monkeypatch, capsys):
    degrees = np.array([[8.5, 47.3], [8.6, 47.4]])
    longitude, latitude = np.radians(degrees).T
    mercator = 6378137 * np.c_[longitude, np.log(np.tan(np.pi / 4 + latitude / 2))]

    def exported(crs):
        network = two_roads().game.network.replace(
            geometry=[None, mercator], coordinates=None, crs=crs
        )
        fr.solve(two_roads().game.replace(network=network), threads=1).save(run)
        assert main(["export", "run.h5", "--geojson", "map.json"]) == 0
        content = json.loads(run.with_name("map.json").read_text())
        assert content["features"][0]["geometry"] is None
        line = np.array(content["features"][1]["geometry"]["coordinates"])
        return line, content.get("crs"), capsys.readouterr().err

    line, member, said = exported("3857")
    assert line == pytest.approx(degrees) and member is None and "warning" not in said
    assert "does not name its projection" in exported("")[2]
    assert "does not know" in exported("town grid")[2]
    monkeypatch.setitem(sys.modules, "pyproj", None)
    line, member, said = exported("3857")
    assert (line == mercator).all() and member["properties"]["name"] == "urn:ogc:def:crs:EPSG::3857"
    assert ".[gis]" in said


def test_a_class_or_a_label_stays_text_in_a_header(tmp_path):
    game = two_roads().game
    network = game.network.replace(labels={"=1+1": ["@a", "b"]})
    result = fr.solve(game.replace(network=network, classes={'a,"b"/c': {}}), threads=1)
    fr.views(result).export(volumes=tmp_path / "volumes.csv", skims=tmp_path / "skims.omx")
    first = rows(tmp_path / "volumes.csv")[0]
    assert list(first)[-5:-3] == ['vehicles_a,"b"/c', "'=1+1"] and first["'=1+1"] == "'@a"
    with h5py.File(tmp_path / "skims.omx") as file:
        assert file['data/vehicles_a,"b"_c'][0, 1] == 10


def command(*words, **options):
    words = [sys.executable, "-m", "fastroute", *words]
    return subprocess.run(words, stderr=subprocess.PIPE, text=True, check=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["w", "a"])
def test_standard_output_that_is_a_log_keeps_the_log(run, mode):
    with open("job.log", mode) as log:
        print("before", file=log, flush=True)
        assert command("export", "run.h5", "--volumes", "/dev/stdout", stdout=log).returncode == 0
        print("after", file=log, flush=True)
    lines = run.with_name("job.log").read_text().splitlines()
    assert (lines[:2], len(lines), lines[-1]) == (["before", HEADERS["volumes"]], 5, "after")


def test_a_run_file_is_refused_on_standard_output(run):
    with open("job.log", "w") as log:
        print("before", file=log, flush=True)
        done = command("demo", "--size", "2", "--out", "/dev/stdout", "--overwrite", stdout=log)
    assert done.returncode == 2 and "HDF5 needs a file" in done.stderr
    assert run.with_name("job.log").read_text() == "before\n"


def test_a_failed_write_of_omx_is_an_error_and_keeps_the_old_file(run):
    city().save(run)
    assert main(["export", "run.h5", "--skims", "skims.omx"]) == 0
    before = run.with_name("skims.omx").read_bytes()
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (8192, 8192))
    done = command("export", "run.h5", "--skims", "skims.omx", preexec_fn=limit)
    assert done.returncode == 2 and "file too large; the earlier file is intact" in done.stderr
    assert run.with_name("skims.omx").read_bytes() == before
    assert sorted(os.listdir()) == ["run.h5", "skims.omx"]


def test_omx_is_written_without_giving_hdf5_a_file_to_lock(run, monkeypatch):
    def without_locks(name, *arguments, real=h5py.File, **options):
        if isinstance(name, str | os.PathLike):
            raise OSError(errno.ENOLCK, "No locks available")
        return real(name, *arguments, **options)

    monkeypatch.setattr(h5py, "File", without_locks)
    for _ in range(2):
        assert main(["export", "run.h5", "--skims", "skims.omx"]) == 0


ODD_NAMES = ["HGV/LGV", "HGV_LGV", ".", "..", " a", '"a"', "7.0", "007", "NA", "\t", "<graphml>"]
CLASS_NAMES = st.sampled_from([*ODD_NAMES, "Total"]) | st.text(
    "/_.=-#' \t\r\n\0\x1a\ufeff\ud800\xa0\",;\\<1aé", min_size=1, max_size=4
)


@pytest.mark.parametrize("suffix", ["csv", "omx"])
@settings(derandomize=True, deadline=None)
@given(st.lists(CLASS_NAMES, min_size=1, max_size=4, unique=True))
@example([*ODD_NAMES, "Total"])
def test_a_demand_comes_back_whatever_its_classes_are_called(tmp_path_factory, suffix, names):
    path, network = tmp_path_factory.getbasetemp() / f"trips.{suffix}", fr.Network([1], [2], 1, 9)
    vehicles = {name: number for number, name in enumerate(names, 1)}
    classes = {name: {"demand": fr.Demand(1, 2, size)} for name, size in vehicles.items()}
    write_demand(path, fr.Game(network, classes=classes))
    for keywords in ({"classes": {name: {} for name in names}}, {"classes_from": "matrices"}):
        game = fr.read(network, demand=path, **keywords)
        assert dict(zip(game.classes, game.vehicles, strict=True)) == vehicles


def test_a_matrix_is_found_by_its_class_or_by_its_key(tmp_path):
    path, network = tmp_path / "trips.omx", fr.Network([1], [2], 1, 9)
    classes = {"cars": {}, "HGV/LGV": {"demand": fr.Demand(1, 2, 3)}}
    write_demand(path, fr.Game(network, fr.Demand(1, 2, 8), classes=classes))
    for name in ("HGV/LGV", "HGV_LGV"):
        assert fr.read(network, demand=path, matrix=name).vehicles.tolist() == [3]

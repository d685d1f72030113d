import shutil

import pytest

import fastroute as fr
from fastroute.cli.inputs import read_game, run_options
from fastroute.model.options import OPTION_NAMES
from fastroute.readers.keywords import READ_OPTIONS, ReadKeywords
from fastroute.readers.scenario import INPUT_KEYS
from tests.readers.files import DATA, DEMAND, LINKS, parse, refused, trips, write


def read(folder, text, **options):
    write(folder, links_csv=LINKS, demand_csv=DEMAND, a_toml='network = "links.csv"\n' + text)
    return fr.read(folder / "a.toml", **options)


def test_paths_start_from_the_file(tmp_path, monkeypatch):
    (tmp_path / "peak").mkdir()
    write(tmp_path / "peak", am_csv=DEMAND.replace("10", "30"))
    monkeypatch.chdir(DATA)
    assert trips(read(tmp_path, r"demand = 'peak\am.csv'")) == [(1, 3, 30)]


def test_keywords_override_the_file(tmp_path):
    game = read(tmp_path, "horizon = 9\ndemand_scale = 2\nfleet_size = 0", system_optimum=True)
    assert (game.horizon, game.vehicles[0], game.options.fleet_size) == (9, 20, None)
    assert read(tmp_path, "horizon\u00a0=\u00a09", horizon=5).horizon == 5


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("steady = true\nwardrop = true", [], (True, None, None, 0)),
        ("step_length = 1\nperiod = 9\nhorizon = 30", ["--steady"], (True, None, None, None)),
        ("step_length = 1\nperiod = 9", ["--slice-length", 3], (False, 3, 9, None)),
        ("steady = true", ["--slice-length", 3, "--period", 6], (False, 3, 6, None)),
        ("system_optimum = true", ["--wardrop"], (False, None, None, 0)),
        ("wardrop = true", ["--fleet-size", 2], (False, None, None, 2)),
    ],
)
def test_a_flag_sets_aside_the_keys_that_it_excludes(tmp_path, text, flags, expected):
    read(tmp_path, text)
    found = read_game(parse(tmp_path / "a.toml", *flags)).options
    assert (found.steady, found.slice_length, found.period, found.fleet_size) == expected


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("horizn = 5", "unknown key 'horizn'; did you mean 'horizon'"),
        ("Demand-Scale = 2", "did you mean 'demand_scale'"),
        ("horizon = -5", "horizon is -5"),
        ('horizon = "5"', "without quotes"),
        ("gap = -1", "gap is -1"),
        ("textbook = 1", "true or false"),
        ("demand = 5", "must be a path"),
        ('length_unit = "yd"', "one of m, km"),
        ("epsilon = 0,5", "'epsilon = 0,5' is not valid TOML"),
        (r'demand = "C:\data\am.csv"', "single quotes"),
    ],
)
def test_mistakes_are_named_by_line(tmp_path, line, problem):
    with refused(f"a.toml, line 3: .*{problem}"):
        read(tmp_path, f"\n{line}\n")


def test_a_mistyped_keyword_gets_a_suggestion():
    with refused("did you mean 'length_unit'"):
        fr.read(DATA / "town", lenght_unit="km")


def test_every_option_has_a_flag():
    assert set(vars(parse("x"))) == {"input", *INPUT_KEYS, *OPTION_NAMES, *READ_OPTIONS} - {
        "classes"
    }


def test_the_manual_s_scenario_solves(tmp_path):
    page = (DATA.parent / "docs/scenarios.md").read_text(encoding="utf-8")
    shutil.copytree(DATA / "bridges", tmp_path, dirs_exist_ok=True)
    game = fr.read(write(tmp_path, a_toml=page.split("```")[1].removeprefix("toml")) / "a.toml")
    assert list(game.classes) == ["cars", "robotaxis", "trucks"]
    assert fr.solve(game, threads=1).status == "solved"


def test_every_keyword_has_a_type():
    keys = {*INPUT_KEYS, *OPTION_NAMES, *READ_OPTIONS, "local_cost"} - {"demand"}
    assert ReadKeywords.__optional_keys__ == keys


def test_flags_override_only_what_they_name():
    args = parse(DATA / "bridges/rush-hour.toml", "--demand-scale", 2)
    options = read_game(args).options
    assert (options.demand_scale, options.toll_weight) == (2, 0.5)
    assert run_options(args) == {"gap": 1e-5}

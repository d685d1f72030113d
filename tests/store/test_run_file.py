import json
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.model.network import LINK_COLUMNS
from fastroute.problem.differences import differences
from fastroute.store.hdf5 import FORMAT_VERSION
from fastroute.store.run_file import headline
from tests.cli.games import RING, ROOT, rich_game, same_flows


@pytest.fixture(scope="module")
def result():
    return fr.solve(rich_game(), gap=1e-9, threads=1)


@pytest.fixture
def run(result, tmp_path):
    result.save(tmp_path / "run.h5")
    return tmp_path / "run.h5"


def contents(result):
    """Everything that a user can see of a result, as plain values."""
    game, network = result.game, result.game.network
    fields = {
        result: "status relative_gap limit_violation total_cost iterations seconds settings "
        "history excess load price cost",
        game: "options horizon notes origin destination vehicles share limit duration",
        network: "nodes links tail head is_zone coordinates crs notes " + " ".join(LINK_COLUMNS),
        game.demand: "origin destination vehicles departure population notes",
        game.local_cost: "linear quadratic terminal row",
    }
    values = [getattr(owner, name) for owner, names in fields.items() for name in names.split()]
    values += [*result.flows, *network.geometry, *(v for _, v in sorted(result._state.items()))]
    return [(v.dtype, repr(v.tolist())) if isinstance(v, np.ndarray) else v for v in values]


def members(path):
    """The paths of the file's datasets, and of its attributes as (group, name)."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        datasets = [name for name in names if isinstance(file[name], h5py.Dataset)]
        return datasets, [(name, key) for name in ["/", *names] for key in file[name].attrs]


def test_a_result_comes_back_exactly(result, run):
    assert result.price.any()
    assert contents(fr.load(run)) == contents(result)
    assert headline(run)["total_cost"] == result.total_cost


@pytest.mark.parametrize("seed", range(6))
def test_random_games_come_back_and_verify(seed, tmp_path):
    rng = np.random.default_rng(seed)
    options = {
        "epsilon": rng.choice([0, 0.1]),
        "wait": str(rng.choice(["destination", "anywhere"])),
        "limit_ratio": [None, 1.5, 0.05][seed % 3],
        "fleet_size": [None, 0, 3][rng.integers(3)],
    }
    game = fr.Game(*fr.generate_city(4, seed=seed), **options)
    result = fr.solve(game, threads=1, max_iterations=int(rng.integers(30)))
    result.save(tmp_path / "run.h5")
    loaded = fr.load(tmp_path / "run.h5")
    assert same_flows(loaded, result) and loaded.status is result.status
    assert differences(loaded.game, game) == []
    assert fr.verify(loaded).problems == ()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_format_opens(version, result):
    # These files stand for the ones that users have kept: never write them again.
    kept = fr.load(Path(__file__).parent / "runs" / f"format-{version}.h5")
    assert differences(kept.game, result.game) == []
    assert kept.status == "solved" and fr.verify(kept).problems == ()
    np.testing.assert_allclose(kept.load, result.load, atol=1e-3)
    np.testing.assert_allclose(kept.price, result.price, atol=1e-3)
    assert fr.solve(kept.game.replace(demand_scale=1.05), warm_start=kept).status == "solved"
    assert fr.solve(kept.game, gap=1e-11, resume=kept).status == "solved"


def test_the_documented_script_reads_it_with_h5py_alone(result, run, monkeypatch):
    page = (ROOT / "docs" / "run-file.md").read_text()
    script = next(code for code in re.findall(r"(?s)```python\n(.*?)```", page) if "h5py" in code)
    monkeypatch.chdir(run.parent)
    exec(script, found := {})
    np.testing.assert_allclose(found["load"], result.load, rtol=1e-14)


def test_the_docs_name_every_member(run):
    page = (ROOT / "docs" / "run-file.md").read_text()
    datasets, attributes = members(run)
    names = {Path(path).name for path in datasets if not path.startswith("state/")}
    assert [n for n in names | {key for _, key in attributes} if f"`{n}`" not in page] == []


def test_the_stored_horizon_holds_if_the_default_changes(result, tmp_path):
    game = result.game.replace(horizon=result.game.horizon + 5)
    game.options = replace(game.options, horizon=None)
    fr.solve(game, threads=1).save(tmp_path / "run.h5")
    assert fr.load(tmp_path / "run.h5").game.horizon == result.game.horizon + 5


def test_a_smooth_cost_is_refused_and_not_dropped(result, run):
    cost = fr.SmoothCost(lambda i, omega: 0.0, lambda i, omega: 0 * omega)
    smooth = replace(fr.solve(fr.read(RING)), game=fr.read(RING).replace(local_cost=cost))
    with pytest.raises(fr.InputError, match="SmoothCost cannot be saved"):
        smooth.save(run)
    assert same_flows(fr.load(run), result)


def test_save_can_be_told_to_keep_a_file(result, run):
    with pytest.raises(fr.InputError, match="already exists"):
        result.save(run, overwrite=False)


def test_other_files_are_named_for_what_they_are(run, tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("from,to\n1,2\n")
    with h5py.File(tmp_path / "other", "w") as file:
        file.attrs["format"] = [1, 2]
    with h5py.File(run, "r+") as file:
        file.attrs["format_version"], file.attrs["fastroute_version"] = 99, "7.0"
    causes = {
        "none": "no such file",
        ".": "not a file",
        "empty": "is empty",
        "text": "not a run file",
        "other": "not one that fastroute wrote",
        "run.h5": "fastroute 7.0 wrote this file in format 99.*upgrade",
    }
    for name, cause in causes.items():
        with pytest.raises(fr.InputError, match=cause):
            fr.load(tmp_path / name)


def test_a_file_cut_anywhere_is_refused(run):
    whole = run.read_bytes()
    for size in np.geomspace(1, len(whole) - 1, 40).astype(int):
        run.write_bytes(whole[:size])
        with pytest.raises(fr.InputError, match="truncated"):
            fr.load(run)


@pytest.mark.slow
def test_a_flipped_bit_is_noticed_or_changes_nothing(result, run):
    whole, rng, noticed = run.read_bytes(), np.random.default_rng(0), 0
    for _ in range(80):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] ^= 1 << rng.integers(8)
        run.write_bytes(damaged)
        try:
            assert contents(fr.load(run)) == contents(result)
        except fr.InputError:
            noticed += 1
    assert noticed > 40


@pytest.mark.slow
def test_wrong_contents_give_an_error_or_a_verdict(result, run):
    wrong = [
        lambda a: None,
        lambda a: a[:-1] if a.ndim else np.zeros(2),
        lambda a: np.stack([a, a]),
        lambda a: np.full(a.shape, -1),
        lambda a: np.full(a.shape, 2**16 + 1),
        lambda a: np.full(a.shape, 2**64 - 1, np.uint64),
        lambda a: np.full(a.shape, np.nan),
        lambda a: np.full(a.shape, 1e308),
        lambda a: np.full(a.shape, b"\xff"),
        lambda a: h5py.Empty("f"),
    ]
    whole, (datasets, attributes) = run.read_bytes(), members(run)
    rng, refused = np.random.default_rng(0), 0
    for place in [*datasets, *attributes] * 2:
        run.write_bytes(whole)
        with h5py.File(run, "r+") as file:
            owner, name = (file, place) if place in datasets else (file[place[0]].attrs, place[1])
            value = wrong[rng.integers(len(wrong))](np.array(owner[name]))
            del owner[name]
            if value is not None:
                owner[name] = value
        try:
            loaded = fr.load(run)
            with np.errstate(all="ignore"):
                if fr.verify(loaded).valid:
                    assert same_flows(loaded, result), place
        except fr.InputError:
            refused += 1
    assert refused > len(datasets) + len(attributes)


@pytest.mark.parametrize(
    ("name", "index", "value", "cause"),
    [
        ("flows/step", -1, 3000, "outside"),
        ("flows/step", 0, 5, "out of order"),
        ("flows/link", 0, 5, "outside 0 to 4"),
        ("flows/start", 0, 1, "does not rise"),
        ("flows/vehicles", 0, np.inf, "not finite"),
        ("prices/link", 0, -1, "outside"),
        ("prices/value", 0, -1.0, "negative"),
        ("game/network/head", 0, 4, "outside"),
        ("game/network/capacity", 0, 0.0, "capacity is 0"),
        ("game/demand/vehicles", 0, 31.0, "does not follow from the demand"),
    ],
)
def test_an_impossible_value_is_named(run, name, index, value, cause):
    with h5py.File(run, "r+") as file:
        file[name][index] = value
    with pytest.raises(fr.InputError, match=f"run.h5: the file is damaged: .*{cause}"):
        fr.load(run)


@pytest.mark.parametrize("settings", ["[]", "{", '{"gap": NaN}', '{"gap": 1, "threads": "2"}'])
def test_wrong_settings_are_refused(run, settings):
    with h5py.File(run, "r+") as file:
        file.attrs["settings"] = settings
    with pytest.raises(fr.InputError, match="damaged"):
        fr.load(run)


@pytest.mark.parametrize("trick", ["link", "external", "huge"])
def test_a_file_holds_its_own_data(run, tmp_path, trick):
    (tmp_path / "other").write_bytes(bytes(16))
    with h5py.File(run, "r+") as file:
        del file["excess"], file["prices/value"]
        file["excess"] = np.zeros(2)
        if trick == "link":
            file["prices/value"] = h5py.ExternalLink(str(tmp_path / "other"), "/x")
        elif trick == "external":
            file.create_dataset("prices/value", (2,), "f8", external=[(tmp_path / "other", 0, 16)])
        else:
            file.create_dataset("prices/value", (10**9,), "f8", chunks=True)
    with pytest.raises(fr.InputError, match=r"somewhere else|another file|larger than"):
        fr.load(run)


def test_a_compressed_copy_opens(result, run):
    datasets, _ = members(run)
    with h5py.File(run, "r+") as file:
        for name in datasets:
            data = file.pop(name)[()]
            data = data.astype(data.dtype.newbyteorder(">"))
            file.create_dataset(name, data=data, compression="gzip" if data.size else None)
        file.attrs["settings"] = json.dumps(result.settings)
    assert contents(fr.load(run)) == contents(result)


def test_differences_are_put_in_words():
    game = rich_game()
    network, demand = game.network, game.demand
    fewer = fr.Demand(demand.origin[:2], demand.destination[:2], 1.0)
    changes = {
        "demand_scale was 1 and is 1.05": {"demand_scale": 1.05},
        "limit_ratio was not set and is 2": {"limit_ratio": 2},
        f"horizon was {game.horizon} and is 20": {"horizon": 20},
        "capacity of link 007 was 40 and is 35 (1 more differ)": {
            "network": network.replace(capacity=[40, 35, 40, 40, 1])
        },
        "the number of links was 5 and is 4": {"network": network.without(["e"])},
        "zone flag of node a was True and is False": {"network": network.replace(zones=())},
        "the number of demand rows was 4 and is 2": {"demand": fewer},
        "the local costs differ": {"local_cost": None},
    }
    for words, change in changes.items():
        assert differences(game, game.replace(**change))[0] == words
    redrawn = game.replace(network=network.replace(geometry=None, crs=""), horizon=game.horizon)
    assert differences(game, redrawn) == []


def test_uses_make_another_game_only_if_a_class_minds_them():
    """A file of format 1 holds none, and must resume on the GMNS folder that it came from."""
    game = fr.Game(fr.Network([1], [2], 1, 10), fr.Demand(1, 2, 5))
    for classes, found in [(None, 0), ({"cars": {}}, 0), ({"cars": {"uses": "auto"}}, 1)]:
        then = game.replace(classes=classes)
        now = then.replace(network=game.network.replace(uses="auto,bike"))
        assert len(differences(then, now)) == found

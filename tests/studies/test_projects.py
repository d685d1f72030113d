"""New links, lanes and speeds, and scans of projects, against networks that are edited by hand."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from tests.readers.files import has_warning, refused, write
from tests.studies.test_scan import COLUMNS, STEADY, braess, table

MODELS = {
    "steady": ({"steady": True, "wardrop": True}, 1e-10, 1e-6),
    "fleets": ({"steady": True}, 1e-10, 1e-6),
    "slices": ({"slice_length": 10, "period": 30, "wardrop": True}, 1e-9, 1e-5),
    "queues": ({"queues": True, "slice_length": 5, "period": 60}, 1e-4, 3e-3),
}
LINKS = """link,from,to,free_time (min),capacity (veh/h),length (km),lanes
main,a,b,10,1000,10,1
next,b,c,5,4000,5,2
"""
HEAD = "project,link,from,to,new,capacity,free_time\n"


def scan(game, projects, **options):
    with ThreadPoolExecutor(2) as pool:
        rows = fr.scan(game, projects=projects, executor=pool, **options)
    return {row["link"]: row for row in rows}


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path, links_csv=LINKS, demand_csv="origin,destination,vehicles\na,c,2000\n")


def read(folder, **options):
    return fr.read(folder, steady=True, wardrop=True, **options)


class Town:
    """A ring with chords and three projects. Each has rows of changes, and the same as edits."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.size = size = rng.integers(4, 7)
        ends = [(n, (n + 1) % size) for n in range(size)] + [self._pair() for _ in range(4)]
        self.links = {f"l{n}": self._road(*pair) for n, pair in enumerate(ends)}
        trips = np.array([(*self._pair(), rng.integers(200, 900)) for _ in range(4)])
        self.demand = fr.Demand(*trips.T)
        self.options = {"toll_weight": rng.choice([0.2, 1]), "length_weight": rng.choice([0, 0.3])}
        if seed % 2:
            self.options["classes"] = {
                "cars": {},
                "lorries": {"length_weight": 1, "demand_scale": 0.1},
            }
        kinds = [self._new_road, self._new_junction, self._lanes, self._speed, self._toll]
        chosen = [rng.integers(2), *rng.choice(5, 2)]
        self.projects = {f"p{n}": kinds[kind](n) for n, kind in enumerate(chosen)}

    def _pair(self):
        return self.rng.choice(self.size, 2, replace=False).tolist()

    def _road(self, tail, head):
        time, capacity, length = self.rng.uniform([1, 400, 1], [9, 1200, 8]).round(2).tolist()
        road = {"from": tail, "to": head, "free_time": time, "capacity": capacity}
        return road | {"length": length, "lanes": 2, "toll": self.rng.choice([0.0, 1.5])}

    def _new_road(self, n):
        road = self._road(*self._pair())
        back = road | {"from": road["to"], "to": road["from"]}
        row = road | {"link": f"new{n}", "new": True, "two_way": True}
        return [row], {f"new{n}": road, f"new{n} reverse": back}

    def _new_junction(self, n):
        tail, head = self._pair()
        roads = {f"in{n}": self._road(tail, 100 + n), f"out{n}": self._road(100 + n, head)}
        return [road | {"link": name, "new": True} for name, road in roads.items()], roads

    def _edit(self, n, change, **values):
        return [{"link": f"l{n}", **change}], {f"l{n}": self.links[f"l{n}"] | values}

    def _lanes(self, n):
        return self._edit(n, {"lanes": 3}, capacity=1.5 * self.links[f"l{n}"]["capacity"])

    def _speed(self, n):
        return self._edit(n, {"speed": 80}, free_time=self.links[f"l{n}"]["length"] / 80 * 60)

    def _toll(self, n):
        return self._edit(n, {"toll": 4}, toll=4)

    def by_hand(self, names, **options):
        links = self.links.copy()
        for name in names:
            links |= self.projects[name][1]
        columns = {key: [road[key] for road in links.values()] for key in self.links["l0"]}
        ends = columns.pop("from"), columns.pop("to")
        network = fr.Network(*ends, **columns, link=list(links), time_unit="min", length_unit="km")
        return fr.Game(network, self.demand, **self.options, **options)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(5))
def test_a_project_is_a_network_edited_by_hand(seed, model):
    town, (options, gap, tolerance) = Town(seed), MODELS[model]
    game = town.by_hand([], **options)
    base = fr.solve(game, gap=gap, threads=1)
    rows = [row | {"project": name} for name, (own, _) in town.projects.items() for row in own]
    ranked = scan(game, rows, pairs=True, gap=gap)
    near = {"abs": tolerance * base.total_cost}
    for names in [*combinations(town.projects, 1), *combinations(town.projects, 2)]:
        expected = fr.solve(town.by_hand(names, **options), gap=gap, threads=1)
        changes = [row for name in names for row in town.projects[name][0]]
        changed = fr.solve(game.replace(changes=changes), gap=gap, threads=1, warm_start=base)
        row, comparison = ranked[" + ".join(names)], fr.views(changed).compare(base).totals()
        assert changed.game.network.links.tolist()[: len(town.links)] == list(town.links)
        assert [row["total_cost"], changed.total_cost] == approx([expected.total_cost] * 2, **near)
        assert row["benefit"] == approx(comparison["net_benefit"], **near)
        if names[1:]:
            assert row["interaction"] == approx(
                row["change"] - sum(ranked[n]["change"] for n in names)
            )


def test_braess_road_is_a_loss_and_the_table_ends_with_the_new_columns(tmp_path):
    whole = braess(steady=True)
    game = whole.replace(network=whole.network.without(["short"]))
    road = {
        "from": "a",
        "to": "b",
        "new": True,
        "free_time": 10,
        "capacity": 1,
        "b": 0.1,
        "power": 1,
    }
    projects = [
        road | {"project": "short", "cost": 9},
        {"project": "toll", "link": "spur", "toll": 1},
    ]
    rows = scan(game.replace(toll_weight=2), projects, gap=1e-10, out=tmp_path / "ranks.csv")
    assert list(rows) == ["toll", "short"]
    assert [rows["short"][name] for name in ("benefit", "benefit_over_cost")] == approx([-54, -6])
    assert [rows["toll"][name] for name in ("change", "benefit")] == approx([2, 0], abs=1e-5)
    header = list(table(tmp_path / "ranks.csv")[0])
    assert header == [*COLUMNS, "benefit", "benefit_over_cost", "interaction"]


def test_roadworks_that_must_not_coincide():
    network = fr.Network([1, 1], [2, 2], 10, 1000, link=["north", "south"])
    game = fr.Game(network, fr.Demand(1, 2, 1000), steady=True, wardrop=True)
    works = {"project": ["north", "south", "lane"], "link": ["north", "south", "south"]}
    works |= {"closed": [True, True, None], "capacity": [None, None, 500]}
    rows = scan(game, works, pairs=True, gap=1e-10)
    assert rows["north + south"]["stranded_vehicles"] == 1000 and list(rows)[-1] == "north + south"
    assert rows["north + lane"]["total_cost"] == approx(10_000 * (1 + 0.15 * 2**4))
    assert rows["north + lane"]["interaction"] > 0 > rows["south + lane"]["interaction"]


def test_two_versions_of_a_new_road_are_ranked_but_not_paired(folder):
    rows = f"{HEAD}small,bypass,a,c,true,500,15\nlarge,bypass,a,c,true,2000,15\n"
    projects = write(folder, p_csv=rows) / "p.csv"
    assert list(scan(read(folder), projects)) == ["large", "small"]
    with refused("p.csv, line 3: link is bypass; .*line 2 adds another.*cannot be paired"):
        scan(read(folder), projects, pairs=True)


def test_a_scan_solves_only_the_projects_that_are_new_or_edited(folder, fastroute):
    def done(rows):
        write(folder, p_csv=HEAD + rows)
        words = "--projects", "p.csv", "--pairs", "--out", "ranks.csv", "--workers", 1, "--json"
        facts = fastroute("scan", folder, *STEADY, *words).json
        return facts["already_done"], facts["scenarios"]

    wider, road = "wider,main,,,,2000,\n", "road,,a,c,true,900,16\n"
    assert done(wider + road) == (0, 3)
    assert done(road + wider + "second,,b,c,true,900,4\n") == (3, 6)
    assert done(road + wider.replace("2000", "3000")) == (1, 3)


def test_shards_of_projects_leave_the_whole_table(folder):
    projects = {"project": ["a", "b"], "link": ["main", "next"], "lanes": [2, 3]}
    for shard in range(2):
        scan(read(folder), projects, pairs=True, shard=(shard, 2), out=folder / "ranks.csv")
    assert [row["status"] for row in table(folder / "ranks.csv")] == ["solved"] * 3


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,next,,,,9,\nx,main,a,c,true,900,5", "line 3: link is main; a new link needs an id"),
        ("x,road,a,c,true,,5", "line 2: a new link needs a capacity"),
        ("x,road,a,c,true,900,", "line 2: a new link needs a free_time"),
        ("x,road,a,,true,900,5", "line 2: a new link needs from and to"),
        ("x,road,a,c,true,-1,5", "line 2: capacity is -1"),
        ("x,road,a,c,true,9,5\nx,road,c,a,true,9,5", "line 3: link is road"),
        ("x,,a,c,,900,", "line 2: the link is from a to c; the network has no such link"),
        ("x,main,b,a,,900,", "line 2: link is main; no link of that id joins"),
        ("x,main,,,,9,\n,next,,,,9,", "line 3: project is blank"),
        ("x,main,,,,9,\ny,,a,b,,8,", "line 3: it sets capacity of link main to 8, and .*line 2"),
    ],
)
def test_a_bad_project_names_its_line(folder, rows, message):
    with refused(f"p.csv, {message}"):
        scan(read(folder), write(folder, p_csv=HEAD + rows) / "p.csv", pairs=True)


def test_projects_exclude_the_arguments_of_a_scan_of_links(folder):
    with refused("pairs needs projects"):
        fr.scan(read(folder), pairs=True)
    with refused("either projects, or links"):
        fr.scan(read(folder), ["main"], projects={"project": ["x"], "link": ["main"], "lanes": [2]})


def test_lanes_and_speed_stand_for_capacity_and_time(folder):
    changes = [{"link": "main", "lanes": 3, "speed": 120}, {"link": "next", "lanes": 1}]
    changes += [{"from": "a", "to": "c", "new": True, "lanes": 2, "length": 20, "speed": 60}]
    links = fr.views(fr.solve(read(folder, changes=changes))).network()
    assert links.link.tolist() == ["main", "next", "a to c"]
    assert links[["capacity", "free_time", "lanes"]].values.tolist() == [
        [3000, 5, 3],
        [2000, 5, 1],
        [3600, 20, 2],
    ]
    with refused("cannot reach"):
        read(folder, changes=[{"link": "main", "lanes": 0}])
    with refused("a speed needs the units"):
        braess(steady=True, changes=[{"link": "oa", "speed": 50}])


def test_a_new_node_that_leads_nowhere_is_a_warning(folder):
    slip = [{"from": "a", "to": "C", "new": True, "capacity": 900, "free_time": 5}]
    assert has_warning(read(folder, changes=slip), "dead_end", node="C")


def test_several_files_of_changes_combine(folder, fastroute):
    road = "link,from,to,new,capacity,free_time\nroad,a,c,true,900,16\n"
    write(folder, road_csv=road, toll_csv="link,toll\nroad,2\n", other_csv="link,toll\nroad,3\n")
    words = "solve", folder, *STEADY, "--toll-weight", 1, "--json", "--changes", "road.csv"
    both = fastroute(*words, "--changes", "toll.csv").json
    one = {"link": "road", "from": "a", "to": "c", "new": True, "capacity": 900, "free_time": 16}
    expected = fr.solve(read(folder, toll_weight=1, changes=[one | {"toll": 2}]))
    assert both["total_cost"] == approx(expected.total_cost) and both["toll_revenue"] > 0
    clash = fastroute(*words, "--changes", "toll.csv", "--changes", "other.csv")
    assert clash.code == 2 and "other.csv, line 2: it sets toll of link road to 3" in clash.err


@pytest.mark.parametrize("model", MODELS)
def test_a_run_with_a_new_road_is_saved_and_compared_and_can_lose_it_again(model, fastroute):
    town, (options, gap, tolerance) = Town(1), MODELS[model]
    solver = fr.Solver(town.by_hand([], **options), threads=1)
    (base := solver.solve(gap=gap)).save("base.h5")
    rows, added = town.projects["p0"]
    solver.update(changes=rows)
    solver.solve(gap=gap).save("run.h5")
    assert fastroute("verify", "run.h5").code == 0
    facts = fastroute("compare", "base.h5", "run.h5", "--json", "--out", "page.html").json
    assert facts["changed_links"] == list(added) and Path("page.html").exists()
    for game in (solver.game, fr.load("run.h5").game):
        again = fr.solve(game.replace(changes=None), gap=gap, threads=1)
        assert again.game.network.nodes.tolist() == base.game.network.nodes.tolist()
        assert again.total_cost == approx(base.total_cost, rel=tolerance)
        assert game.replace(demand_scale=2).network.links.size == len(town.links) + len(added)


def test_a_batch_has_hours_and_distance_and_its_pages_the_variants_names(folder, fastroute):
    sweep = '[base]\nnetwork = "."\nsteady = true\nwardrop = true\n[[variations]]\nname = "Today"\n'
    sweep += '[[variations]]\nname = "Wider"\nchanges = ["lanes.csv", "speed.csv"]\n'
    write(folder, s_toml=sweep, lanes_csv="link,lanes\nmain,2", speed_csv="link,speed\nnext,30")
    assert fastroute("batch", "s.toml", "--out", "out", "--workers", 1).code == 0
    today, wider = table("out/summary.csv")
    delay = 2000 * 0.15 * (10 + 10 * 0.5**4)
    figures = [float(wider[name]) for name in ("vehicle_hours", "delay_hours", "vehicle_distance")]
    assert figures == approx([(2000 * 20 + delay) / 60, delay / 60, 2000 * 15])
    fastroute("compare", f"out/{today['file']}", f"out/{wider['file']}", "--out", "page.html")
    assert ">Wider against Today<" in Path("page.html").read_text(encoding="utf-8")


def test_the_benefit_of_a_road_for_trips_that_had_none_is_unknown(folder):
    demand = {"origin": ["a", "c"], "destination": ["c", "a"], "vehicles": [10, 5]}
    back = [{"project": "back", "from": "c", "to": "a", "new": True, "lanes": 1, "free_time": 9}]
    row = scan(read(folder, demand=demand, drop_unreachable=True), back)["back"]
    assert row["stranded_vehicles"] == -5 and math.isnan(row["benefit"])

"""Periods, clock times and rates, in every table."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastroute as fr
from tests.readers.files import read_pair, write

QUEUES = {"queues": True, "slice_length": 5, "period": 60}
ROAD = "link,from,to,free_time (min),capacity (veh/h)\nmain,1,2,10,1800\n"
SPANS = "origin,destination,vehicles,departure,departure_end\n"
TRIPS = "origin,destination,vehicles\n1,2,1500\n"


def kinds(game):
    return [note.kind for note in game.notes if note.is_warning]


def hours_of_delay(game):
    return fr.views(fr.solve(game)).totals()["delay"] / 60


def spans(folder, rows, **options):
    demand = read_pair(folder, ROAD, SPANS + rows, **QUEUES | options).demand
    return np.column_stack([demand.vehicles, demand.departure, demand.departure_end]).tolist()


def changed(folder, table, **options):
    write(folder, works_csv=table)
    return read_pair(folder, ROAD, TRIPS, changes=folder / "works.csv", **QUEUES | options)


def span_of(game):
    return [*game.changes.start.tolist(), *game.changes.end.tolist()]


# Periods


@pytest.mark.parametrize("demand", ["vehicles\n1,2,2700", "vehicles (veh/h)\n1,2,1350"])
def test_an_hourly_capacity_passes_twice_as_much_in_two_hours(tmp_path, demand):
    write(tmp_path, links_csv=ROAD, demand_csv=f"origin,destination,{demand}")
    game = fr.read(tmp_path, **QUEUES | {"period": 120})
    assert (round(game.vehicles.sum()), hours_of_delay(game), kinds(game)) == (2700, 0, [])
    steady = fr.solve(fr.read(tmp_path, steady=True, period=120))
    assert fr.views(steady).volumes()["load_over_capacity"].tolist() == [0.75]


@pytest.mark.parametrize(
    "model", [{"steady": True}, {"slice_length": 15}, {"step_length": 5}, {"queues": True}]
)
def test_a_capacity_period_is_the_same_as_scaling_by_hand(model):
    options = {"slice_length": 15} if "queues" in model else {}
    options |= model | {"wardrop": True, "period": 90}

    def cost(factor, **more):
        values = {"background": [100 * factor, 0], "limit": [np.inf, 700 * factor]}
        network = fr.Network([1, 1], [2, 2], [10, 15], 800 * factor, **values)
        changes = [{"link": 1, "capacity": 600 * factor}]
        given = options | more | ({"period": None} if "steady" in model and not more else {})
        return fr.solve(
            fr.Game(network, fr.Demand(1, 2, 2400), changes=changes, **given)
        ).total_cost

    assert cost(1, capacity_period=60) == pytest.approx(cost(1.5), rel=1e-6)


def test_the_format_or_the_option_says_what_capacities_are_for(tmp_path):
    links = "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity\n1,1,2,1000,60,2,900"
    write(tmp_path, link_csv=links, demand_csv=TRIPS)
    game = fr.read(tmp_path, **QUEUES | {"period": 180})
    assert (game.options.capacity_period, game.network.lanes.tolist()) == (60, [2])
    assert game.replace(period=60).options.per_step == game.options.per_step
    assert game.replace(network=game.network.replace(hours=None)).options.capacity_period is None
    assert fr.read(tmp_path, capacity_period=180, **QUEUES).options.per_step == 5 / 180
    whole = {"column": {"vdf_cap": "capacity"}, "period": 180}
    assert fr.read(tmp_path, **QUEUES | whole).options.capacity_period is None


def test_hourly_capacities_without_a_unit_of_time_are_doubted(tmp_path):
    links = ROAD.replace(" (min)", "")
    assert kinds(read_pair(tmp_path, links, TRIPS, **QUEUES)) == []
    assert kinds(fr.read(tmp_path, **QUEUES | {"period": 120})) == ["other_period"]
    assert kinds(fr.read(tmp_path, start="7:00", **QUEUES)) == ["assumed_unit"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steady": True, "period": 120}, "unless capacity_period"),
        ({"steady": True, "capacity_period": 60}, "needs period"),
        ({"start": "07:00"}, "start does not apply"),
        (QUEUES | {"start": 7}, "must be a clock time"),
        (QUEUES | {"start": "7:70"}, "must be a clock time"),
        (QUEUES | {"capacity_period": 0}, "above 0"),
        ({"steady": True, "jam_density": 100}, "does not apply"),
    ],
)
def test_options_of_time_that_make_no_sense_are_refused(options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Game(fr.Network([1], [2], 10, 1800), fr.Demand(1, 2, 10), **options)


def test_a_scenario_keeps_its_period_in_steady_state_if_capacities_have_their_own(tmp_path):
    scenario = (
        'network = "links.csv"\nqueues = true\nslice_length = 5\nperiod = 120\nstart = 07:30:00'
    )
    write(tmp_path, links_csv=ROAD, demand_csv=TRIPS, peak_toml=scenario)
    options = fr.read(tmp_path / "peak.toml", steady=True).options
    assert (options.per_step, options.start) == (2, "07:30")
    write(tmp_path, links_csv=ROAD.replace(" (veh/h)", ""))
    assert fr.read(tmp_path / "peak.toml", steady=True).options.period is None


def test_a_run_of_format_3_keeps_its_capacities_for_its_period(tmp_path):
    run = fr.load(Path(__file__).with_name("two-hours-3.h5"))
    assert run.game.network.hours == 1 and run.total_cost == 52781.25 and fr.verify(run).valid
    run.save(tmp_path / "again.h5")
    assert fr.solve(fr.load(tmp_path / "again.h5").game).total_cost == pytest.approx(52781.25)


def test_a_whole_day_needs_no_arithmetic(tmp_path):
    profile = [1] * 7 + [24] + [1] * 16  # 2,400 in the hour from 07:00, and else 100
    day = {"period": 1440, "slice_length": 15, "start": "00:00", "profile": profile}
    game = read_pair(tmp_path, ROAD, TRIPS.replace("1500", "4700"), **QUEUES | day)
    assert hours_of_delay(game) == pytest.approx(600 / 2 * (1 + 600 / 1700), rel=5e-3)


# Rates


@pytest.mark.parametrize(
    "table",
    [
        "departure,departure_end,vehicles (veh/h)\n0,15,1200\n15,30,1600\n30,45,1600\n45,60,1200",
        "departure,vehicles (veh/h)\n7:00,1200\n7:15,1600\n7:30,1600\n7:45,1200",
        "departure (h),departure_end (h),trips (veh/min)\n0,.25,20\n.25,.75,26.666667\n.75,1,20",
    ],
)
@pytest.mark.parametrize("model", [QUEUES, {"steady": True}])
def test_a_rate_holds_for_the_span_of_its_row(tmp_path, table, model):
    demand = "origin,destination," + table.replace("\n", "\n1,2,")
    game = read_pair(tmp_path, ROAD, demand, **model)
    assert game.vehicles.sum() == pytest.approx(1400) and kinds(game) == []
    assert game.options.steady or hours_of_delay(game) == 0


def test_an_hourly_capacity_in_a_change_is_converted_to_the_period(tmp_path):
    links = ROAD.replace(" (veh/h)", "")
    changes = {"link": ["main"], "capacity (veh/h)": [900]}
    game = read_pair(tmp_path, links, TRIPS, changes=changes, **QUEUES | {"period": 120})
    assert game.changes.capacity.tolist() == [1800]


# Clock times


@pytest.mark.parametrize(
    "cells",
    [
        *("07:00,08:00", "7:00:00,8:00:00", "7 am,8.00 A.M.", "7h,8h00", "0700h,0800 hrs"),
        *("0700,0800", "07.00,08.00", "700,800", "7.00 Uhr,8 Uhr", "07:00-08:00,", "0700_0800,"),
        *("2026-03-17 07:00,2026-03-17T08:00:00+01:00", "3/17/2026 7:00 AM,3/17/2026 8:00 AM"),
    ],
)
def test_clock_times_are_read_as_people_write_them(tmp_path, cells):
    game = read_pair(tmp_path, ROAD, f"{SPANS}1,2,2400,{cells}\n", **QUEUES)
    assert (game.options.start, kinds(game)) == ("07:00", [])
    assert hours_of_delay(game) == pytest.approx(400, rel=1e-3)


def test_a_spreadsheets_own_times_are_clock_times(tmp_path):
    pandas, openpyxl = pytest.importorskip("pandas"), pytest.importorskip("openpyxl")
    day = datetime.datetime(2026, 3, 17)
    for first, last in (
        (datetime.time(23, 30), datetime.time(0, 30)),
        (datetime.timedelta(hours=23.5), datetime.timedelta(hours=24.5)),
        (day + datetime.timedelta(hours=23.5), day + datetime.timedelta(hours=24.5)),
    ):
        row = dict(zip(SPANS.strip().split(","), (1, 2, 60, first, last), strict=True))
        (book := openpyxl.Workbook()).active.append(list(row))
        book.active.append(list(row.values()))
        book.save(tmp_path / "trips.xlsx")
        (frame := pandas.DataFrame([row])).to_parquet(tmp_path / "trips.parquet")
        arrays = {name: frame[name].to_numpy() for name in frame}
        for demand in (tmp_path / "trips.xlsx", tmp_path / "trips.parquet", frame, arrays):
            game = fr.read(write(tmp_path, links_csv=ROAD), demand=demand, **QUEUES)
            assert (game.options.start, game.demand.departure_end.tolist()) == ("23:30", [60])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 1439),
    st.lists(st.tuples(st.integers(0, 170), st.integers(1, 10)), min_size=1, max_size=4),
    st.sampled_from(["%H:%M", "%I:%M %p", "%H:%M:%S", "%Hh%M", "%Y-%m-%d %H:%M"]),
    st.sampled_from([("min", 1), ("s", 60), ("h", 1 / 60)]),
    st.booleans(),
)
def test_the_clock_gives_the_same_game_as_numbers(start, rows, form, unit, is_stated):
    (name, size), rows = unit, [(0, 5), *rows]
    zero = datetime.datetime(2026, 3, 17) + datetime.timedelta(minutes=start)
    links = {"from": [1], "to": [2], f"free_time ({name})": [10 * size], "capacity": [1800]}
    times = np.array([(first, first + lasts) for first, lasts in rows])
    cells = [
        [(zero + datetime.timedelta(minutes=int(t))).strftime(form) for t in c] for c in times.T
    ]
    same = {"origin": [1] * len(rows), "destination": [2] * len(rows), "vehicles": [9] * len(rows)}
    game = fr.read(
        links,
        demand=same | {"departure": cells[0], "departure_end": cells[1]},
        changes={
            "link": same["origin"],
            "toll": same["origin"],
            "start": cells[0],
            "end": cells[1],
        },
        slice_length=5 * size,
        period=180 * size,
        start=zero.time() if is_stated else None,
    )
    assert game.options.start == zero.strftime("%H:%M")
    for found in (
        (game.demand.departure, game.demand.departure_end),
        (game.changes.start, game.changes.end),
    ):
        assert np.column_stack(found) == pytest.approx(times * size)


def test_classes_share_the_earliest_clock_time(tmp_path):
    write(tmp_path, a_csv=f"{SPANS}1,2,5,07:30,08:00", b_csv=f"{SPANS}1,2,5,07:00,07:10")
    both = [tmp_path / "a.csv", tmp_path / "b.csv"]
    game = fr.read(write(tmp_path, links_csv=ROAD), demand=both, **QUEUES)
    assert [keys.demand.departure[0] for keys in game.classes.values()] == [30, 0]


def test_a_day_of_demand_serves_the_peak_that_starts_there(tmp_path):
    rows = "1,2,100,06:30,07:30\n1,2,80,07:30,08:30\n1,2,7,05:00,06:00\n1,2,9,17:00,\n"
    assert spans(tmp_path, rows, start="07:00")[:2] == [[50, 0, 30], [40, 30, 60]]
    game = fr.read(tmp_path, start="07:00", **QUEUES)
    (note,) = (note for note in game.notes if note.is_warning)
    assert (game.vehicles.sum(), note.kind, note.fields["vehicles"]) == (90, "demand_outside", 106)
    assert kinds(fr.read(tmp_path, **QUEUES)) == kinds(fr.read(tmp_path, steady=True)) != []


@pytest.mark.parametrize(
    ("cells", "expected", "warnings"),
    [
        ("100,130", [100, 130], ["doubtful_clock_time", "late_departures"]),
        ("0,100", [0, 100], ["late_departures"]),
        ("1600,1700", [0, 60], []),
        ("4:00-5:00 pm,", [0, 60], []),
        ("11:30 to 12:30 pm,", [0, 60], []),
        ("10.30,20.45", [10.3, 20.45], []),
        ("08:00,07:00", [0, 1380], ["overnight_span", "late_departures"]),
    ],
)
def test_numbers_stay_numbers_unless_only_the_clock_fits(tmp_path, cells, expected, warnings):
    assert spans(tmp_path, f"1,2,5,{cells}") == [[5, *expected]]
    assert kinds(fr.read(tmp_path, **QUEUES)) == warnings


@pytest.mark.parametrize(
    "table",
    [
        *("start,end\nmain,900,07:15,07:45", "start,end\nmain,900,0715,0745"),
        *("start,end\nmain,900,715,745", "start,end\nmain,900,15,07:45"),
        *("start,duration\nmain,900,15,30", "start,duration\nmain,900,7:15 am,0:30"),
        *("start (hhmm),duration (h)\nmain,900,715,0.5", "start,end\nmain,900,15,45"),
    ],
)
def test_roadworks_cost_the_same_however_their_span_is_written(tmp_path, table):
    game = changed(tmp_path, f"link,capacity,{table}", start="07:00")
    assert (span_of(game), kinds(game)) == ([15, 45], [])
    assert hours_of_delay(game) == pytest.approx(154.69, rel=1e-3)


def test_a_change_outside_the_run_gets_a_warning(tmp_path):
    late = changed(tmp_path, "link,capacity,start,end\nmain,600,0710,0750")
    assert [note.kind for note in fr.solve(late).warnings] == [
        "doubtful_clock_time",
        "idle_changes",
    ]
    after = changed(tmp_path, "link,capacity,start,end\nmain,600,09:00,10:00", start="07:00")
    assert "everyone has arrived, by 08:10" in fr.solve(after).warnings[0]
    table = "link,capacity,start,end\nmain,600,05:00,06:00\nmain,600,22:00,07:20"
    early = changed(tmp_path, table, start="07:00")
    assert (span_of(early), kinds(early)) == ([0, 20], ["changes_before_start"])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("capacity,start,end\nmain,9,07:10,07:50", {}, "a clock time needs a clock; --start"),
        ("capacity,start\nmain,9,7:75", {"start": "7:00"}, "start is '7:75'; it must be a clock"),
        ("capacity,start,end\nmain,9,7.10,7.50", {"start": "7:00"}, "start is .* may be 07:10, or"),
        (
            "capacity,start\nmain,9,710",
            {"start": "0:00", "period": 1440},
            "start is .* may be 07:10",
        ),
        ("capacity (%),start,end\nmain,50,15,45", {}, r"capacity \(%\) is a share"),
        ("capacity,start,end,duration\nmain,9,15,45,20", {}, "duration does not fit"),
        ("toll,start,end\nmain,1,2026-03-17 07:00,2026-03-19 07:30", {}, "end is .* no calendar"),
        ("free_time\nmain,2:30", {}, "free_time is '2:30'; that may be hours and minutes"),
    ],
)
def test_times_that_cannot_be_told_are_refused_with_their_line(tmp_path, table, options, message):
    with pytest.raises(fr.InputError, match=f"works.csv, line 2: {message}"):
        changed(tmp_path, f"link,{table}", **options)


@pytest.mark.parametrize("column", ["free_time\n0:02:30", "free_time (mm:ss)\n2:30"])
def test_a_links_time_may_be_a_duration(tmp_path, column):
    links = "from,to,capacity," + column.replace("\n", "\n1,2,900,")
    game = read_pair(tmp_path, links, TRIPS)
    assert (game.network.free_time[0], game.network.time_unit, kinds(game)) == (2.5, "min", [])


def test_lanes_are_kept_and_bar_no_file(tmp_path):
    links = 'from,to,free_time,capacity,lanes\n1,2,1,9,3\n2,3,1,9,"2;3"\n3,4,1,9,\n'
    fr.solve(read_pair(tmp_path, links, TRIPS)).save(tmp_path / "run.h5")
    lanes = fr.load(tmp_path / "run.h5").game.network.without([3]).lanes
    assert lanes == pytest.approx([3, np.nan], nan_ok=True)


def test_a_batch_reads_changes_by_the_clock(fastroute, tmp_path):
    sweep = (
        '[base]\nnetwork = "links.csv"\nqueues = true\nslice_length = 5\nperiod = 60\n'
        'changes = "works.csv"\n[grid]\nstart = [07:00:00, "06:00"]'
    )
    works = "link,capacity,start,end\nmain,900,07:15,07:45"
    write(tmp_path, links_csv=ROAD, demand_csv=TRIPS, works_csv=works, sweep_toml=sweep)
    assert fastroute("batch", "sweep.toml", "--out", "out").code == 0
    costs = pytest.importorskip("pandas").read_csv("out/summary.csv")["total_cost"]
    assert costs.tolist() == pytest.approx([15_000 + 60 * 154.69, 15_000], rel=1e-3)


# Counts

QUARTERS = {"link": ["main"] * 4, "count": [330, 410, 420, 340]}
BY_NUMBER = {"start": [0, 15, 30, 45], "end": [15, 30, 45, 60]}
BY_CLOCK = {"start": ["7:00", "7:15", "7:30", "7:45"], "end": ["7:15", "7:30", "7:45", "8:00"]}


@pytest.mark.parametrize(
    "spans",
    [
        BY_NUMBER,
        BY_CLOCK,
        {"start": BY_CLOCK["start"]},
        {"start": [480, 495, 510, 525], "duration": [15] * 4},
    ],
)
def test_quarter_hours_add_up_in_steady_state(tmp_path, spans):
    game = read_pair(tmp_path, ROAD, TRIPS, steady=True, wardrop=True)
    fit = fr.views(fr.solve(game)).validate(QUARTERS | spans).totals()
    assert (fit["counts"], fit["rmse"], fit["warnings"]) == (1, 0, [])
    assert fr.estimate(game, QUARTERS | spans).result.game.vehicles.sum() == pytest.approx(1500)


def test_counts_that_do_not_cover_the_period_are_scaled_or_left_out(tmp_path):
    view = fr.views(fr.solve(read_pair(tmp_path, ROAD, TRIPS, steady=True, start="07:15")))
    fit = view.validate(QUARTERS | BY_CLOCK)
    assert fit.counts()["count"].tolist() == pytest.approx([(410 + 420 + 340) * 4 / 3])
    assert [note.kind for note in fit.totals()["warnings"]] == ["counts_outside", "scaled_counts"]
    rates = {"link": QUARTERS["link"], "count (veh/h)": [1200, 1600, 1600, 1200]} | BY_NUMBER
    assert view.validate(rates).counts()["count"].tolist() == [1400]


def test_with_a_time_axis_each_quarter_hour_has_its_own_fit(tmp_path):
    view = fr.views(fr.solve(read_pair(tmp_path, ROAD, TRIPS, **QUEUES)))
    spans = view.validate(QUARTERS | BY_CLOCK).totals()["spans"]
    assert [span["start"] for span in spans] == BY_NUMBER["start"]
    assert [span["ratio"] for span in spans] == pytest.approx(375 / np.array(QUARTERS["count"]))
    with pytest.raises(fr.InputError, match="solve with --start"):
        view.validate({name: cells[1:] for name, cells in (QUARTERS | BY_CLOCK).items()})

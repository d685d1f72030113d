import itertools
import os
import random
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from tests.cli.games import BRIDGES, RING, same_flows, start, two_roads

CITY = ("demo", "--size", 8, "--gap", 1e-11, "--fleet-size", 20, "--threads", 1)
SAVING = ("--out", "run.h5", "--resume", "--checkpoint-every", 0)
KILLS = int(os.environ.get("FASTROUTE_KILLS", 5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        CITY,
        ("solve", BRIDGES),
        ("demo", "--size", 5, "--limit-ratio", 1.6, "--wait", "anywhere", "--epsilon", 0.05),
        ("demo", "--size", 5, "--fleet-size", 0),
        ("demo", "--size", 2, "--textbook", "--limit-ratio", 1.2),
    ],
)
def test_a_run_in_pieces_is_the_uninterrupted_run(fastroute, game):
    fastroute(*game, "--max-iterations", 60, "--out", "whole.h5")
    whole = fr.load("whole.h5")
    assert whole.history.size > 2
    for stop in whole.history["iterations"][:-1][:8]:
        assert fastroute(*game, "--max-iterations", stop, *SAVING).code == 4
    fastroute(*game, "--max-iterations", 60, *SAVING)
    pieced = fr.load("run.h5")
    assert same_flows(pieced, whole) and np.array_equal(pieced.price, whole.price)
    assert np.array_equal(pieced.history["relative_gap"], whole.history["relative_gap"])


def test_stops_in_the_middle_of_a_round_change_nothing(tmp_path):
    game, path = fr.Game(*fr.generate_city(6), limit_ratio=2), tmp_path / "run.h5"
    for patience in itertools.count(1, 3):
        asked = itertools.chain([False] * patience, itertools.repeat(True))
        saved = fr.load(path) if path.exists() else None
        result = fr.solve(game, resume=saved, gap=1e-9, stop=asked.__next__)
        result.save(path)
        if result.status != "interrupted":
            break
    assert patience > 4 and same_flows(result, fr.solve(game, gap=1e-9))


@pytest.mark.parametrize("limit", [16, 10])
def test_resuming_a_finished_run_changes_nothing(fastroute, limit):
    code, first = fastroute("solve", *two_roads(limit), *SAVING).code, fr.load("run.h5")
    assert fastroute("solve", *two_roads(limit), *SAVING).code == code
    again = fr.load("run.h5")
    assert same_flows(again, first) and again.iterations == first.iterations


def wait_for(process, condition):
    while process.poll() is None and not condition():
        time.sleep(0.0005)


def changes(look):
    before = look()
    return lambda: look() != before


def version():
    return os.path.exists("run.h5") and os.stat("run.h5").st_mtime_ns


def leftovers():
    return {name for name in os.listdir() if name.endswith(".tmp")}


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing(fastroute):
    fastroute(*CITY, "--out", "whole.h5")
    whole, chance = fr.load("whole.h5"), random.Random(0)
    kills, during_write, finished, reached = 0, 0, 0, set()
    while kills < KILLS or not during_write:
        before = leftovers()
        with start(*CITY, *SAVING) as process:
            if chance.random() < 0.2:
                time.sleep(chance.random())
            else:
                for _ in range(chance.randint(1, 4)):
                    wait_for(process, changes(version))
                time.sleep(chance.random() * 0.02)
                if kills % 2:
                    wait_for(process, changes(leftovers))
            process.kill()
        if process.returncode == -signal.SIGKILL:
            kills, during_write = kills + 1, during_write + bool(leftovers() - before)
        if os.path.exists("run.h5"):
            saved = fr.load("run.h5")
            assert fr.verify(saved).problems == ()
            reached.add(saved.iterations)
            if saved.status == "solved":
                assert same_flows(saved, whole)
                finished += 1
                os.remove("run.h5")
    assert fastroute(*CITY, *SAVING).code == 0
    assert same_flows(fr.load("run.h5"), whole) and not leftovers()
    assert len(reached) > 1
    print(f"{kills} kills, {during_write} during a write, {finished + 1} runs, at {reached}")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_saves_and_exits_4(fastroute, number):
    endless = ("demo", "--size", 3, "--textbook", "--gap", 1e-300, "--out", "run.h5", "--resume")
    with start(*endless, "--json") as process:
        next(line for line in process.stderr if "iteration" in line)
        process.send_signal(number)
        process.send_signal(number)  # as when a launcher passes it on
        out, err = process.communicate()
    assert process.returncode == 4 and '"interrupted"' in out and "Traceback" not in err
    assert fr.load("run.h5").status == "interrupted"
    assert fastroute("verify", "run.h5").code == 0


def test_a_result_is_replaced_only_on_request(fastroute):
    fastroute("solve", RING, "--out", "run.h5")
    kept = Path("run.h5").read_bytes()
    for words, cause in [
        ((), "already exists; pass --resume"),
        (("--warm-start", "run.h5"), "already exists"),
        (("--resume", "--demand-scale", 2), "another game: demand_scale was 1 and is 2"),
        (("--resume", "--textbook"), "only in the mode it began in"),
        (("--overwrite", "--horizon", 1), "horizon"),
    ]:
        done = fastroute("solve", RING, "--out", "run.h5", *words)
        assert done.code == 2 and cause in done.err
        assert Path("run.h5").read_bytes() == kept
    assert fastroute("solve", RING, "--out", "run.h5", "--overwrite", "--demand-scale", 2).code == 0
    assert fr.load("run.h5").game.options.demand_scale == 2


@pytest.mark.parametrize("name", ["links.csv", "demand.csv"])
def test_an_input_is_never_replaced(fastroute, name):
    two_roads()
    done = fastroute("solve", "links.csv", "--out", name, "--overwrite")
    assert done.code == 2 and "is an input" in done.err
    assert Path(name).read_text().count("\n") > 1


def test_resume_says_which_row_changed(fastroute):
    fastroute("solve", *two_roads(), *SAVING)
    done = fastroute("solve", *two_roads(vehicles=31), *SAVING)
    assert done.code == 2 and "vehicles of demand row 1 was 30 and is 31" in done.err


@pytest.mark.parametrize("cause", ["truncated", "not a run file"])
def test_resume_keeps_a_file_that_it_cannot_read(fastroute, cause):
    fastroute("solve", RING, *SAVING)
    content = Path("run.h5").read_bytes()[:5000] if cause == "truncated" else b"my notes"
    Path("run.h5").write_bytes(content)
    done = fastroute("solve", RING, *SAVING)
    assert done.code == 2 and cause in done.err and "--overwrite" in done.err
    assert Path("run.h5").read_bytes() == content


@pytest.mark.parametrize("out", ["missing/run.h5", ".", "pipe"])
def test_an_unwritable_output_is_found_before_the_input_is_read(fastroute, out):
    os.mkfifo("pipe")
    done = fastroute("solve", "no-input", "--out", out)
    assert done.code == 2 and f"cannot write {out}:" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.3, 0.95])
def test_a_write_that_runs_out_of_room_keeps_the_checkpoint(fastroute, share):
    fastroute(*CITY, *SAVING, "--max-iterations", 0)
    kept = Path("run.h5").read_bytes()
    room = int(share * len(kept))
    process = start(
        *CITY, *SAVING, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    _, err = process.communicate()
    assert process.returncode == 2 and "Traceback" not in err
    assert err.endswith("cannot write run.h5: file too large; the earlier file is intact\n")
    assert Path("run.h5").read_bytes() == kept and os.listdir() == ["run.h5"]


def test_a_warm_start_begins_nearer_and_ends_alike(fastroute):
    city = ("demo", "--size", 8, "--gap", 1e-8)
    fastroute(*city, "--out", "before.h5")
    fastroute(*city, "--demand-scale", 1.05, "--out", "cold.h5")
    warm = (*city, "--demand-scale", 1.05, "--warm-start", "before.h5", *SAVING)
    assert fastroute(*warm).code == 0
    cold, result = fr.load("cold.h5"), fr.load("run.h5")
    assert result.total_cost == pytest.approx(cold.total_cost, rel=1e-5)
    assert result.history["relative_gap"][0] < cold.history["relative_gap"][0] / 10
    os.remove("before.h5")  # a requeued job needs only its checkpoint
    assert "resuming at" in fastroute(*warm).err
    other = fastroute("solve", RING, "--warm-start", "run.h5")
    assert other.code == 2 and "another network" in other.err


@pytest.mark.parametrize("mode", [(), ("--textbook",)])
def test_a_run_goes_on_with_its_stored_game_when_the_input_has_changed(fastroute, mode):
    two_roads()
    first = ("solve", "links.csv", "--gap", 1e-9, *mode)
    fastroute(*first, "--out", "whole.h5")
    assert fastroute(*first, "--max-iterations", 0, "--out", "run.h5").code == 4
    refused = fastroute(*first, "--demand-scale", 2, "--out", "run.h5", "--resume")
    assert refused.code == 2 and "pass run.h5 as INPUT too" in refused.err
    Path("links.csv").unlink()
    again = ("solve", "./run.h5", "--out", "run.h5", "--resume")
    assert "leave out --demand-scale" in fastroute(*again, "--demand-scale", 2).err
    assert "is an input" in fastroute(*again[:-1], "--overwrite").err
    assert fastroute(*again).code == 0
    assert same_flows(fr.load("run.h5"), fr.load("whole.h5"))
    assert fr.load("run.h5").settings["gap"] == 1e-9
    assert fastroute(*again, "--gap", 1e-3).code == 0 and fr.load("run.h5").settings["gap"] == 1e-3

from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from tests.cli.games import RING, logged


def test_the_method_is_stored_and_holds_on_resuming(fastroute):
    fastroute("solve", RING, "--method", "iforb", "--max-iterations", 1, "--out", "run.h5")
    refused = fastroute("solve", RING, "--out", "run.h5", "--resume")
    assert refused.code == 2 and "iforb" in refused.err
    assert fastroute("solve", "run.h5", "--out", "run.h5", "--resume").code == 0
    run = fr.load("run.h5")
    assert run.settings["method"] == "iforb"
    assert np.array_equal(run.load, fr.solve(fr.read(RING), method="iforb").load)


@pytest.mark.parametrize("in_a_file", [False, True])
def test_textbook_mode_takes_its_steps(fastroute, in_a_file):
    steps = {"alpha": 0.002, "beta": 0.5, "theta": 0.1}
    words = [RING, "--textbook", *(f"--{name}={step}" for name, step in steps.items())]
    if in_a_file:
        keys = "".join(f"{name} = {step}\n" for name, step in steps.items())
        Path("ring.toml").write_text(f"network = '{RING}'\ntextbook = true\n{keys}")
        words = ["ring.toml"]
    fastroute("solve", *words, "--max-iterations", 5, "--out", "run.h5")
    given, default = (
        fr.solve(fr.read(RING), textbook=textbook, max_iterations=5).load
        for textbook in (fr.Textbook(**steps), True)
    )
    assert np.array_equal(fr.load("run.h5").load, given) and not np.array_equal(given, default)


@pytest.mark.parametrize("source", [[RING, "--textbook"], ["run.h5"]])
@pytest.mark.parametrize("others", [{}, {"alpha": 0.001}, {"theta": 0.2}], ids=str)
def test_a_resume_keeps_the_steps_that_are_not_given_again(fastroute, source, others):
    def flags(steps):
        return [f"--{name}={step}" for name, step in steps.items()]

    steps, saving = {"alpha": 0.002, "beta": 0.5, "theta": 0.1}, ["--out", "run.h5", "--resume"]
    fastroute("solve", RING, "--textbook", *flags(steps), "--max-iterations", 20, *saving)
    early, textbook = fr.load("run.h5"), fr.Textbook(**steps | others)
    fastroute("solve", *source, *flags(others), "--max-iterations", 40, *saving)
    later = fr.load("run.h5")
    expected = fr.solve(early.game, textbook=textbook, max_iterations=40, resume=early)
    assert np.array_equal(later.load, expected.load)
    assert later.settings.items() >= (steps | others).items()


@pytest.mark.parametrize("textbook", [True, fr.Textbook(watch=id)])
def test_a_step_for_each_population_is_stored(tmp_path, caplog, textbook):
    network = fr.Network([1, 1], [2, 2], [1, 2], 2)
    game = fr.Game(network, fr.Demand([1] * 3, [2] * 3, 1), horizon=1)
    steps = fr.Textbook(0.1, np.linspace(0.01, 0.02, game.populations))
    fr.solve(game, textbook=steps, max_iterations=2).save(tmp_path / "run.h5")
    later = fr.solve(game, textbook=textbook, max_iterations=4, resume=fr.load(tmp_path / "run.h5"))
    assert np.array_equal(later.load, fr.solve(game, textbook=steps, max_iterations=4).load)
    assert later.iterations == 4 and "textbook_steps_lost" not in logged(caplog)


def test_a_resume_says_which_steps_the_run_could_not_keep(caplog, tmp_path):
    game, steps = fr.read(RING), fr.Textbook(alpha=lambda k: 0.01 / k, beta=0.5)
    early = fr.solve(game, textbook=steps, max_iterations=2)
    fr.solve(game, textbook=steps, max_iterations=4, resume=early)
    assert "textbook_steps_lost" not in logged(caplog)
    fr.solve(game, textbook=True, max_iterations=4, resume=early).save(tmp_path / "run.h5")
    later = fr.load(tmp_path / "run.h5")
    assert later.iterations == 4 and later.warnings[-1].kind == "textbook_steps_lost"
    assert logged(caplog)["textbook_steps_lost"] == {"steps": ["alpha"]}
    for name in ("alpha", "beta", "theta"):  # as in a file of an earlier release
        del early.settings[name]
    fr.solve(game, textbook=fr.Textbook(beta=0.5), max_iterations=4, resume=early)
    assert logged(caplog)["textbook_steps_lost"] == {"steps": ["alpha", "theta"]}


def test_a_step_without_textbook_mode_is_refused(fastroute):
    refused = fastroute("solve", RING, "--alpha", 0.1)
    assert refused.code == 2 and "--textbook" in refused.err


def test_a_batch_varies_the_method(fastroute):
    Path("sweep.toml").write_text(
        f"[base]\nnetwork = '{RING}'\n[grid]\nmethod = ['default', 'iforb']\n"
    )
    assert fastroute("batch", "sweep.toml", "--out", "results", "--workers", 1).code == 0
    runs = [fr.load(path) for path in Path("results").rglob("*.h5")]
    assert sorted(run.settings["method"] for run in runs) == ["default", "iforb"]


def test_auto_is_a_step_on_the_command_line_in_a_scenario_and_in_a_batch(fastroute):
    keys = f"network = '{RING}'\ntextbook = true\n"
    Path("ring.toml").write_text(f"{keys}alpha = 'auto'\n")
    Path("sweep.toml").write_text(f"[base]\n{keys}[grid]\nalpha = ['auto']\n")
    assert fastroute("solve", RING, "--textbook", "--alpha", "auto", "--out", "a.h5").code == 0
    assert fastroute("solve", "ring.toml", "--out", "b.h5").code == 0
    assert fastroute("batch", "sweep.toml", "--out", "results", "--workers", 1).code == 0
    expected = fr.solve(fr.read(RING), textbook=fr.Textbook(alpha="auto")).load
    assert [np.array_equal(fr.load(run).load, expected) for run in Path().rglob("*.h5")] == [
        True
    ] * 3
    assert fastroute("solve", RING, "--textbook", "--alpha", "best").code == 2

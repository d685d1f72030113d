from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from tests.cli.games import RING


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

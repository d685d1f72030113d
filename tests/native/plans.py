"""Records the kernels that each kind of run calls: `make plans` writes native/plans.json."""

import json
import subprocess
import sys
from contextlib import contextmanager, redirect_stdout

import fastroute as fr
from fastroute.cli.main import main
from fastroute.native import ahead
from fastroute.native.signatures import spell

# Helpers compile only what all of these runs that call a kernel have in common.
RUNS = {
    "steps": {},
    "clock": {"step_length": 1, "period": 3, "wardrop": True},
    "steady": {"steady": True},
    "steady Wardrop": {"steady": True, "wardrop": True},
    "slices": {"slice_length": 1, "period": 3},
    "slices Wardrop": {"slice_length": 1, "period": 3, "wardrop": True},
    "queues": {"slice_length": 1, "period": 3, "queues": True},
}
NO_SOLVE = "generate"  # so that the kernels which it shares with one model do not imply that model
EVERYTHING = "compile"


def congested_grid(size=4):
    across = [(n, n + 1) for n in range(size**2) if (n + 1) % size]
    ends = across + [(n, n + size) for n in range(size**2 - size)]
    tail, head = zip(*ends, *((b, a) for a, b in ends), strict=True)
    network = fr.Network(tail, head, [1 + e % 5 / 7 for e in range(len(tail))], 10)
    return network, fr.Demand(range(size**2), range(size**2)[::-1], 10)


def calls_of(run):
    """Each kernel that the run calls, with its argument types. Needs a fresh process."""
    calls, open_turns, turn = [], [], ahead.turn

    @contextmanager
    def recording(kernel, signature):
        if not open_turns:  # else a kernel calls it, and only while it is being compiled
            calls.append([ahead.home_of(kernel), list(map(spell, signature))])
        open_turns.append(kernel)
        with turn(kernel, signature):
            yield
        open_turns.pop()

    ahead.turn, ahead.PLANS = recording, ahead.PLANS.with_name("none")
    with redirect_stdout(sys.stderr):
        if run == EVERYTHING:
            main(["compile"])
        elif run == NO_SOLVE:
            fr.generate_city(2)
        else:
            fr.solve(fr.Game(*congested_grid(), **RUNS[run]), max_iterations=30)
    return calls


def record():
    """The text of the plans, with each type and each call written once."""
    types, calls, runs = {}, {}, {}
    for run in (*RUNS, NO_SOLVE, EVERYTHING):
        command = [sys.executable, "-m", __spec__.name, run]
        runs[run] = []
        for home, spelled in json.loads(subprocess.check_output(command)):
            signature = [types.setdefault(json.dumps(kind), len(types)) for kind in spelled]
            runs[run].append(calls.setdefault(json.dumps([home, signature]), len(calls)))
    lines = ",\n".join
    listed = lines(f'"{run}": {runs[run]}' for run in (*RUNS, NO_SOLVE))
    parts = '"runs": {', listed, '}, "calls": [', lines(calls), '], "types": [', lines(types), "]"
    return "{" + "\n".join(parts) + "}\n"


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(calls_of(sys.argv[1])))
    else:
        ahead.PLANS.write_text(record(), encoding="utf-8")

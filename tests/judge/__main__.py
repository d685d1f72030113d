"""Put random games to the package and judge its answers: python -m tests.judge --games 1000"""

import argparse
import faulthandler
import math
import sys
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context

from . import peaks, trial
from .games import FEATURES, ON_REQUEST, draw_game, trial_features

PATIENCE = 900  # seconds for one game, the compiler's included
GAMES_A_STALL = 2000  # more stalls than that fail the survey, as any fault does
PEAKS_A_STALL = 10  # where costs jump, many games with queues have no equilibrium


def main():
    parser = argparse.ArgumentParser(
        "python -m tests.judge",
        description=__doc__,
        epilog=f"features: {', '.join(FEATURES + ON_REQUEST)}",
    )
    add = parser.add_argument
    add("--games", type=int, default=200)
    add("--first", type=int, default=0, help="the first seed; odd seeds have tight limits")
    add("--with", dest="always", type=_features, default=(), help="features for every game")
    add("--without", dest="never", type=_features, default=(), help="features for none")
    add(
        "--queues",
        action="store_true",
        help="games with queues, judged by packets; they take --with operators",
    )
    add("--gap", type=float, default=1e-6)
    add("--jobs", type=int, default=1, help="processes")
    add("--replay", type=int, metavar="SEED", help="show one game as a script, and its run")
    args = parser.parse_args()
    return survey(args) if args.replay is None else replay(args)


def _features(text):
    if unknown := set(text.split(",")) - {*FEATURES, *ON_REQUEST}:
        raise argparse.ArgumentTypeError(f"there is no feature {min(unknown)!r}")
    return tuple(text.split(","))


def survey(args):
    own, began = threading.local(), time.monotonic()

    def in_child(seed):
        """A kernel that crashes or hangs costs one game."""
        own.pool = getattr(own, "pool", None) or ProcessPoolExecutor(1, get_context("spawn"))
        try:
            task = trial.run_trial, seed, args.always, args.never, args.gap
            task = (peaks.run_trial, seed, "operators" in args.always) if args.queues else task
            return own.pool.submit(trial.watched_trial, PATIENCE, *task).result()
        except BrokenProcessPool:
            own.pool = None
            return trial.Outcome("crashed", ["crash: the process died or hung"])

    seeds = range(args.first, args.first + args.games)
    statuses, failed, iterations = Counter(), defaultdict(list), []
    with ThreadPoolExecutor(args.jobs) as threads:
        for seed, outcome in zip(seeds, threads.map(in_child, seeds), strict=True):
            statuses[outcome.status] += 1
            iterations.append(outcome.iterations)
            for fault in outcome.faults[:1] or ["stalled"] * (outcome.status == "stalled"):
                failed[fault.split(":")[0]].append(seed)
                features = (
                    ["queues"] if args.queues else trial_features(seed, args.always, args.never)
                )
                print(f"{seed}: {fault}\n    {' '.join(sorted(features))}", flush=True)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    print(f"\n{args.games} games in {time.monotonic() - began:.0f} s: {counts}")
    print(f"iterations: mean {sum(iterations) / args.games:.1f}, most {max(iterations)}")
    for kind, found in failed.items():
        print(f"{kind} ({len(found)}):", *found[:30])
    stalls = len(failed.pop("stalled", ()))
    allowed = math.ceil(args.games / (PEAKS_A_STALL if args.queues else GAMES_A_STALL))
    return int(stalls > allowed or bool(failed))


def replay(args):
    faulthandler.enable()
    if args.queues:
        operators = "operators" in args.always
        print("from tests.judge.peaks import Drawn")
        print(f"game = Drawn({args.replay}, sharp=True, {operators=}).game()")
        outcome = peaks.run_trial(args.replay, operators)
        print(f"# {outcome.status}", *outcome.faults, sep="\n# ")
        return int(bool(outcome.faults))
    features = trial_features(args.replay, args.always, args.never)
    spec = draw_game(args.replay, features)
    print(f"# {' '.join(sorted(features))}\nfrom math import inf, nan")
    print("from tests.judge.trial import build\ngame = build({")
    print(*(f"    {name!r}: {part!r}," for name, part in spec.items()), "})", sep="\n")
    outcome = trial.run_trial(args.replay, args.always, args.never, args.gap)
    print(f"# {outcome.status}", *outcome.faults, sep="\n# ", flush=True)
    if outcome.status != "refused":  # once more, for the rounds or the traceback
        history = trial.first_run(args.replay, features, spec, args.gap)[2].history
        for row in history[:: 1 + history.size // 40]:
            print(f"# {row[0]:5d}  gap {row[2]:.2e}  violation {row[3]:.2e}")
        trial.hear(args.replay, features, spec, args.gap)
    return int(bool(outcome.faults))


if __name__ == "__main__":
    sys.exit(main())

"""A model, not a measurement, of one iteration on 2 to 256 ranks. docs/cluster.md derives it."""

import json
import math
from argparse import ArgumentParser
from pathlib import Path

from bench.jobs import Row


def predict(alone: Row, shared: Row, ranks: int, latency: float, bandwidth: float) -> Row:
    """Seconds, and the megabytes that a rank receives, from a case's two rows of the MPI study."""
    measured, shards, iterations = (
        len(shared["rank_shares"]),
        shared["shards"],
        shared["iterations"],
    )

    def busiest(ranks: int) -> float:
        return math.ceil(shards / ranks) / shards

    # What the measured ranks failed to save is taken to be work that every rank repeats.
    saved = alone["seconds"] - shared["seconds"]
    divided = min(max(saved / (1 - busiest(measured) or math.inf), 0.0), alone["seconds"])
    repeated = max(shared["seconds"] - divided * busiest(measured), 0.0)
    announced = shared["announced_mb"] * (min(ranks, shards) / min(measured, shards) - 1)
    received = (shared["exchanged_mb"] + announced) * (1 - 1 / ranks)
    waiting = 2 * shared["exchanges"] * latency * math.ceil(math.log2(ranks))
    seconds = repeated + divided * busiest(ranks) + waiting + received * 1e6 / bandwidth
    speed_up = alone["seconds"] / seconds
    return {"seconds": seconds / iterations, "mb": received / iterations, "speed_up": speed_up}


def main(words: list[str] | None = None) -> None:
    parser = ArgumentParser(prog="python -m bench.model", description=__doc__)
    parser.add_argument("rows", type=Path, help="mpi.json, as `python -m bench mpi` writes it")
    parser.add_argument("--latency", type=float, default=2e-6, help="seconds a message (2e-6)")
    parser.add_argument("--bandwidth", type=float, default=1e10, help="bytes a second (1e10)")
    args = parser.parse_args(words)
    rows = json.loads(args.rows.read_text())
    print("| case | ranks | seconds an iteration | MB received a rank and iteration | speed-up |")
    print("|---|---|---|---|---|")
    for alone, shared in zip(rows[::2], rows[1::2], strict=True):
        if alone["status"] == shared["status"] == "solved" and shared["iterations"]:
            for ranks in (2**power for power in range(1, 9)):
                figures = predict(alone, shared, ranks, args.latency, args.bandwidth).values()
                print(f"| {alone['case']} | {ranks} |", *(f"{x:.3g} |" for x in figures))


if __name__ == "__main__":
    main()

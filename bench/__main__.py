"""Measure fastroute and its peers. Public cases need FASTROUTE_DATA; without it, cities are made.

`seconds` is the solve alone and `load_seconds` the loading of its compiled kernels. `ratio` is a
row's time over that of the first row of its case, `cost_error` the relative distance from the
known total cost, and `delay` what congestion adds to the cost of the routes taken. Equal
`flows_crc` means identical flows. `missed` is the share of working sets on which OSQP never reached
the target.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from bench import studies
from bench.cases import CASES, tntp_root
from bench.external import PLACEHOLDERS
from bench.jobs import Job, measure
from bench.process import process
from bench.report import publish
from fastroute.native.cores import usable_cores

_SOLVERS = ("fastroute", "clarabel", "osqp", "piqp", "iforb-osqp")
_ON_CASES = (
    *(studies.cases, studies.threads, studies.mpi, studies.warm, studies.checkpoints),
    *(studies.projector, process),
)
_OTHERS = (studies.scaling, studies.large, studies.robustness)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    commands, option = parser.add_subparsers(metavar="STUDY", help="default: cases"), {}
    for study in (*_ON_CASES, *_OTHERS):
        doc = study.__doc__ or ""
        command = commands.add_parser(study.__name__, help=doc.replace("%", "%%"), description=doc)
        command.set_defaults(study=study, cases=None)
        add = option[study.__name__] = command.add_argument
        if study in _ON_CASES:
            add("--cases", nargs="+", choices=CASES, metavar="CASE", help=", ".join(CASES))
        add("--repeats", type=int, help="runs of each row, made in turn (3; robustness 1)")
        add("--gap", type=float, nargs="+", help="one or more (1e-6, or the case's own)")
        add("--threads", type=int, default=usable_cores(), help="(all cores)")
        add("--timeout", type=float, default=600.0, help="seconds a solve (600)")
        add("--out", type=Path, default=Path(__file__).parent / "results", help="(bench/results)")
    option["cases"]("--solvers", nargs="+", choices=_SOLVERS, default=_SOLVERS[:1])
    option["cases"](
        "--baseline",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "COMMAND"),
        help=f"see bench/external.py; may hold {' '.join(f'{{{name}}}' for name in PLACEHOLDERS)}",
    )
    option["mpi"]("--ranks", type=int, default=2, help="(2); FASTROUTE_MPIEXEC sets the launcher")
    option["checkpoints"]("--every", type=float, default=10.0, help="seconds (10)")
    option["projector"]("--sample", type=int, default=50, help="working sets a round (50)")
    option["process"]("--skip-cold", action="store_true", help="leave out the cold compiles")
    option["scaling"]("--size", type=int, default=30, help="of the smallest city (30)")
    option["large"]("--populations", type=int, default=500_000, help="(500,000)")
    option["large"]("--load", type=float, default=1.0, help="as in generate_demand (1)")
    option["robustness"]("--cities", type=int, default=200, help="(200)")
    return parser


def main(words: list[str]) -> None:
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help")):
        words = ["cases", *words]
    args = (parser := _parser()).parse_args(words)
    if not tntp_root() and any(CASES[name].folder for name in args.cases or ()):
        parser.error("public cases need FASTROUTE_DATA, a folder that holds tntp/")
    args.out.mkdir(parents=True, exist_ok=True)
    measure([Job(CASES["village-linear"], variant="to compile")], 1)  # not in any row's memory
    rows = args.study(args)
    print(publish(rows, args.out / args.study.__name__), end="")
    counts = Counter(row["status"] for row in rows)
    print("Rows:", ", ".join(f"{count} {status}" for status, count in counts.items()))


if __name__ == "__main__":
    main(sys.argv[1:])

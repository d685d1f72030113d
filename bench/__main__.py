"""Measure fastroute and its peers. Public cases need FASTROUTE_DATA; without it, cities are made.

`seconds` is the solve alone, and `setup_seconds` the building of the solver's own form of the game.
`ratio` is a row's time over that of the first row of its case and gap. `cost_error` and
`objective_error` are relative distances from the known answers, and `delay` is what congestion adds
to the cost of the routes taken. Every gap is recomputed from the solver's flows as they are.
"""

import argparse
import subprocess
import sys
from collections import Counter
from pathlib import Path

from bench import studies
from bench.cases import CASES, GROUPS, named, tntp_root
from bench.commands import commands
from bench.decisions import estimate, gradient, tolls
from bench.jobs import compile_kernels, unpack
from bench.peers import PEERS
from bench.prediction import prediction
from bench.process import process
from bench.projections import projection
from bench.report import publish
from bench.spillback import spillback
from bench.what_ifs import projects, scan, updates
from fastroute.native.cores import usable_cores

_SOLVERS = ("fastroute", "iforb", "textbook", "pytraf", "aequilibrae", "uxsim")
_SOLVERS += ("clarabel", "osqp", "piqp", "iforb-osqp")
_ON_CASES = studies.cases, studies.threads, studies.mpi, studies.warm, studies.checkpoints
_ON_CASES += (process, scan, projects, updates, prediction, gradient, tolls, estimate)
_ON_CASES += (projection, spillback, commands)
_OTHERS = studies.scaling, studies.robustness
_LISTED = "; ".join(f"{g} ({', '.join(c.name for c in cases)})" for g, cases in GROUPS.items())


def _solver(name: str) -> str:
    file, _, function = name.rpartition(":")
    if name not in _SOLVERS and not (function.isidentifier() and Path(file).is_file()):
        raise argparse.ArgumentTypeError(f"{name!r} is neither a solver nor FILE.py:FUNCTION")
    return name


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    subparsers, option = parser.add_subparsers(metavar="STUDY", help="default: cases"), {}
    for study in (*_ON_CASES, *_OTHERS):
        doc = study.__doc__ or ""
        command = subparsers.add_parser(
            study.__name__, help=doc.replace("%", "%%"), description=doc
        )
        command.set_defaults(study=study, cases=None, revisions=())
        add = option[study.__name__] = command.add_argument
        if study in _ON_CASES:
            add("--cases", nargs="+", choices=[*GROUPS, *CASES], metavar="CASE", help=_LISTED)
        add("--repeats", type=int, help="runs of each row, made in turn (3; robustness 1)")
        add("--gap", type=float, nargs="+", help="one or more (1e-6, or the case's own)")
        add("--threads", type=int, default=usable_cores(), help="(all cores)")
        add("--timeout", type=float, default=600.0, help="seconds a solve (600)")
        add("--out", type=Path, default=Path(__file__).parent / "results", help="(bench/results)")
    solvers = f"{', '.join(_SOLVERS)}, or your own as FILE.py:FUNCTION; see bench/methods.py"
    option["cases"]("--solvers", nargs="+", type=_solver, default=_SOLVERS[:1], help=solvers)
    tools = ("fastroute", *PEERS)
    option["commands"]("--solvers", nargs="+", choices=tools, default=tools[:1], help="(fastroute)")
    for study in ("cases", "process", "commands"):
        option[study]("--revisions", nargs="+", help="git revisions of fastroute to run in turn")
    option["mpi"]("--ranks", type=int, default=2, help="(2); FASTROUTE_MPIEXEC sets the launcher")
    option["scan"]("--links", type=int, help="so many at random (default: all of a full scan)")
    option["tolls"]("--links", type=int, default=50, help="(50)")
    option["estimate"]("--links", type=int, default=500, help="that are counted (500)")
    larger = "times the vehicles, capacities and lanes (1 10)"
    option["spillback"]("--scales", type=float, nargs="+", default=[1, 10], help=larger)
    option["updates"]("--updates", type=int, default=10_000, help="(10,000)")
    predicted = "the numbers of threads (2 16 64)"
    option["prediction"]("--predict", type=int, nargs="+", default=[2, 16, 64], help=predicted)
    option["checkpoints"]("--every", type=float, default=10.0, help="seconds (10)")
    option["process"]("--skip-cold", action="store_true", help="leave out the cold compiles")
    option["scaling"]("--size", type=int, default=30, help="of the smallest city (30)")
    option["robustness"]("--models", nargs="+", choices=studies.MODELS, default=studies.MODELS)
    option["robustness"]("--cities", type=int, default=200, help="(200)")
    return parser


def main(words: list[str]) -> None:
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help")):
        words = ["cases", *words]
    args = (parser := _parser()).parse_args(words)
    if not tntp_root() and any(case.folder for case in named(args.cases or [])):
        parser.error("public cases need FASTROUTE_DATA, a folder that holds tntp/")
    args.out.mkdir(parents=True, exist_ok=True)
    try:
        args.packages = {name: unpack(name, args.out / "revisions") for name in args.revisions}
    except subprocess.CalledProcessError:
        parser.error("--revisions needs revisions of this git repository")
    for package in ("", *args.packages.values()):
        compile_kernels(package)  # now, so that it is in no row's memory
    rows = args.study(args)
    print(publish(rows, args.out / args.study.__name__), end="")
    counts = Counter(row["status"] for row in rows)
    print("Rows:", ", ".join(f"{count} {status}" for status, count in counts.items()))


if __name__ == "__main__":
    main(sys.argv[1:])

"""Recompute a run's certificate from its game, flows and prices, and check what the file states."""

from argparse import ArgumentParser, Namespace
from typing import Any

from fastroute.cli.main import REJECTED, SOLVED
from fastroute.cli.progress import amount
from fastroute.cli.summary import print_json, printable

_FIGURES = ("relative_gap", "limit_violation", "total_cost", "conservation_error")
_VERDICTS = {
    "solved": "an equilibrium, to the gap that was asked for",
    "infeasible": "a proof that the limits cannot all hold",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run_file", metavar="RUN.h5", help="the run file")
    parser.add_argument("--json", action="store_true", help="print the verdict as one JSON object")


def run(args: Namespace) -> int:
    facts = _check(args.run_file)
    if args.json:
        print_json(facts)
    else:
        print(_describe(args.run_file, facts))
    return SOLVED if facts["valid"] else REJECTED


def _check(path: str) -> dict[str, Any]:
    import numpy as np

    from fastroute.loading import load_run
    from fastroute.solver.verify import verify
    from fastroute.store.hdf5 import Damaged

    try:
        result = load_run(path)
    except Damaged as error:
        unknown = dict.fromkeys(("status", *_FIGURES))
        return {"valid": False, **unknown, "problems": [str(error).removeprefix(f"{path}: ")]}
    with np.errstate(all="ignore"):  # altered flows may overflow, and are then rejected
        found = verify(result)
    figures = {name: getattr(found, name) for name in _FIGURES}
    return {"valid": found.valid, "status": result.status, **figures, "problems": found.problems}


def _describe(path: str, facts: dict[str, Any]) -> str:
    if facts["valid"]:
        early = (
            f"conserved flows of a run that stopped early ({facts['status']}), not an equilibrium"
        )
        lines = [f"Verified: {path} holds {_VERDICTS.get(facts['status'], early)}."]
    else:
        lines = [f"Rejected: {path}", *(f"  - {printable(text)}" for text in facts["problems"])]
    if facts["status"] is not None:
        lines.append("")
        for name in _FIGURES:
            shown = amount(facts[name]) if name == "total_cost" else f"{facts[name]:.1e}"
            lines.append(f"  {name.replace('_', ' ').capitalize():<20}{shown}")
    return "\n".join(lines)

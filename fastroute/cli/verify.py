"""Check what a run or simulation file states, from its game, flows and prices alone."""

import math
from argparse import ArgumentParser, Namespace
from typing import Any

from fastroute.cli.flags import add_flags
from fastroute.cli.printing import printable
from fastroute.cli.progress import amount
from fastroute.cli.scaffold import REJECTED, SOLVED, print_summary

_FIGURES = ("relative_gap", "limit_violation", "total_cost", "conservation_error")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run_file", metavar="RUN.h5", help="a run file or a simulation file")
    add_flags(parser, "threads", "json", gap="require this gap (default: what the file claims)")


def run(args: Namespace) -> int:
    facts = _check(args.run_file, args.gap, args.threads)
    print_summary(args, facts, lambda: _describe(args.run_file, facts, args.gap))
    return SOLVED if facts["valid"] else REJECTED


def _check(path: str, gap: float | None, threads: int | None) -> dict[str, Any]:
    import numpy as np

    from fastroute.files import load
    from fastroute.simulation.review import Review, verify
    from fastroute.store.hdf5 import Damaged

    try:
        result = load(path, threads=threads)
    except Damaged as error:
        unknown = dict.fromkeys(("status", *_FIGURES))
        problems = [str(error).removeprefix(f"{path}: ")]
        return {"valid": False, **unknown, "problems": problems, "tolerance": gap}
    with np.errstate(all="ignore"):  # altered flows may overflow, and are then rejected
        verdict = verify(result, gap=gap, threads=threads)
    figures = {name: getattr(verdict, name) for name in _FIGURES}
    facts = {
        "valid": verdict.valid,
        "status": result.status,
        **figures,
        "problems": verdict.problems,
    }
    if isinstance(verdict, Review):
        facts |= {"checked": verdict.checked, "unchecked": verdict.unchecked}
    return facts | {"tolerance": verdict.tolerance}


def _describe(path: str, facts: dict[str, Any], gap: float | None) -> str:
    if facts["valid"]:
        lines = [f"Verified: {path} holds {_verdict(facts, gap)}."]
    else:
        lines = [f"Rejected: {path}", *(f"  - {printable(text)}" for text in facts["problems"])]
    if facts["status"] is not None:
        lines.append("")
        for name in (name for name in (*_FIGURES, "tolerance") if not math.isnan(facts[name])):
            shown = amount(facts[name]) if name == "total_cost" else f"{facts[name]:.1e}"
            lines.append(f"  {name.replace('_', ' ').capitalize():<20}{shown}")
    for name, heading in (("checked", "Checked:"), ("unchecked", "Not checked:")):
        if facts.get(name):
            lines += ["", heading, *(f"  - {text}" for text in facts[name])]
    return "\n".join(lines)


def _verdict(facts: dict[str, Any], gap: float | None) -> str:
    if "checked" in facts:
        return f"a simulation ({facts['status']}) whose figures follow from its flows"
    if facts["status"] == "infeasible":
        return "a proof that the limits cannot all hold"
    if facts["status"] == "solved" or gap is not None:
        whose = ", the gap that the file itself names; --gap sets another" if gap is None else ""
        return f"an equilibrium to within {facts['tolerance']:g}{whose}"
    return f"conserved flows of a run that stopped early ({facts['status']}), not an equilibrium"

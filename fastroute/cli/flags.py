"""The flags of a run, each declared once, and the scenario's options that stand in for them."""

from argparse import ArgumentTypeError, Namespace, _ActionsContainer
from typing import Any

from fastroute.base.notes import Note
from fastroute.cli.inputs import run_options
from fastroute.cli.scaffold import say_notes
from fastroute.model.options import METHODS, is_auto


def _number_or_auto(text: str) -> float | str:
    try:
        return text if is_auto(text) else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


# An option of a scenario has no default here, so that None shows that it was not given.
_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "gap": (
        {"type": float, "metavar": "G"},
        "largest gap and limit violation (default 1e-6; queues 1e-3, with operators 1e-2)",
    ),
    "max_iterations": ({"type": int, "metavar": "N"}, "stop after N iterations in all"),
    "max_solves": ({"type": int, "metavar": "N"}, "stop after N solves"),
    "time_limit": ({"type": float, "metavar": "SECONDS"}, "stop then, and keep what is done"),
    "threads": ({"type": int, "metavar": "N"}, "threads (default: one for each usable core)"),
    "method": ({"choices": METHODS}, "iforb adds the paper's reflection and inertia to the sweeps"),
    "textbook": ({"action": "store_true", "default": None}, "the paper's Algorithm 1 as printed"),
    "alpha": (
        {"type": _number_or_auto, "metavar": "A"},
        "the flows' step, or auto to find it from the iterates (default: Proposition 2's)",
    ),
    "beta": (
        {"type": float, "metavar": "B"},
        "the prices' step (default: found as alpha is, or Proposition 2's)",
    ),
    "theta": ({"type": float, "metavar": "T"}, "the inertia, below 1/3 (default 0.2)"),
    "mpi": ({"action": "store_true"}, "share the solve among the ranks that mpiexec started"),
    "json": ({"action": "store_true"}, "print the summary as one JSON object"),
}


def flag(name: str) -> str:
    """Return an option's name as the command line spells it."""
    return f"--{name.replace('_', '-')}"


def add_flags(parser: _ActionsContainer, *names: str, **helps: str) -> None:
    """Add the flags with these names. One that is given as a keyword gets that text as its help."""
    for name in (*helps, *names):
        keywords, usual_help = _FLAGS[name]
        parser.add_argument(flag(name), **keywords, help=helps.get(name, usual_help))


def applicable_options(args: Namespace) -> dict[str, Any]:
    """Return the run options that the command has flags for, and print a note on any others.

    Those others can come from a scenario file.
    """
    say_notes(unused_options(args))
    return {name: value for name, value in run_options(args).items() if name in args}


def unused_options(args: Namespace) -> list[Note]:
    """Return a note for each run option of a scenario that the command has no flag for."""
    why = f"does not apply to `fastroute {args.command}`"
    return [
        Note("unused_run_option", f"the scenario's {name} {why}", option=name)
        for name in run_options(args)
        if name not in args
    ]

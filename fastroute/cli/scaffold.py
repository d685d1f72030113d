"""How every command ends: its notes, its summary and its exit code.

A long command has this form, with `signals.py` for stopping and `progress.py` for the live line:

    with stop_on_signals() as stop, Line("starting") as line:
        answer = work(progress=..., stop=stop)
    print_summary(args, facts, describe)
    return exit_code(answer.status)
"""

from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any

from fastroute.cli.printing import labelled, print_json, printable
from fastroute.cli.progress import say

SOLVED, REJECTED, BAD_INPUT, INFEASIBLE, STOPPED = range(5)
_FINISHED = ("solved", "arrived", "estimated", "unchanged", "optimal", "searched")


def exit_code(status: str) -> int:
    """Return the exit code for the status of a solve, a simulation or a search."""
    if status == "infeasible":
        return INFEASIBLE
    return SOLVED if status in _FINISHED else STOPPED


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(labelled(note))


def say_written(paths: Iterable[object]) -> None:
    for path in paths:
        say(f"Wrote {printable(path)}")


def print_summary(
    args: Namespace, facts: dict[str, Any], describe: Callable[[], str], notes: Iterable[str] = ()
) -> None:
    """Print the facts as JSON if --json asks for it, and otherwise the text of `describe`.

    `notes` are those that the text includes. Beside JSON they go to standard error.
    """
    if args.json:
        say_notes(notes)
        print_json(facts)
    else:
        print(describe())


def stopped_early(args: Namespace, where: str, *, on_request: bool) -> int:
    """Say that a signal or the time limit came before the first answer, and return STOPPED."""
    say(f"Stopped {'on request' if on_request else 'at the time limit'} {where}.")
    if args.json:
        print_json({"status": "interrupted" if on_request else "time_limit"})
    return STOPPED

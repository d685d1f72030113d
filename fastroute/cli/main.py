"""The `fastroute` command. A subcommand is a module with `add_arguments` and `run`."""

import atexit
import gc
import io
import logging
import os
import sys
from argparse import Action, ArgumentParser
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from fastroute.base.errors import InfeasibleBase, InputError
from fastroute.cli.printing import printable
from fastroute.cli.progress import say
from fastroute.cli.scaffold import BAD_INPUT, INFEASIBLE, stopped_early
from fastroute.cli.signals import StoppedReading

COMMANDS = {
    "solve": "find the equilibrium of a network and its demand",
    "demo": "solve a generated city; needs no files",
    "check": "show what was read and which guarantees hold, without solving",
    "verify": "recompute a run's certificate from its flows",
    "export": "write a run's volumes, flows, routes, skims or map",
    "report": "write a run's report as one HTML file",
    "compare": "show what has changed between two runs",
    "validate": "set a run beside road counts",
    "estimate": "adjust the demand until its equilibrium fits road counts",
    "scan": "rank links by what closing each, or changing its capacity, would cost",
    "optimize": "search for the best tolls on chosen links or cordons",
    "simulate": "route in receding horizon",
    "reproduce": "run the paper's experiments",
    "batch": "solve a sweep of scenarios",
    "compile": "compile the kernels now, so that later runs start at once",
}


class _Notices(logging.Handler):
    """A logging handler that shows the library's messages, such as that it is compiling."""

    def emit(self, record: logging.LogRecord) -> None:
        say(printable(record.getMessage()))


_NOTICES = _Notices()


class _Version(Action):
    """The action of --version, which prints the provenance on one line.

    It hashes the sources only when the flag is given.
    """

    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from fastroute.native.provenance import describe

        print(describe())
        parser.exit()


def make_parser(command: str | None) -> ArgumentParser:
    """Return the parser, with the arguments of `command` only, so that no other is imported."""
    parser = ArgumentParser(
        prog="fastroute",
        description="Certified Nash equilibria of self-interested fleets on road networks.",
        epilog="Start with `fastroute demo`. `fastroute COMMAND --help` lists a command's options.",
        allow_abbrev=False,
    )
    version = "show the release, a hash of the code, Numba's version and the processor"
    parser.add_argument("--version", action=_Version, nargs=0, help=version)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # An abbreviation that works today would stop working when an option is added.
        subparser = commands.add_parser(name, help=summary, allow_abbrev=False)
        if name == command:
            module = import_module(f"fastroute.cli.{name}")
            subparser.description = module.__doc__
            module.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    if argv is None:  # our own process, which would search Numba's many objects again and again
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if argv is None else argv)
    parser = make_parser(words[0] if words else None)
    if not words:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    args = parser.parse_args(words)
    logging.getLogger("fastroute").addHandler(_NOTICES)
    logging.getLogger("fastroute").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # ids may not fit the terminal's encoding
    try:
        code = import_module(f"fastroute.cli.{args.command}").run(args)
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # as in `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        say("fastroute: interrupted")
        return 130
    except StoppedReading:
        return stopped_early(args, "while reading, so nothing was written", on_request=True)
    except InfeasibleBase as error:
        say(f"fastroute: {error}")
        return INFEASIBLE
    except (InputError, OSError) as error:
        message = str(error)
    except MemoryError:
        message = "out of memory; `fastroute check` estimates what a game needs"
    say(f"fastroute: error: {printable(message)}")
    return BAD_INPUT

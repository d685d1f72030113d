"""Find the equilibrium of a network and its demand, with a certificate."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import InputError, count
from fastroute.base.notes import is_warning
from fastroute.cli import inputs
from fastroute.cli.main import INFEASIBLE, SOLVED, STOPPED
from fastroute.cli.printing import labelled, print_json
from fastroute.cli.progress import Line, Rounds, amount, say
from fastroute.cli.signals import stop_on_signals
from fastroute.cli.summary import describe, summarize
from fastroute.cluster.launcher import launched_ranks
from fastroute.model.options import METHODS, pick

if TYPE_CHECKING:
    from fastroute.cluster.output import Output
    from fastroute.problem.game import Game
    from fastroute.result import Result

_CODES = {"solved": SOLVED, "infeasible": INFEASIBLE}


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_game_arguments(parser)
    add_run_arguments(parser)


def add_run_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the run").add_argument
    gap = "largest gap and limit violation (default 1e-6; with queues 1e-3)"
    add("--gap", type=float, metavar="G", help=gap)
    add("--max-iterations", type=int, metavar="N", help="stop after N iterations in all")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after solving for this long")
    add("--threads", type=int, metavar="N", help="threads (default: one for each usable core)")
    add("--method", choices=METHODS, help="iforb takes the paper's step, on a network of any size")
    add("--warm-start", metavar="RUN.h5", help="begin from another run on the same network")
    add("--mpi", action="store_true", help="share the solve among the ranks that mpiexec started")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add = parser.add_argument_group("textbook mode").add_argument
    add("--textbook", action="store_true", default=None, help="the paper's Algorithm 1 as printed")
    add("--alpha", type=float, metavar="A", help="the flows' step (default: Proposition 2's)")
    add("--beta", type=float, metavar="B", help="the prices' step (default: Proposition 2's)")
    add("--theta", type=float, metavar="T", help="the inertia, below 1/3 (default 0.2)")
    add_file_arguments(parser)


def add_file_arguments(parser: ArgumentParser) -> None:
    """Add the options that `open_output` reads."""
    group = parser.add_argument_group("saving")
    add = group.add_argument
    add("--out", metavar="RUN.h5", help="the file to write (default: none)")
    add("--checkpoint-every", type=float, metavar="SECONDS", help="also save this often on the way")
    add = group.add_mutually_exclusive_group().add_argument
    add("--resume", action="store_true", help="go on from the --out file, if there is one")
    add("--overwrite", action="store_true", help="replace the --out file, if there is one")


def open_output(args: Namespace, *, writes: bool = True) -> "Output | None":
    """The --out file, once it is known that writing it will work and will lose nothing."""
    if args.out is None:
        if args.resume or args.checkpoint_every is not None:
            flag = "--resume" if args.resume else "--checkpoint-every"
            raise InputError(f"{flag} needs a file; name one with --out RUN.h5")
        return None
    from fastroute.cluster.output import Output

    output = Output(args.out, resume=args.resume, overwrite=args.overwrite)
    if not inputs.resumes_input(args):
        output.spare(*inputs.input_files(args))
    if writes:
        output.require_writable()
    return output


def run(args: Namespace) -> int:
    return solve_game(args, lambda: inputs.read_game(args))


def solve_game(args: Namespace, make_game: Callable[[], "Game"]) -> int:
    """Solve, save and sum up. Under MPI only rank 0 prints and writes."""
    if not args.mpi:
        if (ranks := launched_ranks() or 1) > 1:
            say(f"Warning: {ranks} tasks were launched; without --mpi each solves on its own")
        with stop_on_signals() as stop:
            return _solve(args, make_game, stop, None)
    from fastroute.cluster.mpi import mpi_peers

    with stop_on_signals(quiet=True) as stop, mpi_peers() as peers:
        if peers.rank:
            logging.getLogger("fastroute").setLevel(logging.WARNING)
        return _solve(args, make_game, stop, peers)


def _solve(
    args: Namespace, make_game: Callable[[], "Game"], stop: Callable[[], bool], peers: Any
) -> int:
    from fastroute.solver.settings import solve_keywords
    from fastroute.solver.solver import solve
    from fastroute.store.targets import input_files

    leads = peers is None or peers.rank == 0
    output, options = open_output(args, writes=leads), inputs.run_options(args)
    game = None if inputs.resumes_input(args) else make_game()
    # A checkpoint comes before a warm start, so that a requeued job can repeat its command.
    if output and output.resumes:
        options["resume"] = output.checkpoint_of(game)
    elif args.warm_start is not None:
        from fastroute.files import load_run

        options["warm_start"] = load_run(args.warm_start)
    if game is None:
        game, stored = options["resume"].game, options["resume"].settings
        options = pick(stored, ("gap", "textbook", "method")) | options
    options = solve_keywords(options)
    if peers is not None:
        options |= {"peers": peers, "threads": peers.threads(options.get("threads"))}
    if output:
        output.spare(*input_files(game))
        options |= {"checkpoint": output.save_on_the_way, "checkpoint_every": args.checkpoint_every}
    if leads:
        say(_introduction(game, options.get("resume")))
        for note in game.notes:
            if args.json or is_warning(note):  # now, before anyone waits for a doubtful result
                say(labelled(note))
    with Line() if leads else nullcontext() as line:
        if line and line.live:
            line.show("starting")
        progress = Rounds(line, options.get("gap", game.options.time.gap)) if line else None
        result = solve(game, progress=progress, stop=stop, **options)
    if leads:
        del options  # and with them the earlier run's flows
        _finish(args, result, output, stop)
    return _CODES.get(result.status, STOPPED)


def _introduction(game: "Game", resume: "Result | None") -> str:
    time, links = game.options.time, count(game.network.links.size, "link")
    steps = 1 + game.lowered.populations.supplies.step.max() if time.has_queues else game.horizon
    vehicles = amount(game.vehicles.sum(), 3)
    text = f"{count(game.populations, 'population')} ({vehicles} vehicles) on {links}"
    span = "leaving in" if time.has_queues else "over"
    text += f", {span} {count(steps, time.step)}" if time.step else f", in {time.title}"
    return f"{text}; resuming at iteration {resume.iterations:,}" if resume else text


def _finish(
    args: Namespace, result: "Result", output: "Output | None", stop: Callable[[], bool]
) -> None:
    from fastroute.analysis.operators import operator_gains

    if output:
        output.save(result)
    # A game that is spread over ranks may be too much for this one alone.
    facts = summarize(result, args.out, [] if args.mpi else operator_gains(result, stop))
    if args.json:
        print_json(facts)
    else:
        print(describe(result, facts))

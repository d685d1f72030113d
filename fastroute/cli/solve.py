"""Find the equilibrium of a network and its demand, with a certificate."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import InputError, count
from fastroute.base.notes import is_warning, warning
from fastroute.cli import inputs
from fastroute.cli.flags import add_flags
from fastroute.cli.progress import GapBar, Line, amount, say
from fastroute.cli.scaffold import exit_code, print_summary, say_notes
from fastroute.cli.signals import Stop, stop_on_signals
from fastroute.cli.summary import describe, summarize
from fastroute.cluster.launcher import launched_ranks
from fastroute.model.options import STEP_SIZES, pick

if TYPE_CHECKING:
    from fastroute.cluster.output import Output
    from fastroute.problem.game import Game
    from fastroute.result import Result


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_game_arguments(parser)
    add_run_arguments(parser)


def add_run_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the run")
    add_flags(group, "gap", "max_iterations", "time_limit", "threads", "method", "mpi", "json")
    warm = "begin from another run on the same network"
    group.add_argument("--warm-start", metavar="RUN.h5", help=warm)
    add_flags(parser.add_argument_group("textbook mode"), "textbook", *STEP_SIZES)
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
    """Return the --out file as an `Output`, or None if there is none.

    It first checks that writing the file will lose nothing and, if `writes`, that it will work.
    """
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
    """Solve the game, save it, print its summary and return the exit code.

    Under MPI only rank 0 prints and writes.
    """
    if not args.mpi:
        if (ranks := launched_ranks() or 1) > 1:
            text = f"{ranks} tasks were launched; without --mpi each solves on its own"
            say_notes([warning("ranks_without_mpi", text, ranks=ranks)])
        with stop_on_signals() as stop:
            return _solve(args, make_game, stop, None)
    from fastroute.cluster.mpi import mpi_peers

    with stop_on_signals(on_ranks=True) as stop, mpi_peers() as peers:
        if peers.rank:
            logging.getLogger("fastroute").setLevel(logging.WARNING)
        return _solve(args, make_game, stop, peers)


def _solve(args: Namespace, make_game: Callable[[], "Game"], stop: Stop, peers: Any) -> int:
    from fastroute.solver.settings import solve_keywords
    from fastroute.solver.solver import solve

    leads = peers is None or peers.rank == 0
    output, options = open_output(args, writes=leads), inputs.run_options(args)
    if peers is not None:
        options |= {"peers": peers, "threads": peers.threads(options.get("threads"))}
    with stop.reading():
        game = None if inputs.resumes_input(args) else make_game()
        # A checkpoint comes before a warm start, so that a requeued job can repeat its command.
        if output and output.resumes:
            options["resume"] = output.checkpoint_of(game, options.get("threads"))
        elif args.warm_start is not None:
            from fastroute.files import load_run

            options["warm_start"] = load_run(args.warm_start, threads=options.get("threads"))
    if game is None:
        game, stored = options["resume"].game, options["resume"].settings
        options = pick(stored, ("gap", "textbook", "method")) | options
    options = solve_keywords(options)
    if output:
        from fastroute.store.targets import input_files

        output.spare(*input_files(game))
        options |= {"checkpoint": output.save_on_the_way, "checkpoint_every": args.checkpoint_every}
    if leads:
        say(_introduction(game, options.get("resume")))
        # Warnings come now, before anyone waits for a doubtful result.
        say_notes(game.notes if args.json else filter(is_warning, game.notes))
    with Line("starting") if leads else nullcontext() as line:
        progress = GapBar(line, options.get("gap", game.lowered.default_gap)) if line else None
        result = solve(game, progress=progress, stop=stop, **options)
    if leads:
        del options  # and with them the earlier run's flows
        _finish(args, result, output, stop)
    return exit_code(result.status)


def _introduction(game: "Game", resume: "Result | None") -> str:
    time, links = game.options.time, count(game.network.links.size, "link")
    steps = game.lowered.departure_steps if time.open_ended else game.horizon
    vehicles = amount(game.vehicles.sum(), 3)
    text = f"{count(game.populations, 'population')} ({vehicles} vehicles) on {links}"
    span = "leaving in" if time.open_ended else "over"
    text += f", {span} {count(steps, time.step)}" if time.step else f", in {time.title}"
    return f"{text}; resuming at iteration {resume.iterations:,}" if resume else text


def _finish(args: Namespace, result: "Result", output: "Output | None", stop: Stop) -> None:
    from fastroute.analysis.gains import gains_of, has_gains

    if output:
        output.save(result)
    gains = None
    if has_gains(result) and not args.mpi:  # a game on several ranks may be too much for this one
        with Line("solving with other players, for the gains"):
            gains = gains_of(result, stop)
        if output and not stop():
            output.save_on_the_way(result)
    facts = summarize(result, args.out, gains, as_text=not args.json)
    print_summary(args, facts, lambda: describe(result, facts))

"""The arguments that say which game to read, shared by every command that takes one."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from fastroute.base.errors import InputError
from fastroute.base.notes import is_warning
from fastroute.cli.scaffold import say_notes
from fastroute.model.options import OPTION_NAMES, RUN_OPTIONS, pick
from fastroute.readers.keywords import CHOICES, READ_OPTIONS, ReadOptions

if TYPE_CHECKING:
    from fastroute.problem.game import Game

Links = TypeVar("Links")

_INPUTS = ("demand", "turns", "changes", "closed_links")


class _Once(Action):
    """An argparse action that refuses a flag given twice.

    The second file would otherwise silently replace the first.
    """

    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: Any, flag: Any = None
    ) -> None:
        if getattr(args, self.dest) is not None:
            parser.error(f"{flag} was given twice; put all its rows in one file")
        setattr(args, self.dest, value)


def add_game_arguments(parser: ArgumentParser) -> None:
    """Add INPUT, and the options of the game and of the readers."""
    kinds = "a table of links, a TNTP or GMNS folder, a GIS layer, GraphML, or a scenario TOML"
    parser.add_argument("input", metavar="INPUT", help=kinds)
    add = parser.add_argument_group("demand, turns and changes").add_argument

    def choice(flag: str, text: str) -> None:
        add(flag, choices=CHOICES[flag[2:].replace("-", "_")], help=text)

    def several(flag: str, metavar: str, text: str) -> None:
        add(flag, action="append", metavar=metavar, help=text)

    files = "a table, TNTP trips or OMX (default: the one beside INPUT); several make a class each"
    several("--demand", "FILE", files)
    add("--zones", action=_Once, metavar="FILE", help="points or polygons, to join to the roads")
    add("--generate-demand", type=int, metavar="N", help="make up N populations instead")
    add("--demand-seed", type=int, metavar="S", help="seed of the generated demand (default 0)")
    several("--matrix", "NAME", "the demand's OMX matrix or sheet; several make a class each")
    add("--lookup", metavar="NAME", help="the OMX zone ids, if the file has several")
    choice("--classes-from", "a class for each OMX matrix, or each row of TAPLite's mode_type.csv")
    add("--turns", action=_Once, metavar="FILE", help="turn bans and penalties, or `none`")
    several("--changes", "FILE", "links to close, resize, toll, limit or add; several combine")
    closed = "links to leave out, as in 28,43"
    add("--closed-links", action="extend", type=_id_list, metavar="IDS", help=closed)

    add = parser.add_argument_group("reading the input").add_argument
    several("--column", "NAME=HEADING", "read the column NAME from this heading")
    add("--layer", metavar="NAME", help="the layer or sheet of the links, if the file has several")
    choice("--demand-ids", "what demand names in a network with zones")
    centroids = "the nodes that nobody passes through; N: those up to this id"
    add("--centroids", metavar="zones|none|N", help=centroids)
    several("--uses", "USES", "the allowed uses that open a link (default: words for cars)")
    choice("--two-way", "which rows of links also lead back (default: as the file says)")
    choice("--length-unit", "the unit of lengths")
    choice("--speed-unit", "the unit of speeds")
    choice("--time-unit", "the unit of free_time")
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode")
    choice("--decimal", "the mark, if a file leaves it open")
    add_game_options(parser)


def add_game_options(parser: ArgumentParser) -> None:
    """Add the options of the game. Those not given are None, so that a scenario's can hold."""
    add = parser.add_argument_group("the game").add_argument

    def number(flag: str, metavar: str, text: str) -> None:
        add(flag, type=float, metavar=metavar, help=text)

    def switch(flag: str, text: str) -> None:
        add(flag, action="store_true", default=None, help=text)

    switch("--steady", "steady state: one load a link for the whole period")
    number("--slice-length", "D", "time slices: the length of one, in the unit of free_time")
    number("--step-length", "D", "clock time: the length of a step, in the unit of free_time")
    number("--period", "P", "the time that the demand is for, in the unit of free_time")
    capacities = "the time that capacities are for (default: as the input says, or the period)"
    number("--capacity-period", "T", capacities)
    add("--start", metavar="HH:MM", help="the clock at time 0 (default: the demand's earliest)")
    switch("--queues", "in slices: no link passes more than its capacity, and the rest wait")
    number("--jam-density", "K", "with queues: car equivalents a km and lane (default 150)")
    add("--profile", metavar="W1,W2,...", help="the demand's shares in equal parts of the period")
    lags = "slices without queues: whose times set the lags"
    add("--timetable", metavar="free|congested|RUN.h5", help=lags)
    add("--horizon", type=int, metavar="T", help="steps (default: enough for trips with detours)")
    number("--demand-scale", "X", "multiply all demand by X")
    number("--length-weight", "W", "cost of a unit of length (default 0)")
    number("--toll-weight", "W", "cost of a unit of toll (default 0)")
    number("--power", "P", "the BPR power of every link")
    number("--limit-ratio", "R", "limit every link's load to R times its capacity")
    number("--epsilon", "E", "share of a population that need not arrive (default 0)")
    places = ("destination", "anywhere")
    add("--wait", choices=places, help="where vehicles may wait (default: destination)")
    number("--fleet-size", "V", "vehicles a player (default: a whole population; 0: Wardrop)")
    switch("--wardrop", "every vehicle for itself: short for --fleet-size 0")
    switch("--system-optimum", "minimise the total cost instead")
    switch("--drop-unreachable", "leave out demand that has no route or names an unknown node")


def run_options(args: Namespace) -> dict[str, Any]:
    """Return the run options of the command line, and of INPUT if it is a scenario. Flags win."""
    from fastroute.readers.scenario import is_scenario, read_scenario

    path = Path(getattr(args, "input", ""))
    scenario = read_scenario(path) if is_scenario(path) else {}
    return pick(scenario, RUN_OPTIONS) | given(args, RUN_OPTIONS)


def read_options(args: Namespace) -> dict[str, Any]:
    """Return the keywords for `read`: the input, reader and game options that were given."""
    return given(args, (*_INPUTS, *READ_OPTIONS, *OPTION_NAMES))


def resumes_input(args: Namespace) -> bool:
    """Return whether INPUT is the very file to resume, so that the game stored in it is meant.

    Raise InputError if it is, and an option of the input or the game was given too.
    """
    path = Path(getattr(args, "input", ""))
    if not (args.resume and path.is_file() and path.resolve() == Path(args.out).resolve()):
        return False
    if name := next(iter(read_options(args)), None):
        raise InputError(f"{path} holds its own game, so leave out --{name.replace('_', '-')}")
    return True


def input_files(args: Namespace) -> list[str]:
    """Return the game's input files that the command line names, which no output may replace."""
    named = given(args, ("input", "turns", "zones"))
    several = given(args, ("demand", "changes"))
    return [*named.values(), *(file for files in several.values() for file in files)]


def read_game(args: Namespace) -> "Game":
    from fastroute.readers.read import read

    return read(args.input, **read_options(args))


def read_game_and_links(
    args: Namespace, file: str | None, read: Callable[..., Links]
) -> "tuple[Game, Links | None]":
    """Return the game, and what `read` makes of a `file` about its links (None without a file).

    The warnings of both are printed together.
    """
    game = read_game(args)
    notes = [note for note in game.notes if is_warning(note)]
    reading = ReadOptions(**given(args, ("encoding", "decimal")))
    links = None if file is None else read(file, game.network, reading, notes)
    say_notes(notes)
    return game, links


def given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _id_list(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]

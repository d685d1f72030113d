"""The arguments that say which game to read, shared by every command that takes one."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.model.options import OPTION_NAMES
from fastroute.readers.options import CHOICES, READ_OPTIONS

if TYPE_CHECKING:
    from fastroute.model.game import Game


def add_game_arguments(parser: ArgumentParser) -> None:
    """Add INPUT, and the options of the game and of the readers."""
    kinds = "a TNTP folder or net file, a links CSV, a GMNS folder, GraphML, or a scenario TOML"
    parser.add_argument("input", metavar="INPUT", help=kinds)
    add = parser.add_argument_group("reading the input").add_argument
    add("--demand", metavar="FILE", help="CSV, TNTP trips or OMX (default: the one beside INPUT)")
    add("--generate-demand", type=int, metavar="N", help="make up N populations instead")
    add("--demand-seed", type=int, metavar="S", help="seed of the generated demand (default 0)")
    add("--matrix", metavar="NAME", help="the OMX matrix, if the file has several")
    add("--lookup", metavar="NAME", help="the OMX zone ids, if the file has several")
    add("--demand-ids", choices=CHOICES["demand_ids"], help="what demand names in a GMNS network")
    add("--length-unit", choices=CHOICES["length_unit"], help="the unit of GMNS lengths")
    add("--speed-unit", choices=CHOICES["speed_unit"], help="the unit of GMNS speeds")
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode")
    add("--decimal", choices=CHOICES["decimal"], help="the mark, if a file leaves it open")
    add_game_options(parser)


def add_game_options(parser: ArgumentParser) -> None:
    """Add the options of the game. Those not given are None, so that a scenario's can hold."""
    add = parser.add_argument_group("the game").add_argument

    def number(flag: str, metavar: str, text: str) -> None:
        add(flag, type=float, metavar=metavar, help=text)

    def switch(flag: str, text: str) -> None:
        add(flag, action="store_true", default=None, help=text)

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
    switch("--system-optimum", "minimise the total cost instead")
    number("--step-length", "D", "clock time: the length of a step, in the unit of free_time")
    number("--period", "P", "clock time: the time that demand and capacities refer to")
    switch("--drop-unreachable", "leave out demand that has no route or names an unknown node")


def game_options(args: Namespace) -> dict[str, Any]:
    """The options of the game that were given."""
    return _given(args, OPTION_NAMES)


def run_options(args: Namespace) -> dict[str, Any]:
    """Keywords for `solve`: those given, over those of INPUT if it is a scenario."""
    from fastroute.readers.scenario import RUN_OPTIONS, is_scenario, read_scenario

    path = Path(getattr(args, "input", ""))
    scenario = read_scenario(path) if is_scenario(path) else {}
    return {key: scenario[key] for key in RUN_OPTIONS if key in scenario} | _given(
        args, RUN_OPTIONS
    )


def read_game(args: Namespace) -> "Game":
    from fastroute.readers.read import read

    return read(args.input, **_given(args, ("demand", *READ_OPTIONS, *OPTION_NAMES)))


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}

"""Solve a generated city. It needs no files, and takes every option of `solve`'s game and run."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fastroute.cli.inputs import add_game_options, given
from fastroute.cli.solve import add_run_arguments, solve_game
from fastroute.model.options import OPTION_NAMES
from fastroute.model.time import time_model

if TYPE_CHECKING:
    from fastroute.problem.game import Game


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=int, default=32, metavar="N", help="junctions across the city (default 32)")
    add("--seed", type=int, default=0, metavar="S", help="seed of the city (default 0)")
    add_game_options(parser)
    add_run_arguments(parser)


def run(args: Namespace) -> int:
    def city() -> "Game":
        from fastroute.generate import generate_city
        from fastroute.problem.game import Game

        options, steady = given(args, OPTION_NAMES), time_model(vars(args)).by_routes
        return Game(*generate_city(args.size, seed=args.seed, steady=steady), **options)

    return solve_game(args, city)

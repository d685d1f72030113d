"""Small inputs, and what tests compare of the games that they give."""

from argparse import ArgumentParser
from pathlib import Path

import pytest

import fastroute as fr
from fastroute.cli.inputs import add_game_arguments, read_game
from fastroute.model.network import LINK_COLUMNS

DATA = Path(__file__).parents[2] / "data"
STREETS = Path(__file__).with_name("streets.graphml")
LINKS = "from,to,free_time,capacity\n1,2,4,100\n2,3,5,200\n"
DEMAND = "origin,destination,vehicles\n1,3,10\n"


def write(folder, **files):
    """Write `links_csv=...` as links.csv, and so on."""
    for key, content in files.items():
        path = folder / ".".join(key.rsplit("_", 1))
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def read_pair(folder, links=LINKS, demand=DEMAND, **options):
    return fr.read(write(folder, links_csv=links, demand_csv=demand), **options)


def parse(*words):
    parser = ArgumentParser()
    add_game_arguments(parser)
    return parser.parse_args(list(map(str, words)))


def command(*words):
    """The game that a command would read."""
    return read_game(parse(*words))


def steady_cost(game, **options):
    result = fr.solve(game.replace(steady=True, fleet_size=0, **options), gap=1e-9, threads=1)
    assert result.status == "solved"
    return result.total_cost


def ends(network):
    tail, head = (network.nodes[end].tolist() for end in (network.tail, network.head))
    return list(zip(tail, head, strict=True))


def trips(game):
    origin, destination = (game.network.nodes[n].tolist() for n in (game.origin, game.destination))
    return list(zip(origin, destination, game.vehicles.tolist(), strict=True))


def content(game):
    network = game.network
    columns = {name: getattr(network, name).tolist() for name in (*LINK_COLUMNS, "links")}
    points = None if network.coordinates is None else network.coordinates.tolist()
    return columns, ends(network), network.is_zone.tolist(), points, trips(game), game.options


def noted(game, text):
    return any(text in note for note in game.notes)


def has_note(owner, kind, /, **fields):
    """Whether a plain note of this kind has these fields, among others."""
    return _has(owner, False, kind, fields)


def has_warning(owner, kind, /, **fields):
    return _has(owner, True, kind, fields)


def _has(owner, warns, kind, fields):
    notes = (note for note in owner.notes if (note.is_warning, note.kind) == (warns, kind))
    return any(note.fields | fields == note.fields for note in notes)


def refused(pattern):
    return pytest.raises(fr.InputError, match=pattern)

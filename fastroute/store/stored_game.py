"""A game inside an HDF5 file. It comes back through the constructors, which check every value."""

import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastroute.base.columns import ids
from fastroute.base.errors import InputError, Source
from fastroute.base.notes import Note, as_notes
from fastroute.model.changes import CHANGE_COLUMNS, Changes
from fastroute.model.classes import VehicleClass
from fastroute.model.delay import DelayFunction
from fastroute.model.demand import DEMAND_COLUMNS, Demand
from fastroute.model.local_cost import COST_COLUMNS, LocalCost, SmoothCost
from fastroute.model.network import DELAY_COLUMNS, LINK_COLUMNS, UNITS, Network
from fastroute.model.options import Options, with_capacity_period
from fastroute.model.turns import TURN_COLUMNS, Turns
from fastroute.native.arrays import Floats, offsets
from fastroute.problem.game import Game, with_link_times
from fastroute.store.hdf5 import Node, Tree, texts

_POPULATION_COLUMNS = ("origin", "destination", "vehicles")
_NOT_DIGESTED = ("source", "files", "notes", "note_facts", "lanes", "zones")


def game_tree(game: Game) -> Tree:
    if isinstance(game.local_cost, SmoothCost):
        raise InputError(
            "a game with a SmoothCost cannot be saved, since a file cannot hold its functions; "
            "keep the result's arrays instead"
        )
    named = enumerate(game.classes.items())
    return {
        "horizon": game.horizon,
        "options": json.dumps(asdict(game.options)),
        **notes_tree(game.notes),
        "network": network_tree(game.network),
        "demand": _demand_tree(game.demand),
        "classes": {str(number): _class_tree(game, *item) for number, item in named} or None,
        "turns": game.turns and _pick(game.turns, TURN_COLUMNS) | _provenance(game.turns),
        "changes": game.changes and changes_tree(game.changes),
        "link_times": game.lowered.link_times,
        "populations": _pick(game, _POPULATION_COLUMNS),
        "local_cost": game.local_cost and _pick(game.local_cost, COST_COLUMNS),
    }


def game_digest(game: Game, but: Collection[str] = ()) -> str:
    """Return a hash of what a file would hold of the game, `but` for the parts of these names.

    It leaves out what cannot change the answer, and so is that of format 3 for a game of then.
    """
    digest = hashlib.sha256()

    def enter(name: str, part: Any) -> None:
        if isinstance(part, dict):
            for key in sorted(part.keys() - {*_NOT_DIGESTED, *but}):
                enter(f"{name}/{key}", part[key])
        elif isinstance(part, np.ndarray) and part.dtype != object:
            digest.update(f"{name} {part.shape}".encode() + part.tobytes())
        elif part is not None:
            digest.update(f"{name} {np.asarray(part).tolist()!r}".encode(errors="backslashreplace"))

    options = asdict(game.options)
    del options["start"], options["jam_density"]
    if options["capacity_period"] in (None, options["period"]):
        del options["capacity_period"]
    enter("", game_tree(game) | {"options": json.dumps(options)})
    return digest.hexdigest()


def notes_tree(notes: Sequence[str]) -> Tree:
    """Return the datasets `notes`, with the texts, and `note_facts`, with kinds and fields."""
    facts = (json.dumps({"kind": note.kind, "fields": note.fields}) for note in as_notes(notes))
    return {"notes": texts(tuple(notes)), "note_facts": texts(tuple(facts))}


def read_notes(node: Node, known: Sequence[Note] = ()) -> tuple[Note, ...]:
    """Return the notes that `notes_tree` stored in this group.

    An older file has only their texts. A `known` note with the same text then takes their place.
    """
    lines = node.texts("notes")
    if "note_facts" not in node:
        by_text = {str(note): note for note in known}
        return as_notes(by_text.get(line, line) for line in lines)
    stored = zip(lines, map(json.loads, node.texts("note_facts")), strict=True)
    return tuple(Note.from_dict(facts | {"text": line}) for line, facts in stored)


def changes_tree(changes: Changes) -> Tree:
    tree = _pick(changes, CHANGE_COLUMNS) | _provenance(changes)
    tree["lanes"] = None if np.isnan(changes.lanes).all() else changes.lanes
    return tree | {"new_links": changes.new_links and network_tree(changes.new_links)}


def _demand_tree(demand: Demand) -> Tree:
    tree = _pick(demand, DEMAND_COLUMNS) | _provenance(demand)
    return tree | {"generated": int(demand.generated)}


def _class_tree(game: Game, name: str, vehicle_class: VehicleClass) -> Tree:
    keys = {
        key: value
        for key, value in vars(vehicle_class).items()
        if key not in ("demand", "closed_links")
    }
    # Classes often scale one large table, which is then stored once.
    demands = [game.demand, *(other.demand for other in game.classes.values())]
    shared = None if vehicle_class.demand is None else demands.index(vehicle_class.demand) - 1
    first = shared == list(game.classes).index(name)
    return {
        "name": name,
        "keys": json.dumps(keys | {"demand_of": shared}),
        "closed_links": ids(vehicle_class.closed_links),
        "demand": _demand_tree(vehicle_class.demand) if first and vehicle_class.demand else None,
    }


def network_tree(network: Network) -> Tree:
    if any(isinstance(delay, DelayFunction) for delay in set(network.delay.tolist())):
        raise InputError(
            "a network with a DelayFunction cannot be saved, since a file cannot hold its "
            "functions; keep the result's arrays or its exports instead"
        )
    names = ("nodes", "links", "tail", "head", "is_zone", "coordinates", "crs", *LINK_COLUMNS)
    tree = _pick(network, (*names, *UNITS)) | _provenance(network)
    if (network.delay != "bpr").any():
        tree |= _pick(network, DELAY_COLUMNS)
    if not np.isnan(network.lanes).all():
        tree["lanes"] = network.lanes
    if network.open_zones.size:
        tree["open_zones"] = network.open_zones
    if network.zone_ids:
        tree["zones"] = {
            "id": ids(list(network.zone_ids)),
            "node": ids(list(network.zone_ids.values())),
        }
    if network._files:
        tree["files"] = texts(network._files)
    if network.hours:
        tree["hours"] = np.array([network.hours])
    if any(network.uses):
        tree["uses"] = network.uses
    if network.labels:
        columns = {str(number): column for number, column in enumerate(network.labels.values())}
        tree["labels"] = columns | {"names": texts(tuple(network.labels))}
    if network.geometry is not None:
        lines = [np.empty((0, 2)) if line is None else line for line in network.geometry]
        points = np.concatenate(lines, dtype=np.float64)
        tree["geometry"] = {"start": offsets(list(map(len, lines))), "points": points}
    return tree


def _pick(owner: object, names: tuple[str, ...]) -> Tree:
    return {name: getattr(owner, name) for name in names}


def _provenance(table: Network | Demand | Turns | Changes) -> Tree:
    return {"source": str(table.source.name)} | notes_tree(table.notes)


def read_game(node: Node) -> Game:
    network, demand = read_network(node["network"]), _read_demand(node["demand"])
    options = _read_options(node, network)
    # The stored horizon holds, even if a later release would choose another by default.
    horizon = None if options.time.by_routes else node.whole("horizon")
    node.require(options.horizon in (None, horizon), "horizon", "is not that of options")
    given: dict[str, Any] = asdict(options) | {"horizon": horizon}
    parts: dict[str, Any] = {
        "classes": lambda classes: _read_classes(classes, demand),
        "turns": _read_turns,
        "changes": read_changes,
        "local_cost": _read_cost,
    }
    given |= {name: read(node[name]) for name, read in parts.items() if name in node}
    with np.errstate(all="ignore"):  # the model refuses what overflows
        game = Game(network, demand, **given)
        if "link_times" in node:
            game = with_link_times(game, node.amounts("link_times", network.links.size))
    game.options, game.notes = options, read_notes(node, game.notes)
    for name in _POPULATION_COLUMNS:
        stored = node["populations"].floats(name, (game.populations,))
        same = np.allclose(stored, getattr(game, name), rtol=1e-12, atol=0)
        node.require(same, f"populations/{name}", "does not follow from the demand")
    return game


def _read_options(node: Node, network: Network) -> Options:
    stored = node.json("options")
    options = Options.of(stored)
    if "capacity_period" not in stored and with_capacity_period(options, network) != options:
        return replace(options, capacity_period=options.period)  # as all were before format 4
    return options


def read_network(node: Node) -> Network:
    nodes, links = node.ids("nodes"), node.ids("links")
    values: dict[str, Any] = {name: node.floats(name, links.shape) for name in LINK_COLUMNS}
    if "coordinates" in node:
        values["coordinates"] = node.floats("coordinates", (nodes.size, 2))
    if "geometry" in node:
        values["geometry"] = _read_lines(node["geometry"], links.size)
    if "open_zones" in node:
        values["open_zones"] = node.ids("open_zones")
    if "zones" in node:
        columns = (node["zones"].ids(name).tolist() for name in ("id", "node"))
        values["zone_ids"] = dict(zip(*columns, strict=True))
    if "lanes" in node:
        values["lanes"] = node.floats("lanes", links.shape)
    if "hours" in node:
        values["hours"] = float(node.floats("hours", (1,))[0])
    if "delay" in node:
        values |= {name: node.floats(name, links.shape) for name in DELAY_COLUMNS[1:]}
    values |= {name: node.texts(name) for name in ("delay", "uses") if name in node}
    values |= {name: node.text(name) for name in UNITS if name in node}
    if "labels" in node:
        names = enumerate(node["labels"].texts("names"))
        values["labels"] = {name: node["labels"].texts(str(number)) for number, name in names}
    network = Network(
        *(nodes[node.indices(end, nodes.size, links.size)] for end in ("tail", "head")),
        link=links,
        nodes=nodes,
        zones=nodes[node.array("is_zone", "b", nodes.shape)],
        crs=node.text("crs"),
        **values | _read_provenance(node),
    )
    if "files" in node:
        network._files = node.texts("files")
    return network


def _read_lines(node: Node, links: int) -> list[Floats | None]:
    points = node.floats("points", (None, 2))
    start = node.offsets("start", links, len(points)).tolist()
    return [points[a:b] if b > a else None for a, b in pairwise(start)]


def _read_demand(node: Node) -> Demand:
    return Demand(
        node.ids("origin"),
        node.ids("destination"),
        node.floats("vehicles"),
        departure=node.floats("departure") if "departure" in node else None,
        departure_end=node.floats("departure_end") if "departure_end" in node else None,
        population=node.ids("population") if "population" in node else None,
        # Format 1 tells made-up demand by its source alone.
        generated=bool(node.whole("generated"))
        if "generated" in node
        else node.text("source") == "generated demand",
        **_read_provenance(node),
    )


def _read_classes(node: Node, demand: Demand) -> dict[str, Any]:
    classes, demands = {}, {None: None, -1: demand}
    for number, _ in enumerate(node):
        group = node[str(number)]
        keys = group.json("keys")
        if "demand" in group:
            demands[number] = _read_demand(group["demand"])
        keys |= {
            "demand": demands[keys.pop("demand_of")],
            "closed_links": group.ids("closed_links"),
        }
        classes[group.text("name")] = keys
    return classes


def _read_turns(node: Node) -> Turns:
    links = node.ids("from_link"), node.ids("to_link")
    return Turns(*links, node.floats("penalty"), **_read_provenance(node))


def read_changes(node: Node) -> Changes:
    values: dict[str, Any] = {name: node.floats(name) for name in CHANGE_COLUMNS[1:]}
    values |= {"lanes": node.floats("lanes")} if "lanes" in node else {}
    values |= {"new_links": read_network(node["new_links"])} if "new_links" in node else {}
    changes = Changes(node.ids("link"), **values | _read_provenance(node))
    changes._is_applied = True
    return changes


def _read_cost(node: Node) -> LocalCost:
    linear, quadratic = (node.floats(name, (None, None, None)) for name in ("linear", "quadratic"))
    row = node.array("row", "iu") if "row" in node else None
    return LocalCost(linear, quadratic, terminal=node.floats("terminal", (None, None)), row=row)


def _read_provenance(node: Node) -> dict[str, Any]:
    return {"source": Source(node.text("source")), "notes": read_notes(node)}

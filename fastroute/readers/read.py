"""One entry to every reader: from a network, what goes with it and options, to a game."""

import copy
import os
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from fastroute.base.docstrings import describing
from fastroute.base.errors import InputError, NoRouteError
from fastroute.base.notes import Note, unmarked, warning
from fastroute.model.changes import Changes
from fastroute.model.demand import Demand, as_demand
from fastroute.model.network import Network
from fastroute.model.options import (
    OPTION_DOCS,
    OPTION_NAMES,
    PART_DOCS,
    Options,
    names_a_run,
    pick,
    stated_capacity_period,
)
from fastroute.model.time import time_model
from fastroute.model.units import METRES, clock_text
from fastroute.readers.changes import close_links, open_links_among, read_changes
from fastroute.readers.demand.classes import PER_MILE, Classes, implied_classes
from fastroute.readers.demand.connectors import connect, read_zone_layer
from fastroute.readers.demand.one_demand import (
    DEMAND,
    Stated,
    class_parts,
    demand_beside,
    open_demand,
    stated,
)
from fastroute.readers.demand.zones import attach
from fastroute.readers.folder import unread_files
from fastroute.readers.keywords import READ_DOCS, READ_OPTIONS, ReadKeywords, ReadOptions, use_words
from fastroute.readers.networks.formats import network_file, read_network_input
from fastroute.readers.networks.network_input import RESTRICTIONS, NetworkInput, Users
from fastroute.readers.scenario import (
    INPUT_KEYS,
    blame,
    check_classes,
    check_keys,
    is_scenario,
    merge_classes,
    override,
    read_scenario,
)
from fastroute.readers.tables.open import file_format
from fastroute.readers.tables.schema import listed
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import as_path, find_file
from fastroute.readers.tables.time_columns import has_spans
from fastroute.readers.timing import Timing
from fastroute.readers.turns import read_turns
from fastroute.readers.weights import settle_weights

if TYPE_CHECKING:
    from fastroute.problem.game import Game

_GAME_KEYS = (*OPTION_NAMES, "local_cost")
ChangesReader = Callable[[Any, list[Note]], Changes | None]  # from a source; it appends its notes


class _Request(NamedTuple):
    """What to read, with a scenario's keys and the caller's merged and checked."""

    network: Any
    keys: dict[str, Any]
    options: ReadOptions
    scenario: Path | None
    from_scenario: set[str]  # the keys whose line a message can name
    notes: list[Note]


@describing(parts=PART_DOCS, reading=READ_DOCS, options=OPTION_DOCS)
def read(source: Any, *, demand: Any = None, **options: Unpack[ReadKeywords]) -> "Game":
    """Return a game from files, tables or a graph.

    The keywords are the keys of a scenario file, and override them. A table is a DataFrame, a
    GeoDataFrame or a dict of columns. `zones`, `turns`, `changes` and a class's `demand` may be
    paths or tables, and a class may also name its `matrix`. `turns="none"` reads no turn rules.

    Parameters
    ----------
    source : path, table, networkx graph or Network
        The network. A path names a table of links, a TNTP or GMNS folder, a GIS layer, an
        AequilibraE project, GraphML, or a scenario in TOML.
    demand : path, table, square array or Demand, optional
        The trips. A path names a table, TNTP trips or OMX. By default it is the demand beside the
        network. A list of demands makes a class of each.

    Returns
    -------
    Game
        Its `notes` tell what was dropped or assumed. Read them the first time that you use a file.

    Other Parameters
    ----------------
    {parts}
    {reading}
    {options}

    Raises
    ------
    InputError
        If a file or an option cannot be used. The message names the file, the line and the cause.

    Examples
    --------
    >>> fr.read("data/bridges", steady=True, wardrop=True)
    <Game: 4 populations, 9 links, steady state>
    >>> links = {"from": ["a", "a"], "to": ["b", "b"], "free_time": [2, 3], "capacity": [800, 900]}
    >>> trips = {"origin": ["a"], "destination": ["b"], "vehicles": [1200]}
    >>> fr.read(links, demand=trips, demand_scale=2).vehicles.tolist()
    [2400.0]
    """
    return read_game(source, dict(options) if demand is None else {**options, "demand": demand})


@np.errstate(all="ignore")  # the model refuses what overflows, by line
def read_game(
    source: Any, given: dict[str, Any], mapped: Collection[tuple[str, str]] = ()
) -> "Game":
    """Return the game that `read` does, with its keywords given as a dict.

    The (name, heading) pairs of `column` in `mapped` count as used by another table.
    """
    network, trips, game_options, _ = read_changeable(source, given, mapped)
    # Only now, so that a faulty file does not wait for Numba.
    from fastroute.problem.game import Game

    try:
        return Game(network, trips, **game_options)
    except NoRouteError as error:
        causes = [unmarked(note) for note in network.notes if note.kind in RESTRICTIONS]
        if not causes:
            raise
        hint = f"The cause may be in how it was read: {'. '.join(causes)}"
        raise NoRouteError(f"{error}. {hint}") from None


def read_parts(
    source: Any, *, demand: Any = None, **options: Any
) -> tuple[Network, Demand | None, dict[str, Any]]:
    """Return the network, the demand and the game's keywords, from which `read` builds a game.

    The demand is None if every class has its own.
    """
    return read_changeable(source, options if demand is None else options | {"demand": demand})[:3]


@np.errstate(all="ignore")
def read_changeable(
    source: Any, given: dict[str, Any], mapped: Collection[tuple[str, str]] = ()
) -> tuple[Network, Demand | None, dict[str, Any], ChangesReader]:
    """Return the network, the demand, the game's keywords and a reader of changes.

    The first three are as in `read_parts`. The last is a function that reads other changes to that
    network.
    """
    request = _settle(source, given, _GAME_KEYS + INPUT_KEYS)
    keys, reading, notes = request.keys, request.options, request.notes
    reading.trace.mapped.update(mapped)
    implied = implied_classes(request.network, keys.get("demand"), reading, notes)
    classes = merge_classes(implied, keys.get("classes", {}))
    users = {
        name: use_words(class_keys.get("uses") or None) for name, class_keys in classes.items()
    } or {"": ()}
    parsed = _network(request, users)
    _keep_period(parsed.network, request)
    parsed.network, trips, timing = _demands(parsed, classes, request)

    with blame(request.scenario, request.from_scenario & {"closed_links"}):
        parsed = close_links(parsed, keys.get("closed_links", ()), notes)
    turns = read_turns(_turns_source(parsed, request), parsed, users, reading, notes)
    changes_in = partial(_changes, parsed, timing._replace(starts_itself=False), reading)
    changes = changes_in(keys["changes"], notes) if "changes" in keys else None
    is_spanned = changes is not None and changes.spanned.any()
    if timing.start is not None and ("start" not in time_model(keys).unused or is_spanned):
        keys["start"] = clock_text(timing.start)
    settle_weights(parsed, request.network, keys, classes, reading, notes)
    parts = {"classes": _fitted(classes, parsed, request), "turns": turns, "changes": changes}
    _account(request)
    game_options = pick(keys, _GAME_KEYS) | {key: part for key, part in parts.items() if part}
    if isinstance(file := keys.get("timetable"), str | os.PathLike) and names_a_run(file):
        game_options["timetable"] = _stored_game(Path(file), parsed.network, request)
    return _noted(parsed.network, request), trips, game_options, changes_in


def _stored_game(file: Path, network: Network, request: _Request) -> "Game":
    """Return the game of the run whose timetable is to be taken."""
    from fastroute.problem.link_times import times_behind
    from fastroute.store.run_file import stored_game

    request.options.trace.record(file)
    game = stored_game(file)
    try:
        times_behind(game, network)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return game


def _changes(
    parsed: NetworkInput, timing: Timing, options: ReadOptions, source: Any, notes: list[Note]
) -> Changes | None:
    return read_changes(as_path(source), parsed, timing, options, notes)


def _keep_period(network: Network, request: _Request) -> None:
    """Take back the scenario's period that `steady` set aside, if the capacities have their own."""
    keys = request.keys
    if request.scenario and keys.get("steady") and stated_capacity_period(network):
        keys.setdefault("period", read_scenario(request.scenario).get("period"))


@np.errstate(all="ignore")
def read_network(source: Any, **options: Any) -> Network:
    """Return the network in `source`, without a demand. Keywords are the readers' options."""
    request = _settle(source, options, ())
    return _noted(attach(_network(request, {"": ()}), [], request.options)[0], request)


def _network(request: _Request, users: Users) -> NetworkInput:
    options = request.options
    if options.zones is None:
        return read_network_input(request.network, users, options)
    zones = read_zone_layer(as_path(options.zones), options)
    return connect(read_network_input(request.network, users, options, zones.ids), zones)


def _settle(source: Any, given: dict[str, Any], known: tuple[str, ...]) -> _Request:
    """Merge a scenario's keys with the caller's, and check all that needs no long read."""
    given = override({}, given)
    check_keys(given, (*known, *READ_OPTIONS))
    check_classes(given.get("classes") or {})
    source, scenario, keys = as_path(source), None, given
    if is_scenario(source):
        scenario, keys = source, override(read_scenario(source), given)
        source = keys["network"]
    if isinstance(keys.get("turns"), str) and keys["turns"] == "none":
        keys["turns"] = False
    keys |= {key: as_path(keys[key]) for key in ("demand", "turns", "changes") if key in keys}
    keys = {key: value for key, value in keys.items() if value is not None or key not in INPUT_KEYS}
    if isinstance(several := keys.get("demand"), list | tuple):
        if not several:
            raise InputError("demand is an empty list")
        keys["demand"] = list(map(as_path, several)) if len(several) > 1 else as_path(several[0])
    from_scenario = keys.keys() - given.keys()
    with blame(scenario, from_scenario):
        Options.of(pick(keys, OPTION_NAMES))
        options = ReadOptions(**pick(keys, READ_OPTIONS))
    if scenario is not None:
        options.trace.record(scenario)
    if options.generate_demand is not None and "demand" in keys:
        raise InputError("give either demand or generate_demand, not both")
    if isinstance(source, Path) and os.path.isdir(source):
        source = network_file(source)
    return _Request(source, keys, options, scenario, from_scenario, [])


def _demands(
    parsed: NetworkInput, classes: Classes, request: _Request
) -> tuple[Network, Demand | None, Timing]:
    """Read all demands, and return the network with its centroids, the shared demand and timing.

    The shared demand is None if every class has its own. A class's own demand is stored in
    `classes`.
    """
    options, common = request.options, request.keys.get("demand")
    timing = Timing.of(parsed.network, Options.of(pick(request.keys, OPTION_NAMES)))
    common = None if isinstance(common, list) else _split(common, timing, classes, request)
    wanted = {
        name: (as_path(class_keys.get("demand")), class_keys.pop("matrix", None))
        for name, class_keys in classes.items()
        if class_keys.get("demand") is not None or class_keys.get("matrix")
    }
    is_shared = len(wanted) < len(classes) or not classes
    if is_shared and options.generate_demand is None:
        wanted[""] = None, None
    if any(source is None for source, _ in wanted.values()):
        common = _beside(parsed, request) if common is None else common
    elif common is not None or (options.generate_demand and not is_shared):
        text = "every class has its own demand, so the one given for all was not used"
        request.notes.append(warning("unused_demand", text))

    by_source: dict[tuple[Any, str | None], Stated | Table] = {}  # classes often share a file
    chosen, arrays, has_omx = {}, {}, False
    for name, (class_source, matrix) in wanted.items():
        source = common if class_source is None else class_source
        has_omx |= (is_omx := file_format(source) == "omx")
        if matrix is None and len(options.matrix) == 1 and (class_source is None or is_omx):
            (matrix,) = options.matrix
        chosen[name] = key = (source if isinstance(source, Path) else id(source)), matrix
        if isinstance(source, np.ndarray):
            arrays[key] = source
        elif key not in by_source:
            by_source[key] = open_demand(source, matrix, timing, options)
    if wanted and options.lookup and not has_omx:
        raise InputError("matrix and lookup apply to OMX demand only")
    tables = (table for table in by_source.values() if isinstance(table, Table))
    tables = (table for table in tables if has_spans(table, "departure"))
    timing = timing.started_by(tables, "departure")
    read = [stated(opened, parsed.network, timing) for opened in by_source.values()]
    network, placed = attach(parsed, read, options)
    demands = dict(zip(by_source, placed, strict=True))
    demands |= {key: as_demand(array, network) for key, array in arrays.items()}
    for name in chosen.keys() & classes.keys():
        classes[name]["demand"] = demands[chosen[name]]
    if is_shared and options.generate_demand is not None:
        from fastroute.generate import generate_demand

        steady = time_model(request.keys).by_routes
        size, seed = options.generate_demand, options.demand_seed or 0
        return network, generate_demand(network, size, seed=seed, steady=steady), timing
    return network, demands[chosen[""]] if is_shared else None, timing


def _split(common: Any, timing: Timing, classes: Classes, request: _Request) -> Any:
    """Give each class its part of the `common` demand and return None, if it has parts by class.

    Any other demand is returned as it is.
    """
    source = common
    if source is None and request.options.classes_from == "matrices":
        source = demand_beside(request.network, request.options)
    if not classes or source is None:
        return common
    parts = class_parts(source, set(classes), timing, request.options)
    for name, part in parts.items():
        classes[name] |= {"demand": part, "matrix": None}
    return None if parts else common


def _beside(parsed: NetworkInput, request: _Request) -> Any:
    path = request.network
    if (demand := demand_beside(path, request.options)) is not None:
        return demand
    fix = "pass --demand FILE, or --generate-demand N to make some up"
    if isinstance(path, Path) and find_file(path.parent, r"mode_type\.csv"):
        fix = f"--classes-from mode_type reads the demands that mode_type.csv lists; or {fix}"
    raise InputError(f"{parsed.network.source.name}: there is no demand beside the network; {fix}")


def _turns_source(parsed: NetworkInput, request: _Request) -> Any:
    """Return the turns to read: those given, or else a TAPLite folder's movement table, or None.

    TAPLite always obeys that table. Elsewhere one may merely describe the junctions.
    """
    given = request.keys.get("turns")
    if given is None and parsed.is_taplite and isinstance(request.network, Path):
        return find_file(request.network.parent, r"movement\.csv")
    return None if given is False else given


def _fitted(classes: Classes, parsed: NetworkInput, request: _Request) -> Classes:
    """Return a copy of the classes with their keys adapted to the network.

    Uses are put in the network's words, `closed_links` keeps only open links, the toll weight is
    scaled by the class's share of the tolls, and a cost per mile becomes a weight per unit of the
    network's length.
    """
    classes = {
        name: {k: v for k, v in keys.items() if v is not None} for name, keys in classes.items()
    }
    for name, keys in classes.items():
        if name in parsed.uses:
            keys["uses"] = parsed.uses[name]
        elif keys.get("uses") and not any(parsed.network.uses):
            text = f"no link names its uses, so all are open to the class {name}"
            request.notes.append(Note("no_uses", text, vehicle_class=name))
        if "closed_links" in keys:
            with blame(request.scenario, ["closed_links"], name):
                keys["closed_links"] = open_links_among(keys["closed_links"], parsed, request.notes)
        if name in parsed.toll_shares:
            weight = keys.get("toll_weight", request.keys.get("toll_weight", 0.0))
            keys["toll_weight"] = weight * parsed.toll_shares[name]
        if per_mile := keys.pop(PER_MILE, 0.0):
            miles = METRES[parsed.network.length_unit or "mi"] / METRES["mi"]
            keys.setdefault("length_weight", per_mile * miles)
    return classes


def _account(request: _Request) -> None:
    """Raise InputError if no table used a pair of `column`, and note the files left unread."""
    options, trace = request.options, request.options.trace
    for name, heading in options.column:
        is_generated = options.generate_demand and DEMAND.name(name) in DEMAND.known
        if (name, heading) in trace.mapped or is_generated:
            continue
        problem = f"no table that was read can have a column {name!r}"
        if name in trace.headings:
            headings = listed(trace.headings[name])
            problem = f"no table has the heading {heading!r}; found are {headings}"
        with blame(request.scenario, request.from_scenario & {"column"}):
            raise InputError(f"column {name}={heading}: {problem}")
    if isinstance(request.network, Path):
        has_turns = request.keys.get("turns") is not False
        request.notes.extend(unread_files(request.network, options, has_turns=has_turns))


def _noted(network: Network, request: _Request) -> Network:
    """Return the network with the notes of the whole reading, and the files that it opened."""
    if request.notes or request.options.trace.opened:
        network = copy.copy(network)
        network.notes = tuple(dict.fromkeys([*network.notes, *request.notes]))
        # One form holds in another working folder, and the other after the folder has moved.
        paths = {form for path in request.options.trace.opened for form in (path, path.absolute())}
        network._files = tuple(sorted({*network._files, *map(str, paths)}))
    return network

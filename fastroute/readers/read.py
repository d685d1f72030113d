"""One entry to every reader: which format an input has, and which demand goes with it."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastroute.model.demand import Demand
from fastroute.model.errors import InputError
from fastroute.model.network import Network
from fastroute.model.options import OPTION_NAMES, Options
from fastroute.readers import tntp
from fastroute.readers.csv_pair import read_demand_table, read_links
from fastroute.readers.gmns import read_gmns
from fastroute.readers.graph import read_networkx
from fastroute.readers.graphml import read_graphml
from fastroute.readers.options import READ_OPTIONS, ReadOptions
from fastroute.readers.scenario import blame, check_keys, is_scenario, override, read_scenario
from fastroute.readers.text import find_file, first_bytes, plain_name
from fastroute.readers.zones import Zones, attach, with_centroids

if TYPE_CHECKING:
    from fastroute.model.game import Game

_GAME_KEYS = (*OPTION_NAMES, "local_cost")
_SIGNATURES = {
    "omx": rb"\A\x89hdf",
    "graphml": rb"<(graphml:)?graphml[\s>]",
    "tntp": rb"<\s*(number.of.(zones|nodes|links)|end.of.metadata)\s*>",
    "csv": rb'(?m)(^|[,;\t|])[ "]*from[ "]*[,;\t|].*free[ _-](flow[ _-])?time',
    "gmns": rb"from[ _-]*node[ _-]*id",
}


@np.errstate(all="ignore")  # the model refuses what overflows, by line
def read(source: Any, *, demand: Any = None, **options: Any) -> "Game":
    """A game from files, tables or a graph.

    `source` is a path (a TNTP folder or net file, a links CSV, a GMNS folder, GraphML or a scenario
    TOML), a networkx graph, a table of links or a Network. `demand` is a path (CSV, TNTP trips or
    OMX), a table or a Demand; by default it is the one beside the network. A table is a pandas
    DataFrame or a dict of columns. Keywords are the options of the game and of the readers, and
    override a scenario's. The game's `notes` tell what was dropped or assumed.
    """
    network, trips, game_options = read_parts(source, demand=demand, **options)
    from fastroute.model.game import Game  # only now, so that a faulty file does not wait for Numba

    return Game(network, trips, **game_options)


@np.errstate(all="ignore")
def read_parts(
    source: Any, *, demand: Any = None, **options: Any
) -> tuple[Network, Demand, dict[str, Any]]:
    """What `read` builds its game from: the network, the demand and the options of the game."""
    check_keys(options, (*_GAME_KEYS, *READ_OPTIONS))
    given = options if demand is None else options | {"demand": demand}
    source, given, reading = _settle(source, given)
    network, zones = _network(source, reading)
    game_options = {key: given[key] for key in _GAME_KEYS if key in given}
    if reading.generate_demand is not None:
        from fastroute.model.city import generate_demand

        if "demand" in given:
            raise InputError("give either demand or generate_demand, not both")
        network = with_centroids(network, zones)
        trips = generate_demand(network, reading.generate_demand, seed=reading.demand_seed or 0)
        return network, trips, game_options
    demand = given["demand"] if "demand" in given else _demand_beside(source, network)
    trips, meaning = _demand(_as_path(demand), reading)
    return *attach(network, zones, trips, reading.demand_ids or meaning), game_options


@np.errstate(all="ignore")
def read_network(source: Any, **options: Any) -> Network:
    """The network alone. Keywords are the options of the readers."""
    check_keys(options, READ_OPTIONS)
    source, _, reading = _settle(source, options)
    return with_centroids(*_network(source, reading))


def _settle(source: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any], ReadOptions]:
    """The network's own file, and the options with a scenario's, checked before any long read."""
    source, scenario, stated = _as_path(source), None, given
    if is_scenario(source):
        scenario, given = source, override(read_scenario(source), given)
        source = given["network"]
    with blame(scenario, given.keys() - stated.keys()):
        Options.of({key: given[key] for key in OPTION_NAMES if key in given})
        reading = ReadOptions(**{key: given[key] for key in READ_OPTIONS if key in given})
    if isinstance(source, Path) and os.path.isdir(source):
        usual = rf"{tntp.NET_STEM}\.tntp|links?\.csv|.*\.graphml"
        file = find_file(source, usual) or find_file(source, rf"{tntp.NET_STEM}\.txt")
        if file is None:
            kinds = "NAME_net.tntp, link.csv (GMNS), links.csv or NAME.graphml"
            raise InputError(f"{source}: the folder holds no network; looked for {kinds}")
        source = file
    return source, given, reading


def _as_path(source: Any) -> Any:
    return Path(os.path.expanduser(source)) if isinstance(source, str | os.PathLike) else source


def _format(path: Path) -> str:
    """The format that the file's name says, or else its first lines."""
    suffix = plain_name(path).rpartition(".")[2]
    if suffix in ("omx", "graphml", "tntp"):
        return suffix
    start = first_bytes(path).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").lower()
    return next((name for name, sign in _SIGNATURES.items() if re.search(sign, start)), "csv")


def _is_table(source: Any) -> bool:
    return isinstance(source, Mapping) or hasattr(source, "columns")


def _network(source: Any, options: ReadOptions) -> tuple[Network, Zones]:
    kind = _format(source) if isinstance(source, Path) else None
    if kind == "gmns":
        return read_gmns(source, options)
    if options.length_unit or options.speed_unit:
        raise InputError("length_unit and speed_unit apply to GMNS networks only")
    if isinstance(source, Network):
        return source, {}
    if kind == "tntp":
        return tntp.read_net(source, options), {}
    if kind == "graphml":
        return read_graphml(source, options), {}
    if kind or _is_table(source):
        return read_links(source, options), {}
    if hasattr(source, "is_directed"):
        return read_networkx(source), {}
    kinds = "a path, a networkx graph, a table or a Network"
    raise InputError(f"the network must be {kinds}, not {type(source).__name__}")


def _demand_beside(source: Any, network: Network) -> Path:
    found = None
    if isinstance(source, Path) and _format(source) == "tntp":
        found = tntp.companion(source, "trips")
    if found is None and isinstance(source, Path):
        found = find_file(source.parent, r"demand\.(csv|omx)")
    if found is None:
        fix = "pass --demand FILE, or --generate-demand N to make some up"
        raise InputError(f"{network.source.name}: there is no demand beside the network; {fix}")
    return found


def _demand(source: Any, options: ReadOptions) -> tuple[Demand, str | None]:
    """The demand, and whether its ids are "zones" or "nodes" if the input says so."""
    kind = _format(source) if isinstance(source, Path) else None
    if kind == "omx":
        from fastroute.readers.omx import read_omx

        return read_omx(source, options), None
    if options.matrix or options.lookup:
        raise InputError("matrix and lookup apply to OMX demand only")
    if isinstance(source, Demand):
        return source, "nodes"
    if kind == "tntp":
        return tntp.read_trips(source, options), None
    if kind or _is_table(source):
        return read_demand_table(source, options)
    raise InputError(f"demand must be a path, a table or a Demand, not {type(source).__name__}")

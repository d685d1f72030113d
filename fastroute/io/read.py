"""One entry to every reader."""

import os
import re
from pathlib import Path
from typing import Any

from fastroute.io import tntp
from fastroute.io.csv_pair import read_demand_table, read_links
from fastroute.io.read_options import READ_OPTIONS, ReadOptions
from fastroute.io.scenario import check_keys, is_scenario, override, read_scenario
from fastroute.io.text import find_file, plain_name
from fastroute.model.demand import Demand
from fastroute.model.errors import InputError
from fastroute.model.game import Game
from fastroute.model.network import Network
from fastroute.model.options import OPTION_NAMES


def read(source: Any, *, demand: Any = None, **options: Any) -> Game:
    """A game from files or tables."""
    check_keys(options, (*OPTION_NAMES, *READ_OPTIONS, "local_cost"))
    source, given = _resolve(source, options | ({} if demand is None else {"demand": demand}))
    reading = ReadOptions(**{key: given[key] for key in READ_OPTIONS if key in given})
    network, beside = _network(source, reading)
    if reading.generate_demand is not None:
        from fastroute.model.city import generate_demand

        trips = generate_demand(network, reading.generate_demand, seed=reading.demand_seed or 0)
    else:
        trips = given.get("demand", beside)
        if trips is None:
            raise InputError(f"{network.source.name}: there is no demand; pass --demand FILE")
        if isinstance(trips, str | os.PathLike):
            trips = Path(trips)
        if isinstance(trips, Path) and plain_name(trips).endswith(".tntp"):
            trips = tntp.read_trips(trips, reading)
        elif not isinstance(trips, Demand):
            trips = read_demand_table(trips, reading)
    return Game(
        network, trips, **{k: given[k] for k in (*OPTION_NAMES, "local_cost") if k in given}
    )


def read_network(source: Any, **options: Any) -> Network:
    check_keys(options, READ_OPTIONS)
    source, given = _resolve(source, options)
    return _network(source, ReadOptions(**{k: given[k] for k in READ_OPTIONS if k in given}))[0]


def _resolve(source: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    if isinstance(source, str | os.PathLike):
        source = Path(source)
    if is_scenario(source):
        given = override(read_scenario(source), given)
        source = given["network"]
    return source, given


def _network(source: Any, options: ReadOptions) -> tuple[Network, Path | None]:
    if isinstance(source, Network):
        return source, None
    if not isinstance(source, Path):
        return read_links(source, options), None
    if source.is_dir():
        source = find_file(source, tntp.NET_FILE) or source / "links.csv"
    if re.fullmatch(r".*\.tntp", plain_name(source)):
        return tntp.read_net(source, options), tntp.companion(source, "trips")
    return read_links(source, options), find_file(source.parent, r"demand\.csv")

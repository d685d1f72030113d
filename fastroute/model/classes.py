"""Classes of vehicles, each with its own demand, size, weights, access and behaviour."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fastroute.base.checks import number, refuse_unknown, whole
from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError, examples
from fastroute.model.demand import Demand
from fastroute.model.network import Network
from fastroute.native.arrays import Array

MAX_CLASSES = 256
_MOST_OPERATORS = 1_000_000  # in one class
_PCE = (1e-3, 1e3)  # loads are counted in one fixed unit, which must resolve every class
# What the reader of a table would strip or change, or take for the sign of another format.
_UNREADABLE = re.compile(r'\A[\s"]|\s\Z|[\0-\x1f\ufeff\ud800-\udfff]|<\s*[a-zA-Z]')


@dataclass(frozen=True)
class VehicleClass:
    """A class of vehicles, as `Game.classes` holds it. Its attributes are the keys of a class.

    Attributes
    ----------
    demand : Demand or None
        The class's trips. By default they are the game's.
    demand_scale : float, default 1
        Multiplies them, as the game's `demand_scale` also does.
    pce : float, default 1
        The load of one vehicle, in cars.
    length_weight, toll_weight : float or None
        The time that a unit of length, and of toll, is worth. By default they are the game's.
    fleet_size : float or None
        The vehicles of one player; with 0 every driver is alone. By default it is the game's.
    operator : bool or int, default False
        Whether the whole class is one player, such as a ride-hailing firm. A number above 1 makes
        it so many equal operators, each with the same part of every trip.
    closed_links : tuple
        The ids of links that it may not use.
    uses : tuple of str
        If it has any, it may use only the links whose `uses` are empty or name one of these.

    Examples
    --------
    >>> trucks = fr.read("data/bridges/mixed.toml").classes["trucks"]
    >>> trucks.pce, trucks.closed_links
    (2.5, ('old_bridge',))
    """

    demand: Demand | None = None
    demand_scale: float = 1.0
    pce: float = 1.0
    length_weight: float | None = None
    toll_weight: float | None = None
    fleet_size: float | None = None
    operator: int = False
    closed_links: tuple[Any, ...] = ()
    uses: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (self.demand is None or isinstance(self.demand, Demand)):
            raise InputError("demand must be a Demand; fastroute.read takes files and tables")
        settled: dict[str, Any] = {"operator": _operators(self.operator)}
        for name in ("demand_scale", "pce", "length_weight", "toll_weight", "fleet_size"):
            if (value := getattr(self, name)) is not None or name in ("demand_scale", "pce"):
                settled[name] = number(name, value)
        try:
            settled["closed_links"] = tuple(ids(self.closed_links).tolist())
        except InputError:
            raise InputError("closed_links must be a list of link ids") from None
        try:
            uses = self.uses if isinstance(self.uses, str) else ",".join(self.uses)
            settled["uses"] = _words(uses)
        except TypeError:
            raise InputError("uses must be text, or a list of it") from None
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if not _PCE[0] <= self.pce <= _PCE[1]:
            raise InputError(f"pce is {self.pce:g}; it must be from {_PCE[0]:g} to {_PCE[1]:g}")
        if self.operator and self.fleet_size is not None:
            raise InputError("an operator is one player, so it takes no fleet_size")

    def barred(self, network: Network) -> Array:
        """Return for each link of the network whether this class may not use it."""
        wanted = ids(self.closed_links)
        link = positions(network.links, wanted)
        if (link < 0).any():
            lacking = examples(wanted[link < 0].tolist())
            raise InputError(f"closed_links names link {lacking}, which the network lacks")
        barred = np.zeros(network.links.size, np.bool_)
        barred[link] = True
        for allowed in set(network.uses.tolist()) - {""} if self.uses else ():
            if not {*self.uses, "all"} & set(_words(allowed)):
                barred |= network.uses == allowed
        return barred


CLASS_KEYS = tuple(field.name for field in fields(VehicleClass))


def vehicle_classes(
    given: Any, as_demand: Callable[[Any], Any] | None = None
) -> dict[str, VehicleClass]:
    """Return the checked classes by name. `as_demand` converts each one's own demand."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError("classes must map each class's name to its keys")
    if len(given) > MAX_CLASSES:
        raise InputError(f"there are {len(given):,} classes, and the most is {MAX_CLASSES}")
    classes = {}
    for name, keys in given.items():
        try:
            if isinstance(keys, Mapping):
                refuse_unknown(keys, CLASS_KEYS, "key")
                if as_demand and keys.get("demand") is not None:
                    keys = {**keys, "demand": as_demand(keys["demand"])}
                keys = VehicleClass(**keys)
            if not isinstance(keys, VehicleClass):
                raise InputError("it must be a mapping of keys, such as demand and pce")
        except InputError as error:
            raise InputError(f"class {name}: {error}") from None
        classes[name] = keys
    return classes


def escaped_name(name: str) -> str:
    """Return a class's name for a file: as it is if it reads back, and else as a JSON string."""
    return json.dumps(name).replace("<", r"\u003c") if _UNREADABLE.search(name) else name


def unescaped_name(text: str) -> str:
    """Return the name that `escaped_name` gives this text for, or else the text itself."""
    with suppress(ValueError):
        if text.startswith('"') and escaped_name(name := json.loads(text)) == text:
            return str(name)
    return text


def _operators(given: Any) -> int:
    """Return how many operators a class is. None and one are False and True."""
    if given in (True, False):
        return bool(given)
    try:
        return whole("operator", given, 2, _MOST_OPERATORS)
    except InputError:
        why = f"it must be true or false, or a number of equal operators up to {_MOST_OPERATORS:,}"
        raise InputError(f"operator is {given!r}; {why}") from None


def _words(text: str) -> tuple[str, ...]:
    return tuple(filter(None, (word.strip().lower() for word in re.split("[,;]", text))))

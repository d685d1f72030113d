"""Which classes there are: those declared, and one for each of several demands if asked."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.columns import refuse, repeats
from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note
from fastroute.readers.demand.one_demand import class_names, demand_beside
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.directions import unused
from fastroute.readers.networks.taplite import MODES, USUAL_VOT
from fastroute.readers.tables.open import file_format, read_table
from fastroute.readers.tables.text import find_file, plain_name

Classes = dict[str, dict[str, Any]]
PER_MILE = "cost a mile"  # a key that becomes length_weight once the unit of length is known


def implied_classes(network: Any, demand: Any, options: ReadOptions, notes: list[Note]) -> Classes:
    """Return the settings, by name, of the classes that the demand and the options imply.

    Several demands or matrices make a class each, and `classes_from` takes the classes from the
    demand or from mode_type.csv. Otherwise the result is empty.
    """
    sources = demand if isinstance(demand, list) else [demand]
    if options.classes_from == "mode_type":
        return _mode_types(network, options, notes)
    matrices = list(options.matrix)
    if len(sources) > 1:
        if options.classes_from or len(matrices) > 1:
            raise InputError("several demands make a class each, so they take one matrix at most")
        names = [_stem(source) or f"class {number}" for number, source in enumerate(sources, 1)]
        return _one_each("demand", sources, names)
    if options.classes_from == "matrices":
        from fastroute.readers.demand.omx import matrix_names

        source = demand_beside(network, options) if demand is None else demand
        if file_format(source) != "omx":
            if names := class_names(source, options):
                return {name: {} for name in names}
            wanted = "an OMX file as the demand, or a table with a column class"
            raise InputError(f"classes_from = matrices needs {wanted}")
        matrices = matrices or matrix_names(source)
    elif len(matrices) < 2:
        return {}
    return _one_each("matrix", matrices, matrices)


def _stem(source: Any) -> str:
    return source.name[: len(Path(plain_name(source)).stem)] if isinstance(source, Path) else ""


def _one_each(key: str, values: list[Any], names: list[str]) -> Classes:
    """Return a class with the setting `{key: value}` for each of the values, under its name.

    A name that repeats has its position, from 1, appended.
    """
    classes, taken = {}, set[str]()
    for number, (name, value) in enumerate(zip(names, values, strict=True), 1):
        classes[unused(f"{name} {number}" if name in taken else name, taken)] = {key: value}
    return classes


def _mode_types(network: Any, options: ReadOptions, notes: list[Note]) -> Classes:
    """Return a class for each mode in TAPLite's mode_type.csv.

    A mode's cost in minutes is time + 60 * (toll + miles * operating_cost) / vot.
    """
    path = find_file(network.parent, r"mode_type\.csv") if isinstance(network, Path) else None
    if path is None:
        raise InputError("classes_from = mode_type needs a mode_type.csv beside the network")
    table = read_table(path, MODES, options, "classes")
    names = table.ids("mode_type")
    refuse(repeats(names), names, "mode_type", table.source, "an earlier row has that name")
    vot, pce = np.nan_to_num(table.numbers("vot"), nan=USUAL_VOT), table.filled("pce", 1.0)
    per_mile = table.filled("operating_cost", 0.0)
    for name, bad in {"vot": vot <= 0, "pce": pce <= 0, "operating_cost": per_mile < 0}.items():
        bound = "not negative" if name == "operating_cost" else "above 0"
        table.refuse(bad | np.isinf(table.numbers(name)), f"{name} must be finite and {bound}")
    blank, took = np.isnan(table.numbers("vot")), f"took a vot of {USUAL_VOT:g} for"
    table.note("assumed_vot", blank, took, "mode", warns=True, vot=USUAL_VOT)
    files = [path.parent / name.replace("\\", "/") for name in table.texts("demand_file")]
    present = np.array(list(map(os.path.isfile, files)), bool)
    if not present.any():
        raise InputError(f"{path}: no mode has a demand_file that exists")
    table.note(
        "modes_without_demand",
        ~present,
        "left out",
        "mode",
        "whose demand_file does not exist",
        warns=True,
    )
    classes: Classes = {}
    for row in np.flatnonzero(present):
        name = str(names[row])
        keys = classes[name] = {"demand": files[row], "pce": float(pce[row]), "uses": name}
        keys["toll_weight"] = 60 / float(vot[row])
        if per_mile[row]:
            keys[PER_MILE] = 60 * float(per_mile[row] / vot[row])
    text = f"read {count(len(classes), 'mode')} from {path.name} as classes"
    notes += [*table.notes, Note("modes_as_classes", text, count=len(classes), file=path.name)]
    return classes

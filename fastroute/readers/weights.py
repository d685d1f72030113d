"""What a network's files say of the weights: of a toll, of a length and of a class's vehicles."""

import copy
from pathlib import Path
from typing import Any

from fastroute.base.notes import Note, warning
from fastroute.model.network import Network
from fastroute.readers.demand.classes import Classes
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.network_input import NetworkInput
from fastroute.readers.networks.taplite import usual_toll_weight


def settle_weights(
    parsed: NetworkInput,
    source: Any,
    keys: dict[str, Any],
    classes: Classes,
    options: ReadOptions,
    notes: list[Note],
) -> None:
    """Fill in the toll weight and the pce that the files imply, where the user gave none.

    The toll weight goes into `keys`, and each pce into `classes`. Doubtful values get a warning, as
    does a length weight for a unit of length that the reader chose.
    """
    network = parsed.network
    lacking = [
        class_keys
        for class_keys in classes.values() or [{}]
        if class_keys.get("toll_weight") is None
    ]
    if parsed.is_taplite and network.toll.any() and lacking and keys.get("toll_weight") is None:
        path = source if isinstance(source, Path) else None
        keys["toll_weight"] = usual_toll_weight(path, options, notes)
    if any(class_keys.get("length_weight") for class_keys in (keys, *classes.values())):
        parsed.network = copy.copy(network)
        parsed.network.notes = tuple(_with_length_weight(note, network) for note in network.notes)
    for name, uses in parsed.uses.items():
        _take_pce(name, {parsed.pce[use] for use in uses if use in parsed.pce}, classes, notes)


def _with_length_weight(note: Note, network: Network) -> Note:
    """Turn a note that the lengths or their unit were chosen into a warning. Others stay."""
    if note.kind not in ("lengths_in_miles", "measured_lengths"):
        return note
    text = f"the length weight is for one {network.length_unit}: {note}"
    return warning("length_weight_unit", text, **note.fields | {"unit": network.length_unit})


def _take_pce(name: str, values: set[float], classes: Classes, notes: list[Note]) -> None:
    """Give a class without a pce the one that the network states for its uses.

    `values` holds the pce of those uses. If they differ, or if there are no classes, the pce stays
    1 and a warning says so.
    """
    if values <= {1.0} or classes.get(name, {}).get("pce") is not None:
        return
    if name and len(values) == 1:
        classes[name]["pce"] = pce = next(iter(values))
        text = f"the class {name} has its mode's pce of {pce:g}"
        notes.append(Note("pce_of_mode", text, vehicle_class=name, pce=pce))
    else:
        who = f"the class {name}" if name else "each vehicle"
        text = f"{who} has a pce of 1, not its mode's; a class's key pce gives one"
        notes.append(warning("ignored_pce", text, vehicle_class=name))

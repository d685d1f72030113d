"""The data from which a page's script draws its map."""

import zlib
from base64 import b64encode
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastroute.analysis.usage import Usage
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.report.findings import MAP_STYLE
from fastroute.report.layout import Drawing
from fastroute.store.export import Block

_WIDEST = 0.995  # of the links in use; the rest share the full width, lest one make all others thin


def map_data(
    network: Network, drawing: Drawing, names: Block, layers: list[dict[str, Any]], **more: Any
) -> dict[str, Any]:
    imperial = network.length_unit in ("ft", "mi")
    return {
        "arrays": packed(start=drawing.start, points=drawing.points.astype("<f4")),
        # As text, because JavaScript rounds large numbers.
        "ids": {
            name: list(map(str, names[name].tolist()))
            for name in ("link", "from", "to", "name")
            if name in names
        },
        "layers": layers,
        "style": MAP_STYLE,
        "span": drawing.metres / (1609.344 if imperial else 1000.0),
        "spanUnit": "mi" if imperial else "km",
    } | more


def load_layer(name: str, label: str, usage: Usage, steps: int) -> dict[str, Any]:
    """Each link's vehicles and saturation, at its peak and, if there are several, by step."""
    peak = usage.peak_of(usage.entering)
    arrays = {"total": usage.vehicles, "peak": peak, "saturation": usage.saturation}
    if steps > 1:
        arrays["level"] = _levels(usage, usage.entering, peak, steps)
        heat = _levels(usage, usage.arc_saturation, usage.saturation, steps)
        if abs(heat.astype(np.int16) - arrays["level"]).max() > 1:
            arrays["saturationLevel"] = heat
    return {"id": name, "label": label, "arrays": packed(**arrays)}


def full_width(volumes: Iterable[Floats]) -> float:
    """The volume that is drawn widest."""
    used = np.concatenate([abs(values[values != 0]) for values in volumes])
    return float(np.quantile(used, _WIDEST, method="higher")) if used.size else 1.0


def packed(**arrays: Array) -> dict[str, tuple[str, str]]:
    found = {}
    for name, array in arrays.items():
        kind = {"b": "u1", "i": "<u4"}.get(array.dtype.kind) or array.dtype.newbyteorder("<")
        array = array.astype(kind)
        found[name] = array.dtype.name, b64encode(zlib.compress(array.tobytes())).decode()
    return found


def _levels(usage: Usage, values: Floats, peak: Floats, steps: int) -> Array:
    """A byte an arc: its value in 255ths of its link's peak, and never 0 if anyone is there."""
    level = np.rint(255 * values / peak[usage.link].clip(min=1e-300)).clip(min=1)
    return usage.by_step(level, steps).astype(np.uint8)

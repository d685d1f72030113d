"""The data from which a page's script draws its map."""

import zlib
from base64 import b64encode
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.tables import link_ids
from fastroute.model.network import Network
from fastroute.model.options import Options
from fastroute.native.arrays import Array, Floats, Ints, select
from fastroute.readers.networks.road_classes import is_connector
from fastroute.report.findings import MAP_STYLE, USUAL_SCALE, delay_in_steps
from fastroute.report.layout import Drawing
from fastroute.solution.usage import Queues, Usage
from fastroute.solution.wording import step_heading, step_names
from fastroute.store.csv_export import Block

_WIDEST = 0.995  # of the links in use; the rest share the full width, lest one make all others thin
_LARGE = 500  # links, from which a map opens on its part that matters
_MARGIN = 0.02  # of the map, around that part
_MOST_TRAFFIC = 0.7  # of all entries into links
_MOST_SPANS = 100
_NO_COST = 1e-3  # of the highest external cost
_LONGEST = 0.95  # of the links with a queue; the rest share the last colour


def map_data(
    network: Network, drawing: Drawing, names: Block, layers: list[dict[str, Any]], **more: Any
) -> dict[str, Any]:
    imperial = network.length_unit in ("ft", "mi")
    return {
        "arrays": packed(
            start=drawing.start,
            points=drawing.points.astype("<f4"),
            isConnector=connectors(network),
        ),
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


def focus(drawing: Drawing, links: Array) -> list[list[float]] | None:
    """Return two corners of the area that a large map opens on, to show these links."""
    if not links.size or drawing.start.size < _LARGE:
        return None
    places = drawing.points[select(drawing.start, links.astype(np.int64))[1]]
    return [(places.min(axis=0) - _MARGIN).tolist(), (places.max(axis=0) + _MARGIN).tolist()]


def busiest_links(usage: Usage) -> Ints:
    """Return the fewest links that have most of the traffic."""
    order = np.argsort(-usage.vehicles, kind="stable")
    return order[usage.vehicles[order].cumsum() < _MOST_TRAFFIC * usage.vehicles.sum()]


def connectors(network: Network) -> Array:
    """Return a mask of the links that join a zone to the roads, or are labelled as such.

    Where those are most of the links, as in a sketch of a few roads, none counts.
    """
    joins = network.is_zone[network.tail] | network.is_zone[network.head]
    for name in network.labels.keys() & {"facility_type", "link_type_name"}:
        joins |= is_connector(list(map(str, network.labels[name])))
    return joins & (joins.mean() < 0.5)


def about_map(drawing: Drawing, scale: float) -> str:
    text = "The input has no coordinates, so the layout is schematic. " if drawing.schematic else ""
    if scale != USUAL_SCALE:
        kind = "light" if scale < USUAL_SCALE else "heavy"
        text += f"Most traffic is {kind}, so the colours end at {scale:g} of capacity. "
    return text + (
        "Pinch, or click the map and scroll, to zoom. Drag to pan, and point at a link to read it. "
        "Each direction is drawn on its right, and zone connectors are dashed. In a map of "
        "traffic, grey links are empty or cannot congest."
    )


def link_names(network: Network) -> Block:
    named = {"name": network.labels["name"]} if "name" in network.labels else {}
    return link_ids(network, np.arange(network.links.size)) | named


def road(names: Block, link: int) -> str:
    """Return a link's name for a headline: the road's name, if it has one, and the link's id."""
    name = names["name"][link] if "name" in names else ""
    return f"{name} (link {names['link'][link]})" if name else f"link {names['link'][link]}"


def traffic_layer(options: Options, usage: Usage) -> dict[str, Any]:
    """Return the map layer of each link's total vehicles and its saturation."""
    widest = full_width([usage.vehicles[usage.congestible]])
    return load_layer("base", "Traffic", options, usage, 0) | {"widest": widest}


def load_layer(
    name: str, label: str, options: Options, usage: Usage, steps: int, rows: Ints | None = None
) -> dict[str, Any]:
    """Return a map layer of each link's total vehicles and its saturation.

    With `steps` it also has the link's peak, and with more than one its level in each step. `rows`
    has, for each link of the map, its position in `usage` or -1, if the map has other links.
    """
    arrays = {"total": usage.vehicles, "saturation": usage.saturation}
    arrays["capacity"] = usage.lowered.roads.capacity[: usage.vehicles.size]
    if steps:
        arrays["peak"] = usage.peak_of(usage.entering)
    if steps > 1:
        arrays["level"] = _levels(usage, usage.entering, arrays["peak"], steps)
        heat = _levels(usage, usage.arc_saturation, usage.saturation, steps)
        if abs(heat.astype(np.int16) - arrays["level"]).max() > 1:
            arrays["saturationLevel"] = heat
    congestible = _packed_on_map(rows, links=usage.congestible)
    return {
        "id": name,
        "label": label,
        "arrays": _packed_on_map(rows, **arrays),
        "congestible": congestible,
        "step": options.time.step if options.per_step != 1 else "",
    }


def busiest_step(usages: Iterable[Usage]) -> float:
    """Return the number of vehicles in one step that the map draws at full width."""
    return full_width(usage.peak_of(usage.entering)[usage.congestible] for usage in usages)


def queue_layers(
    shown: Iterable[tuple[str, str, Usage, Ints | None]], steps: int
) -> list[dict[str, Any]]:
    """Return a map layer for each (id, label, usage, rows) in `shown` whose usage has queues.

    All layers use the scales of the first.
    """
    layers: list[dict[str, Any]] = []
    scales: dict[str, Any] = {}
    for name, label, usage, rows in shown:
        if usage.queues is None:
            continue
        scales = scales or _queue_scales(usage.queues)
        arrays = _packed_on_map(rows, **_queue_arrays(usage.queues, steps))
        layers.append({"id": name, "label": label, "arrays": arrays} | scales)
    return layers


def _queue_scales(queues: Queues) -> dict[str, Any]:
    scale = _end_of_scale(queues.peak_wait)
    return {"widest": full_width([queues.peak_queue]), "scale": scale, "queues": True}


def _queue_arrays(queues: Queues, steps: int) -> dict[str, Array]:
    """Return a queue layer's arrays, under the keys that a layer of loads uses.

    Queues take the place of vehicles, and waits that of saturation.
    """
    arrays = {
        "total": queues.peak_queue,
        "peak": queues.peak_queue,
        "saturation": queues.peak_wait,
    }
    for key, table, peak in (
        ("level", queues.longest_queue, queues.peak_queue),
        ("saturationLevel", queues.longest_wait, queues.peak_wait),
    ):
        arrays[key] = in_255ths(table, peak, steps)
    return arrays


def external_layer(external: Floats, load: Floats, steps: int) -> dict[str, Any]:
    """Return the map layer whose width is the car equivalents that cause an external cost.

    Its colour is that cost for each. One below 0, where a queue holds back a worse, shows as none.
    """
    external = np.where(external > _NO_COST * external.max(), external, 0.0)
    causing = np.where(external > 0, load, 0.0)
    arrays = {
        "total": causing.sum(axis=0),
        "peak": causing.max(axis=0),
        "saturation": external.max(axis=0),
    }
    levels = {
        "level": in_255ths(causing, arrays["peak"], steps),
        "saturationLevel": in_255ths(external, arrays["saturation"], steps),
    }
    return {
        "id": "external",
        "label": "External cost",
        "arrays": packed(**arrays, **levels),
        "congestible": packed(links=np.ones(load.shape[1], np.bool_)),
        "widest": full_width([arrays["peak"]]),
        "scale": _end_of_scale(arrays["saturation"]),
        "external": True,
    }


def in_255ths(table: Floats, peak: Floats, steps: int) -> Array:
    """Return a byte for each of so many steps and each link: its value's share of its `peak`."""
    level = np.ceil(255 * table[:steps] / peak.clip(min=1e-300)).clip(max=255)
    return np.pad(level, ((0, steps - len(level)), (0, 0))).astype(np.uint8)


def _end_of_scale(peaks: Floats) -> float:
    """Return a round value that nearly all links with a peak above 0 stay below."""
    return float(f"{np.quantile(peaks[peaks > 0], _LONGEST):.1g}") if peaks.any() else 1.0


def on_map(values: Array, rows: Ints | None) -> Array:
    """Return the values of a run's links in the order of the map's links, which `rows` gives.

    A link that the run lacks has 0. Without `rows` the values are returned as they are.
    """
    return values if rows is None else values[..., rows] * (rows >= 0)


def _packed_on_map(rows: Ints | None, **arrays: Array) -> dict[str, tuple[str, str]]:
    return packed(**{name: on_map(values, rows) for name, values in arrays.items()})


def clock(run: Run, usage: Usage, steps: int) -> dict[str, Any]:
    """Return what the map's time slider needs: the steps, the worst one, and the changes' spans.

    The worst step has the most vehicles queued or, without queues, the most delay.
    """
    strain = (
        usage.queues.longest_queue.sum(axis=1) if usage.queues else delay_in_steps(usage, steps)
    )
    options, changes = run.game.options, run.game.changes
    spans = set[tuple[float, float]]()
    if changes is not None:
        ends = np.nan_to_num(changes.start), np.fmin(changes.end, steps * options.tick)
        spans = set(zip(*(times[changes.spanned] / options.tick for times in ends), strict=True))
    return {
        "steps": steps if options.time.step else 0,
        "stepName": options.time.step or "step",
        "stepLength": options.tick if options.is_timed else 0,
        "clockTimes": step_names(range(steps + 1), run.game)
        if step_heading(run.game) == "time"
        else [],
        "timeUnit": run.network.time_unit,
        "worstStep": int(strain[:steps].argmax()) if steps > 1 and strain.any() else None,
        "spans": sorted(spans)[:_MOST_SPANS],
    }


def full_width(volumes: Iterable[Floats]) -> float:
    """Return the volume to draw at full width: a high quantile of the nonzero absolute volumes."""
    used = np.concatenate([abs(values[values != 0]) for values in volumes])
    return float(np.quantile(used, _WIDEST, method="higher")) if used.size else 1.0


def packed(**arrays: Array) -> dict[str, tuple[str, str]]:
    encoded = {}
    for name, array in arrays.items():
        kind = {"b": "u1", "i": "<u4"}.get(array.dtype.kind) or array.dtype.newbyteorder("<")
        array = array.astype(kind)
        encoded[name] = array.dtype.name, b64encode(zlib.compress(array.tobytes())).decode()
    return encoded


def _levels(usage: Usage, values: Floats, peak: Floats, steps: int) -> Array:
    """Return a byte for each step and link: the value in 255ths of the link's `peak`.

    An arc in use gets at least 1.
    """
    level = np.rint(255 * values / peak[usage.link].clip(min=1e-300)).clip(min=1)
    return usage.by_step(level, steps).astype(np.uint8)

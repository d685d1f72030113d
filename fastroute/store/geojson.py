"""Links and routes as GeoJSON lines."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.base.notes import Note, warning
from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints, offsets
from fastroute.store.atomic import File
from fastroute.store.csv_export import Block, records, text_file


def link_lines(network: Network, coordinates: Floats | None) -> list[Floats]:
    """Return each link's geometry, or else the line between its ends, which may hold NaN."""
    if coordinates is None:
        coordinates = np.full((network.nodes.size, 2), np.nan)
    lines = list(np.stack([coordinates[network.tail], coordinates[network.head]], axis=1))
    for link, line in enumerate(network.geometry or ()):
        if line is not None and len(line) > 1 and np.isfinite(line).all():
            lines[link] = np.asarray(line, np.float64)
    return lines


def in_degrees(network: Network) -> bool:
    """Return whether the coordinates are longitudes and latitudes.

    The CRS decides if there is one, and else the range of the values does.
    """
    if network.crs:
        return bool(re.search(r"^(epsg:+)?4326$|crs84|longlat|^wgs ?84$", network.crs.lower()))
    if network.coordinates is None:
        return False
    known = network.coordinates[np.isfinite(network.coordinates).all(axis=1)]
    if not known.size or (np.abs(known) > (180, 90)).any():
        return False
    # A region spans a few degrees and lies far from (0, 0), where a local grid starts.
    return bool(np.ptp(known, axis=0).max() < min(10.0, 0.25 * np.abs(known).max()))


def to_degrees(network: Network, points: Floats) -> Floats:
    """Return points of the network as longitude and latitude, or raise InputError with why not."""
    if in_degrees(network):
        return points
    if not network.crs:
        raise InputError("the input does not name its projection")
    try:
        pyproj = optional("pyproj", "gis")
    except ImportError as error:
        raise InputError(f"they were not reprojected: {error}") from None
    try:
        crs = int(network.crs) if network.crs.isdecimal() else network.crs
        transformer = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"pyproj does not know the projection {network.crs[:60]!r}") from None
    moved = np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
    if not (abs(moved) <= (180, 90))[np.isfinite(points).all(axis=1)].all():
        raise InputError(f"they do not fit the projection {network.crs[:60]!r}")
    return moved


class Paths(NamedTuple):
    """Runs of links, and a row of properties for each."""

    start: Ints  # offsets into `link`
    link: Ints
    properties: Block


def collection(network: Network, paths: Iterable[Paths]) -> tuple[dict[str, Any], Note | None]:
    """Return the paths as a FeatureCollection, and a warning if it is not in degrees, or None.

    Its `features` are an iterator.
    """
    lines = link_lines(network, network.coordinates)
    if not any(np.isfinite(line).all() for line in lines):
        raise InputError("GeoJSON needs coordinates, and this network has none")
    head: dict[str, Any] = {"type": "FeatureCollection"}
    doubt, cuts = None, offsets([len(line) for line in lines])[1:-1]
    try:
        lines = np.split(to_degrees(network, np.concatenate(lines)), cuts)
    except InputError as why:
        text = f"the GeoJSON keeps the input's coordinates, and web maps expect degrees; {why}"
        doubt = warning("not_in_degrees", text, crs=network.crs)
        if network.crs:
            # The member is from GeoJSON's 2008 edition, and GDAL still reads it.
            name = re.sub(r"(?i)^(epsg:)?(\d+)$", r"urn:ogc:def:crs:EPSG::\2", network.crs)
            head["crs"] = {"type": "name", "properties": {"name": name}}
    return head | {"features": _features(lines, paths)}, doubt


def _features(lines: list[Floats], paths: Iterable[Paths]) -> Iterator[dict[str, Any]]:
    """Yield a GeoJSON feature for each path, by joining the `lines` of its links.

    Links that cannot be placed are left out, and a point that two links share appears once.
    """
    placed: list[list[Any]] = [line.tolist() if np.isfinite(line).all() else [] for line in lines]
    for start, link, properties in paths:
        for (first, last), row in zip(pairwise(start.tolist()), records(properties), strict=True):
            points: list[Any] = []
            for line in map(placed.__getitem__, link[first:last].tolist()):
                points += line[1:] if line[:1] == points[-1:] else line
            geometry = {"type": "LineString", "coordinates": points} if points else None
            yield {"type": "Feature", "geometry": geometry, "properties": row}


def is_geojson(path: File) -> bool:
    return os.fspath(path).lower().removesuffix(".gz").endswith(".geojson")


def write_geojson(path: File, content: dict[str, Any]) -> None:
    head = json.dumps(content | {"features": []}).removesuffix("]}")
    with text_file(path) as file:
        file.write(head)
        for number, feature in enumerate(content["features"]):
            file.write((",\n" if number else "\n") + json.dumps(feature, ensure_ascii=False))
        file.write("\n]}\n")

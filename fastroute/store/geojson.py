"""Links and routes as GeoJSON lines."""

import json
import logging
import re
from collections.abc import Iterable
from itertools import chain, pairwise, starmap
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.base.notes import warning
from fastroute.model.network import Network, link_lines
from fastroute.native.arrays import Floats, offsets
from fastroute.store.atomic import File
from fastroute.store.csv_export import Block, records, text_file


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


def crs_of(network: Network) -> str:
    """Return the name of the network's coordinate system, or "" if it is unknown."""
    if network.crs.isdecimal():
        return f"EPSG:{network.crs}"
    return network.crs or ("EPSG:4326" if in_degrees(network) else "")


class Shapes(NamedTuple):
    """Where the rows of a table lie on a network: along their `links`, or on their one `link`.

    If the table is `in_order`, it has a row for each link instead.
    """

    network: Network
    in_order: bool = False

    def lines(self, block: Block, of_links: list[Floats] | None = None) -> list[Floats | None]:
        """Return each row's line, from those `of_links` or else in the network's coordinates.

        Links that cannot be placed are left out, and a point that two links share appears once.
        """
        of_links = of_links or link_lines(self.network, self.network.coordinates)
        placed = [line if np.isfinite(line).all() else None for line in of_links] + [None]
        if self.in_order:
            return placed[:-1]
        if "links" not in block or "link" in block:
            return [placed[link] for link in positions(self.network.links, block["link"]).tolist()]
        link = positions(self.network.links, ids(chain(*block["links"]))).tolist()
        ends = pairwise(offsets(list(map(len, block["links"]))).tolist())
        return [_joined([placed[at] for at in link[first:last]]) for first, last in ends]

    def require_coordinates(self) -> list[Floats]:
        lines = link_lines(self.network, self.network.coordinates)
        if not any(np.isfinite(line).all() for line in lines):
            raise InputError("GeoJSON needs coordinates, and this network has none")
        return lines

    def collection(self, table: Iterable[Block]) -> dict[str, Any]:
        """Return a FeatureCollection whose `features` are an iterator.

        If it cannot be in degrees, a warning is logged.
        """
        network, lines = self.network, self.require_coordinates()
        head: dict[str, Any] = {"type": "FeatureCollection"}
        cuts = offsets([len(line) for line in lines])[1:-1]
        try:
            lines = np.split(to_degrees(network, np.concatenate(lines)), cuts)
        except InputError as why:
            text = f"the GeoJSON keeps the input's coordinates, and web maps expect degrees; {why}"
            logging.getLogger("fastroute").warning(warning("not_in_degrees", text, crs=network.crs))
            if network.crs:
                # The member is from GeoJSON's 2008 edition, and GDAL still reads it.
                name = re.sub(r"(?i)^(epsg:)?(\d+)$", r"urn:ogc:def:crs:EPSG::\2", network.crs)
                head["crs"] = {"type": "name", "properties": {"name": name}}
        rows = (zip(self.lines(block, lines), records(block), strict=True) for block in table)
        return head | {"features": starmap(_feature, chain.from_iterable(rows))}


def _joined(lines: list[Floats | None]) -> Floats | None:
    if not (placed := [line for line in lines if line is not None]):
        return None
    points = np.concatenate(placed)
    starts = offsets(list(map(len, placed)))[1:-1]
    return np.delete(points, starts[(points[starts] == points[starts - 1]).all(axis=1)], axis=0)


def _feature(line: Floats | None, row: dict[str, Any]) -> dict[str, Any]:
    geometry = None if line is None else {"type": "LineString", "coordinates": line.tolist()}
    unknown = (
        name for name, value in row.items() if isinstance(value, float) and not isfinite(value)
    )
    return {"type": "Feature", "geometry": geometry, "properties": row | dict.fromkeys(unknown)}


def write_geojson(path: File, content: dict[str, Any]) -> None:
    head = json.dumps(content | {"features": []}).removesuffix("]}")
    with text_file(path) as file:
        file.write(head)
        for number, feature in enumerate(content["features"]):
            file.write((",\n" if number else "\n") + json.dumps(feature, ensure_ascii=False))
        file.write("\n]}\n")

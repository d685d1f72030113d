"""Writing several of a run's outputs, after checking that each of them can be written."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from fastroute.analysis.run import Run
from fastroute.analysis.skims import skims as make_skims
from fastroute.analysis.tables import link_properties
from fastroute.store.atomic import File
from fastroute.store.csv_export import Block
from fastroute.store.geojson import Shapes, write_geojson
from fastroute.store.omx_export import write_omx
from fastroute.store.tables import format_of, require_format, write_table
from fastroute.store.targets import check_targets

_TABLES = ("csv", "xlsx", "parquet", "gpkg", "shp", "kml", "fgb")  # no names for GeoJSON


class Export(NamedTuple):
    """A table to write."""

    path: File
    rows: Callable[[Run], Iterable[Block]]
    shapes: Shapes | None = None  # if its rows are lines on the map
    of_pairs: bool = False


def is_layer(path: File) -> bool:
    """Return whether a map layer of this name is GeoJSON, which it is unless it says otherwise."""
    return format_of(path) not in _TABLES


def write_exports(
    run: Run,
    tables: list[Export],
    skims: dict[bool, File | None],
    layer: File | None,
    sumo: File | None,
    seed: int | None,
) -> None:
    """Write tables, the skims in all and by slice, the map layer and the folder for SUMO."""
    shapes, plain_xml = Shapes(run.network), []
    if layer is not None and not is_layer(layer):
        tables, layer = [*tables, Export(layer, lambda run: [link_properties(run)], shapes)], None
    if sumo is not None:
        from fastroute.report.sumo_export import SumoExport, sumo_files

        plain_xml = sumo_files(sumo)
    paths = [*skims.values(), layer, *(table.path for table in tables), *plain_xml]
    check_targets([run.game], [path for path in paths if path is not None])
    for path in filter(None, skims.values()):
        require_format(path, of_pairs=True)
    for table in tables:
        require_format(table.path, has_lines=table.shapes is not None, of_pairs=table.of_pairs)
    if layer is not None or any(format_of(table.path) == "geojson" for table in tables):
        shapes.require_coordinates()
    made = [table.rows(run) for table in tables]  # which may still refuse the request

    for by_slice in (True, False):
        if (file := skims[by_slice]) is not None:
            _write_skims(file, run, by_slice)
    if plain_xml:
        SumoExport(run, seed).write(plain_xml)
    if layer is not None:
        write_geojson(layer, shapes.collection([link_properties(run)]))
    for table, rows in zip(tables, made, strict=True):
        zones = run.places[run.zones] if table.of_pairs else None
        write_table(table.path, rows, table.shapes, zones, threads=run.solution.threads)


def _write_skims(path: File, run: Run, by_slice: bool) -> None:
    skims, threads = make_skims(run, by_slice=by_slice), run.solution.threads
    if format_of(path) == "omx":
        write_omx(
            path, skims.matrices, skims.zones, of_nodes=run.zone_names is None, threads=threads
        )
    else:
        write_table(path, skims.rows(), threads=threads)

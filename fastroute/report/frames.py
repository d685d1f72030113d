"""Tables as data frames of pandas and GeoPandas."""

from collections.abc import Iterable
from typing import Any

from fastroute.base.extras import optional
from fastroute.store.csv_export import Block, whole
from fastroute.store.geojson import Shapes, crs_of


def data_frame(table: Iterable[Block], shapes: Shapes | None = None) -> Any:
    """Return the blocks of a table as a DataFrame, or with `shapes` as a GeoDataFrame of lines."""
    columns = whole(table)
    if shapes is None:
        return optional("pandas", "pandas").DataFrame(columns, copy=False)
    geopandas, shapely = optional("geopandas", "geopandas"), optional("shapely", "geopandas")
    lines = [None if line is None else shapely.LineString(line) for line in shapes.lines(columns)]
    return geopandas.GeoDataFrame(columns, geometry=lines, crs=crs_of(shapes.network) or None)

"""A run beside its base, as tables, files and figures."""

from typing import Any

import numpy as np

from fastroute.analysis.comparison import Comparison
from fastroute.analysis.tables import with_last
from fastroute.base.errors import count
from fastroute.report import comparison_page, markup, plots
from fastroute.report.exports import is_layer
from fastroute.report.frames import data_frame
from fastroute.store.atomic import File
from fastroute.store.csv_export import text_file
from fastroute.store.geojson import Shapes, write_geojson
from fastroute.store.tables import require_format, write_table
from fastroute.store.targets import check_targets


class ComparisonViews:
    """A run beside its base, which `Views.compare` returns.

    Every change is the run's figure less the base's. See docs/outputs.md#comparing-two-runs.

    Examples
    --------
    >>> game = fr.read("data/bridges", steady=True, wardrop=True)
    >>> closed = game.replace(changes=[{"link": "old_bridge", "closed": True}])
    >>> comparison = fr.views(fr.solve(closed, gap=1e-9)).compare(fr.solve(game, gap=1e-9))
    >>> totals = comparison.totals()
    >>> totals["changed_links"], round(totals["change"])
    (['old_bridge'], 6909)
    """

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison

    def totals(self) -> dict[str, Any]:
        """Return the figures of both runs, and who gains and who loses.

        Returns
        -------
        dict
            The run's `status`, `relative_gap` and totals, and the base's with `base_` in front. The
            `change` in total cost. `gaining_vehicles`, `gain`, `losing_vehicles` and `loss`, of the
            trips whose cost moves by more than noise and 0.1%. `classes`, `changed_links` and
            `largest_changes`. `warnings` has a `Note` for each reason why the figures may mislead.
            `user_benefit` by the rule of a half, `revenue_change` and their sum, `net_benefit`, are
            costs, and come with `_hours` and `_money` too. A change within `resolution` is noise.
        """
        return self._comparison.facts()

    def links(self) -> Any:
        """Return each link's vehicles in both runs. A link that one run lacks has none there.

        Returns
        -------
        pandas.DataFrame
            The columns are `link`, `from`, `to`, `base_vehicles`, `vehicles` and `change`.
        """
        return data_frame([self._comparison.links])

    def pairs(self) -> Any:
        """Return the vehicles that arrive, and their mean cost, for each origin and destination.

        Returns
        -------
        pandas.DataFrame
            The columns are `origin`, `destination`, `base_vehicles`, `vehicles`, `base_cost`,
            `cost`, and the `change` in cost.
        """
        return data_frame([self._comparison.pairs])

    def export(
        self, *, links: File | None = None, pairs: File | None = None, geojson: File | None = None
    ) -> None:
        """Write the tables in the formats that their names say, without pandas.

        Parameters
        ----------
        links, pairs : path, optional
            Where to write the table of the method with that name.
        geojson : path, optional
            Where to write the links as a map layer, with what was `changed` on each.
        """
        comparison, run = self._comparison, self._comparison.run
        self._check(*(path for path in (links, pairs, geojson) if path is not None))
        shapes = Shapes(comparison_page.ChangeMap(comparison).network, in_order=True)
        if links is not None:
            require_format(links, has_lines=True)
        if pairs is not None:
            require_format(pairs, of_pairs=True)
        if geojson is not None:
            edits = [comparison.edits.get(link, "") for link in range(comparison.rows.shape[1])]
            layer = [with_last(comparison.links, {"changed": np.array(edits, object)})]
            if is_layer(geojson):
                write_geojson(geojson, shapes.collection(layer))
            else:
                write_table(geojson, layer, shapes)
        if links is not None:
            write_table(links, [comparison.links], shapes)
        if pairs is not None:
            write_table(pairs, [comparison.pairs], zones=run.places[run.zones])

    def report(self, path: File, *, title: str = "Comparison") -> None:
        """Write the page with the map of the changes, as one HTML file that works offline.

        Parameters
        ----------
        path : path
            Where to write it.
        title : str, default "Comparison"
            The page's heading.
        """
        self._check(path)
        with text_file(path) as file:
            file.write(comparison_page.page(comparison_page.ChangeMap(self._comparison), title))

    def plot_map(self, *, ax: Any = None) -> Any:
        """Draw the vehicles that each link gains or loses, with the changed links marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plots.plot_changes(comparison_page.ChangeMap(self._comparison), ax)

    def _check(self, *paths: File) -> None:
        check_targets([self._comparison.base.game, self._comparison.run.game], paths)

    def __repr__(self) -> str:
        before, after = (side.usage.total_cost for side in self._comparison.sides)
        warned = len(self._comparison.warnings)
        warnings = f", {count(warned, 'warning')}" if warned else ""
        return f"<Comparison: total cost {before:,.8g} to {after:,.8g}{warnings}>"

    def _repr_html_(self) -> str:
        warnings = markup.warnings(self._comparison.warnings)
        return warnings + comparison_page.totals_table(self._comparison)

"""A run beside road counts, as tables and files."""

from typing import Any

from fastroute.analysis.validation import Validation, fit_cells
from fastroute.base.errors import count
from fastroute.report import validation_page
from fastroute.report.frames import data_frame
from fastroute.store.atomic import File
from fastroute.store.csv_export import text_file
from fastroute.store.geojson import Shapes
from fastroute.store.tables import write_table
from fastroute.store.targets import check_targets


class ValidationViews:
    """A run beside road counts, which `Views.validate` returns.

    Every difference is the modelled figure less the counted one. See docs/counts.md.

    Examples
    --------
    >>> result = fr.solve(fr.read("data/bridges", steady=True, wardrop=True))
    >>> fit = fr.views(result).validate("data/bridges/counts.csv", hours=1).totals()
    >>> fit["counts"], round(fit["rmse"], 2), round(fit["geh_under_5"], 2)
    (6, 0.16, 0.33)
    """

    def __init__(self, validation: Validation) -> None:
        self._validation = validation

    def totals(self) -> dict[str, Any]:
        """Return the fit to the counts, in all and in parts.

        Returns
        -------
        dict
            The number of `counts`, `rmse` over the mean count, the share with `geh_under_5`,
            `r_squared`, the `ratio` of modelled to counted vehicles, and the `slope` of the one on
            the other. They leave out screenlines. `bands` and `classes` have
            the same for each band of volume and each class. `groups` and `worst` have the rows of
            the groups, and of the ten highest GEH. `hours` is the period, or None if it is unknown.
            `warnings` has a `Note` for each reason for doubt.
        """
        return self._validation.facts()

    def counts(self) -> Any:
        """Return each count beside the vehicles that the model has there.

        Returns
        -------
        pandas.DataFrame
            A row a count: `link`, `from`, `to`, `count`, `modelled`, `difference`, and the `geh`
            of the hourly flows. Any names, groups, classes and spans follow.
        """
        return data_frame([self._validation.table])

    def export(self, *, counts: File) -> None:
        """Write the table of the counts in the format that the name says, without pandas.

        Parameters
        ----------
        counts : path
            Where to write it.
        """
        self._check(counts)
        write_table(counts, [self._validation.table], Shapes(self._validation.run.network))

    def report(self, path: File, *, title: str = "Validation") -> None:
        """Write the page with the map and the scatter plot, as one HTML file that works offline.

        Parameters
        ----------
        path : path
            Where to write it.
        title : str, default "Validation"
            The page's heading.
        """
        self._check(path)
        with text_file(path) as file:
            file.write(validation_page.page(self._validation, title))

    def _check(self, path: File) -> None:
        check_targets([self._validation.run.game], [path], self._validation.counts.source)

    def __repr__(self) -> str:
        size, rmse, good, *_ = fit_cells(self._validation.fit())
        warned = len(self._validation.warnings)
        warnings = f", {count(warned, 'warning')}" if warned else ""
        return f"<Validation: {size} counted, RMSE {rmse}, GEH under 5 at {good}{warnings}>"

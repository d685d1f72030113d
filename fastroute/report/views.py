"""A result or a simulation as tables, a graph, files and figures."""

import logging
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np

from fastroute.analysis import tables
from fastroute.analysis.comparison import Comparison
from fastroute.analysis.run import Run
from fastroute.analysis.select_link import user_flow_rows, user_rows
from fastroute.analysis.skims import skims as make_skims
from fastroute.analysis.validation import Validation, fit_cells
from fastroute.base.errors import InputError, count
from fastroute.base.extras import optional
from fastroute.readers.counts import CountKeywords, read_counts
from fastroute.report import comparison_page, markup, plots, validation_page
from fastroute.report.findings import Findings
from fastroute.report.page import page, totals_table
from fastroute.result import Result
from fastroute.sensitivity.gradient import Sensitivity
from fastroute.simulation.record import Simulation
from fastroute.store.atomic import File
from fastroute.store.csv_export import Block, records, text_file, write_csv
from fastroute.store.geojson import Paths, collection, is_geojson, write_geojson
from fastroute.store.omx_export import is_omx, write_omx
from fastroute.store.targets import check_targets

_log = logging.getLogger("fastroute")


class Views:
    """Tables are pandas DataFrames. Plots draw on `ax` or a new figure, and return the axes."""

    def __init__(self, result: Result | Simulation) -> None:
        self._run = Run(result)

    def totals(self) -> dict[str, Any]:
        """Vehicles, time, delay, distance, revenue and cost, and under `classes` each class's."""
        return self._findings.totals.figures | {"classes": self._findings.totals.classes}

    def volumes(self) -> Any:
        """Each link's vehicles, load over capacity, time and delay."""
        return _frame(tables.volume_rows(self._run))

    def flows(self) -> Any:
        """Each population's vehicles on each link in each step, where there are any."""
        return _frame(tables.flow_rows(self._run))

    def links(self) -> Any:
        """Each link's load, cost and price, in the steps in which it has a load or a price."""
        return _frame(tables.link_rows(self._run))

    def turns(self) -> Any:
        """The vehicles on each turn that is taken or has a rule."""
        return _frame(tables.turn_rows(self._run))

    def routes(self, *, vehicle_class: str | None = None) -> Any:
        """Routes that add up to the flows of all classes or of one, the likeliest first."""
        return _frame(tables.route_rows(self._run, vehicle_class))

    def skims(self, *, by_slice: bool = False) -> Any:
        """Vehicles, and a trip's cost, time and distance, between every two zones."""
        return _frame(make_skims(self._run, by_slice=by_slice).rows())

    def matrices(self, *, by_slice: bool = False) -> dict[str, Any]:
        """The skims as square arrays with origins as rows, and their ids under `zones`."""
        skims = make_skims(self._run, by_slice=by_slice)
        return {"zones": skims.zones} | skims.matrices

    def select_link(self, link: Any) -> Any:
        """The populations that use the link with this id, or any in a list of them."""
        return _frame(user_rows(self._run, link))

    def select_link_flows(self, link: Any) -> Any:
        """The vehicles of those users on every link."""
        return _frame(user_flow_rows(self._run, link))

    def sensitivity(self) -> Any:
        """What a unit of capacity is worth on each link, its external cost, and the gradients."""
        return _frame(_sensitivity_rows(self._run))

    def compare(self, base: Result | Simulation) -> "ComparisonViews":
        """What has changed since `base`."""
        return ComparisonViews(Comparison(Run(base), self._run))

    def validate(self, counts: Any, **reading: Unpack[CountKeywords]) -> "ValidationViews":
        """The run against counts, from a path or a table."""
        return ValidationViews(self._validation(counts, reading))

    def graph(self) -> Any:
        """A networkx MultiDiGraph, keyed by link id, with each link's totals and peaks."""
        import networkx as nx

        network = self._run.network
        graph = nx.MultiDiGraph(**({"crs": network.crs} if network.crs else {}))
        for row, node in enumerate(network.nodes.tolist()):
            graph.add_node(node, zone=bool(network.is_zone[row]))
            if network.coordinates is not None and np.isfinite(network.coordinates[row]).all():
                graph.nodes[node].update(zip("xy", network.coordinates[row].tolist(), strict=True))
        graph.add_edges_from(
            (link.pop("from"), link.pop("to"), link["link"], link)
            for link in records(tables.link_properties(self._run))
        )
        return graph

    def geojson(self) -> dict[str, Any]:
        """A FeatureCollection with each link's totals and peaks."""
        content = self._collection()
        return content | {"features": list(content["features"])}

    def export(
        self,
        *,
        flows: File | None = None,
        links: File | None = None,
        routes: File | None = None,
        skims: File | None = None,
        geojson: File | None = None,
        select_link: Mapping[Any, File] | None = None,
        volumes: File | None = None,
        turns: File | None = None,
        slice_skims: File | None = None,
        sensitivity: File | None = None,
        select_link_flows: Mapping[Any, File] | None = None,
        vehicle_class: str | None = None,
    ) -> None:
        """Write views to these files, without pandas. `vehicle_class` narrows the routes to one.

        Tables are CSV, but skims may end in .omx, and routes in .geojson. `select_link` and
        `select_link_flows` map a link's id, or a tuple of ids, to a file.
        """
        if vehicle_class is not None and routes is None:
            raise InputError("a class can be chosen only for the routes")
        run, drawn = self._run, routes if routes is not None and is_geojson(routes) else None
        makers: list[tuple[File | None, Callable[[Run], Iterable[Block]]]] = [
            (flows, tables.flow_rows),
            (links, tables.link_rows),
            (None if drawn else routes, partial(tables.route_rows, vehicle_class=vehicle_class)),
            (volumes, tables.volume_rows),
            (turns, tables.turn_rows),
            (sensitivity, _sensitivity_rows),
        ]
        for chosen, rows in ((select_link, user_rows), (select_link_flows, user_flow_rows)):
            makers += [(path, partial(rows, links=link)) for link, path in (chosen or {}).items()]
        paths = [skims, slice_skims, geojson, drawn, *(path for path, _ in makers)]
        check_targets([run.game], [path for path in paths if path is not None])
        # Whatever can refuse the request does so before the first file is written.
        csv = [(path, make(run)) for path, make in makers if path is not None]
        maps = [] if geojson is None else [(geojson, self._collection())]
        if drawn:
            parts = tables.route_blocks(run, vehicle_class)
            maps.append((drawn, self._collection(Paths(r.start, r.link, own) for r, own in parts)))
        for path, by_slice in ((slice_skims, True), (skims, False)):
            if path is None:
                continue
            skim = make_skims(run, by_slice=by_slice)
            if is_omx(path):
                write_omx(path, skim.matrices, skim.zones)
            else:
                write_csv(path, skim.rows())
        for path, features in maps:
            write_geojson(path, features)
        for path, table in csv:
            write_csv(path, table)

    def report(
        self,
        path: File,
        *,
        title: str = "Routing report",
        counts: Any = None,
        **reading: Unpack[CountKeywords],
    ) -> None:
        """Write the report as one HTML file that works offline, with the fit to any `counts`."""
        if counts is None and reading:
            raise InputError(f"{next(iter(reading))} says how to read counts, and none were given")
        found = None if counts is None else self._validation(counts, reading)
        check_targets([self._run.game], [path], found.counts.source if found else None)
        with text_file(path) as file:
            file.write(page(self._findings, title, found))

    def plot_map(
        self, step: int | None = None, *, shortest_paths: bool = False, ax: Any = None
    ) -> Any:
        """Vehicles as width and load over capacity as colour, in one step or at the peaks."""
        return plots.plot_map(self._findings, step, shortest_paths, ax)

    def plot_convergence(self, *, ax: Any = None) -> Any:
        """The relative gap and the limit violation against the iterations."""
        return plots.plot_chart(self._findings.convergence(), ax)

    def plot_delay(self, *, ax: Any = None) -> Any:
        """The delay incurred in each step, beside that under shortest paths."""
        return plots.plot_chart(self._findings.delay_by_step(), ax)

    def plot_queues(self, *, ax: Any = None) -> Any:
        """With queues, the vehicles that leave, arrive and wait in each slice."""
        if not self._run.queues:
            raise InputError("plot_queues needs a run with queues")
        return plots.plot_chart(self._findings.over_time(), ax)

    def plot_crowding(self, *, ax: Any = None) -> Any:
        """How much of the traffic meets each load over capacity, beside shortest paths."""
        return plots.plot_chart(self._findings.crowding(), ax)

    def plot_bottlenecks(self, *, ax: Any = None) -> Any:
        """The ten links that cause the most delay."""
        return plots.plot_ranking(self._findings, self._findings.usage.delay, "Delay by link", ax)

    def plot_prices(self, *, ax: Any = None) -> Any:
        """The ten links with the highest prices."""
        return plots.plot_ranking(self._findings, self._run.peak_price, "Highest prices", ax)

    @cached_property
    def _findings(self) -> Findings:
        return Findings(self._run)

    def _validation(self, counts: Any, reading: CountKeywords) -> Validation:
        found = Validation(self._run, read_counts(counts, self._run.game, **reading))
        for text in found.warnings:
            _log.warning("warning: %s", text)
        return found

    def _collection(self, paths: Iterable[Paths] | None = None) -> dict[str, Any]:
        """By default of the links."""
        each = np.arange(self._run.lowered.links + 1)
        paths = paths or [Paths(each, each[:-1], tables.link_properties(self._run))]
        content, warning = collection(self._run.network, paths)
        if warning:
            _log.info(warning)
        return content

    def __repr__(self) -> str:
        return f"<Views of {self._run.source!r}>"

    def _repr_html_(self) -> str:
        caveat = markup.warnings(filter(None, [self._run.caveat]))
        statement = markup.table(["", ""], self._run.statement.items())
        return caveat + statement + totals_table(self._findings)


class ComparisonViews:
    """A run beside its base. Every change is the run's figure less the base's."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison

    def totals(self) -> dict[str, Any]:
        """The figures of both, who gains and who loses, and `warnings`."""
        return self._comparison.facts()

    def links(self) -> Any:
        """Each link's vehicles in both."""
        return _frame([self._comparison.links])

    def pairs(self) -> Any:
        """Each pair's vehicles and mean cost in both."""
        return _frame([self._comparison.pairs])

    def export(self, *, links: File | None = None, pairs: File | None = None) -> None:
        """Write the tables as CSV, without pandas."""
        self._check(*(path for path in (links, pairs) if path is not None))
        if links is not None:
            write_csv(links, [self._comparison.links])
        if pairs is not None:
            write_csv(pairs, [self._comparison.pairs])

    def report(self, path: File, *, title: str = "Comparison") -> None:
        """Write the page with the difference map, as one HTML file that works offline."""
        self._check(path)
        with text_file(path) as file:
            file.write(comparison_page.page(comparison_page.ChangeMap(self._comparison), title))

    def plot_map(self, *, ax: Any = None) -> Any:
        """The vehicles that each link gains or loses, with the changed links marked."""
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


class ValidationViews:
    """A run beside counts. Every difference is the modelled figure less the counted one."""

    def __init__(self, validation: Validation) -> None:
        self._validation = validation

    def totals(self) -> dict[str, Any]:
        """The fit in all, by band, group and class, the worst counts, and `warnings`."""
        return self._validation.facts()

    def counts(self) -> Any:
        """Each count, with the modelled vehicles and its GEH."""
        return _frame([self._validation.table])

    def export(self, *, counts: File) -> None:
        """Write that table as CSV, without pandas."""
        self._check(counts)
        write_csv(counts, [self._validation.table])

    def report(self, path: File, *, title: str = "Validation") -> None:
        """Write the page with the map and the scatter plot, as one HTML file that works offline."""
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


def views(result: Result | Simulation) -> Views:
    """The tables, graph, files and figures of a result or a simulation."""
    return Views(result)


def _sensitivity_rows(run: Run) -> list[Block]:
    found = Sensitivity(run.source)
    if found.caveat:
        _log.warning("warning: %s", found.caveat)
    return tables.sensitivity_rows(run, found)


def _frame(table: Iterable[Block]) -> Any:
    pandas, blocks = optional("pandas", "pandas"), list(table)
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return pandas.DataFrame(columns, copy=False)

"""A result or a simulation as tables, a graph, files and figures."""

import copy
import logging
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np

from fastroute.analysis import tables
from fastroute.analysis.comparison import Comparison
from fastroute.analysis.gains import gains_of
from fastroute.analysis.run import Run
from fastroute.analysis.select_link import user_flow_rows, user_rows
from fastroute.analysis.skims import skims as make_skims
from fastroute.analysis.spillback import vehicle_rows
from fastroute.analysis.validation import Validation
from fastroute.base.errors import InputError
from fastroute.readers.counts import CountKeywords, read_counts
from fastroute.report import markup, plots
from fastroute.report.comparison_views import ComparisonViews
from fastroute.report.exports import Export, write_exports
from fastroute.report.findings import Findings
from fastroute.report.frames import data_frame
from fastroute.report.page import page, totals_table
from fastroute.report.validation_views import ValidationViews
from fastroute.result import Result
from fastroute.sensitivity.gradient import Sensitivity
from fastroute.simulation.record import Simulation
from fastroute.store.atomic import File
from fastroute.store.csv_export import Block, records, text_file
from fastroute.store.geojson import Shapes
from fastroute.store.targets import check_targets

_log = logging.getLogger("fastroute")


class Views:
    """A result or a simulation as tables, files and figures, which `fr.views` returns.

    Tables need pandas and plots need Matplotlib; files and pages need neither. Tables name nodes
    and links by id, and number populations from 1 and steps from 0. Times and costs are in the unit
    of `free_time`. With classes or queues there are more columns; docs/outputs.md explains all.

    Examples
    --------
    >>> view = fr.views(fr.solve(fr.read("data/bridges", steady=True, wardrop=True)))
    >>> view.volumes().nlargest(2, "delay")[["link", "vehicles", "delay"]].round()
             link  vehicles   delay
    2  south_lane     950.0  1064.0
    4  old_bridge     900.0   432.0
    >>> view.export(volumes="volumes.csv", skims="skims.omx")
    >>> view.report("report.html", title="Morning peak")
    """

    def __init__(self, result: Result | Simulation) -> None:
        self._run = Run(result)

    def totals(self) -> dict[str, Any]:
        """Return the run's vehicles, time, delay, distance, revenue and cost.

        Returns
        -------
        dict
            The figures of docs/outputs.md#totals, such as `vehicles`, `total_cost` and `delay`, in
            the input's units. `classes` lists those of each class. A simulation with spillback
            adds the figures of docs/spillback.md, whose `mean_trip_time` takes the other's place.
        """
        totals = self._findings.totals
        return totals.figures | {"classes": totals.classes} | totals.spillback

    def gains(self) -> dict[str, Any]:
        """Return the price of anarchy, and what each operator gains by routing as one.

        Each takes a solve of the same game with other players, unless the run's file has them.
        A figure whose solve fails is NaN. See docs/decisions.md#what-routing-as-one-gains.

        Returns
        -------
        dict
            `price_of_anarchy` is `equilibrium_cost` over `optimum_cost`. One of the two is this
            run's; an optimum is set beside single drivers. `operators` has a dict for each of the
            five largest: its `class`, its `cost` and the `others_cost`, and `cost_alone` and
            `others_cost_alone` if each of its vehicles routed alone.

        Raises
        ------
        InputError
            If the run is a simulation, or is not solved.

        Examples
        --------
        >>> roads = fr.Network([1, 1], [2, 2], free_time=[10, 15], capacity=[600, 1e6])
        >>> peak = fr.Game(roads, fr.Demand(1, 2, 1200), queues=True, slice_length=5, period=30)
        >>> round(fr.views(fr.solve(peak)).gains()["price_of_anarchy"], 2)
        1.17
        """
        if self._run.result is None:
            raise InputError("gains are those of an equilibrium, and not of a simulation")
        return copy.deepcopy(gains_of(self._run.result))

    def network(self, *, geometry: bool = False) -> Any:
        """Return the links as they were solved, after the changes that have no span.

        Parameters
        ----------
        geometry : bool, default False
            Give a GeoDataFrame, in the network's own coordinates. That needs GeoPandas.

        Returns
        -------
        pandas.DataFrame
            A row a link, with the columns of a table of links, and `closed` if any is.
        """
        return data_frame(tables.network_rows(self._run), self._shapes(geometry))

    def volumes(self, *, geometry: bool = False) -> Any:
        """Return each link's traffic over all steps.

        Parameters
        ----------
        geometry : bool, default False
            Give a GeoDataFrame, in the network's own coordinates. That needs GeoPandas.

        Returns
        -------
        pandas.DataFrame
            A row a link: `link`, `from`, `to`, `vehicles`, `load_over_capacity` in its busiest
            step, the mean `time`, and the `delay` of all its vehicles together. The last columns
            are its `capacity`, `length` and `lanes`.
        """
        return data_frame(tables.volume_rows(self._run), self._shapes(geometry))

    def flows(self) -> Any:
        """Return each population's vehicles on each link in each step, where there are any.

        Returns
        -------
        pandas.DataFrame
            The columns are `population`, `origin`, `destination`, `step`, `link` and `vehicles`.
        """
        return data_frame(tables.flow_rows(self._run))

    def links(self) -> Any:
        """Return each link's traffic in the steps in which it has a load or a price.

        Returns
        -------
        pandas.DataFrame
            The columns are `link`, `from`, `to`, `step`, `vehicles`, the `cost` to each of them,
            and the `price` of the limit for a car equivalent. A solve with queues ends with the
            `external_cost` of a car equivalent to all other vehicles.
        """
        return data_frame(tables.link_rows(self._run))

    def turns(self) -> Any:
        """Return the vehicles on each turn that is taken or has a rule.

        Returns
        -------
        pandas.DataFrame
            The columns are `from_link`, `to_link`, `node`, `vehicles` over all steps, and
            `penalty`, which is infinite for a ban.
        """
        return data_frame(tables.turn_rows(self._run))

    def routes(self, *, vehicle_class: str | None = None) -> Any:
        """Return routes that add up to the flows, each population's likeliest first.

        Parameters
        ----------
        vehicle_class : str, optional
            The one class whose routes to list. By default, all.

        Returns
        -------
        pandas.DataFrame
            A row a route: `population`, `origin`, `destination`, `departure_step`, `probability`,
            `vehicles`, the `cost` to each of them, its `links`, and the `steps` that enter them.
        """
        return data_frame(tables.route_rows(self._run, vehicle_class))

    def vehicles(self) -> Any:
        """Return the vehicles that a simulation with spillback drove, in order of departure.

        Returns
        -------
        pandas.DataFrame
            `population`, `origin`, `destination`, `departure`, `trip_time`, `trip_time_with_room`,
            and `caught`: 1 if it lost time in a queue whose bottleneck it does not pass.
        """
        return data_frame(vehicle_rows(self._run))

    def skims(self, *, by_slice: bool = False) -> Any:
        """Return the demand and a trip's cost, time and distance between every two zones.

        Parameters
        ----------
        by_slice : bool, default False
            Give them for each slice in which anyone leaves, with the column `departure_step`.

        Returns
        -------
        pandas.DataFrame
            A row for each pair that has a route: `origin`, `destination`, `vehicles`, `cost`,
            `free_cost` on empty roads, `time` and `distance`. See docs/outputs.md#skims.
        """
        return self._of_pairs(make_skims(self._run, by_slice=by_slice).rows())

    def matrices(self, *, by_slice: bool = False) -> dict[str, Any]:
        """Return the skims as square arrays, with origins as rows.

        Parameters
        ----------
        by_slice : bool, default False
            Give them for each slice in which anyone leaves, with names such as `cost_3`.

        Returns
        -------
        dict of ndarray
            An array for each column of `skims`, named as in an OMX file, with NaN where there is
            no route. `zones` has the ids of the rows.
        """
        skims = make_skims(self._run, by_slice=by_slice)
        return {"zones": skims.zones} | skims.matrices

    def select_link(self, link: Any) -> Any:
        """Return the populations that use a link, the largest user first.

        Parameters
        ----------
        link : id or list of ids
            One link, or several such as a screenline. A vehicle that passes several counts once. In
            place of an id, "3 to 4" names a link by its nodes.

        Returns
        -------
        pandas.DataFrame
            The columns are `population`, `origin`, `destination`, its `vehicles` that pass, and
            their `share` of the population.
        """
        return self._of_pairs(user_rows(self._run, link))

    def select_link_flows(self, link: Any) -> Any:
        """Return where the vehicles that use a link come from and go.

        Parameters
        ----------
        link : id or list of ids
            One link, or several such as a screenline.

        Returns
        -------
        pandas.DataFrame
            A row for each link of the network: `link`, `from`, `to`, those `vehicles` on it, and
            their `share` of all its vehicles.
        """
        return data_frame(user_flow_rows(self._run, link))

    def sensitivity(self) -> Any:
        """Return what a unit of capacity is worth on each link, with everyone re-routing.

        It needs a result that `fr.gradient` takes, and logs a warning if the gap is above 1e-10.

        Returns
        -------
        pandas.DataFrame
            A row a link: `link`, `from`, `to`, `vehicles`, `capacity_value`,
            `marginal_external_cost`, `gradient_toll`, `gradient_capacity` and
            `gradient_free_time`. See docs/decisions.md#what-capacity-is-worth.
        """
        return data_frame(_sensitivity_rows(self._run))

    def compare(
        self, base: Result | Simulation, *, value_of_time: float | None = None
    ) -> ComparisonViews:
        """Set this run beside a base.

        Parameters
        ----------
        base : Result or Simulation
            The run before the change. Links are matched by id, or by their ends if ids have moved.
        value_of_time : float, optional
            The money that an hour is worth, to give the benefits in money too.

        Returns
        -------
        ComparisonViews
            What has changed since `base`.

        Raises
        ------
        InputError
            If the two have no link in common.
        """
        return ComparisonViews(Comparison(Run(base), self._run, value_of_time))

    def validate(self, counts: Any, **reading: Unpack[CountKeywords]) -> ValidationViews:
        """Set this run beside road counts, and log any reason to doubt the fit.

        Parameters
        ----------
        counts : path or table
            It has `count`, and `link` or `from` and `to`. See docs/counts.md#the-table-of-counts.
        **reading
            How to read the counts, by the keywords below.

        Returns
        -------
        ValidationViews
            The fit to the counts.

        Other Parameters
        ----------------
        hours : float, optional
            The length of the period, for GEH. By default it is the game's, or else 1.
        both_ways : bool, default False
            Each count is of both directions.
        skip_zeros : bool, default False
            A count of 0 means that the link was not counted.
        column, encoding, decimal : optional
            As in `fr.read`.
        """
        return ValidationViews(self._validation(counts, reading))

    def graph(self) -> Any:
        """Return the network with each link's totals and peaks, as a graph.

        Returns
        -------
        networkx.MultiDiGraph
            Its edge keys are the link ids. Nodes have `zone`, and `x` and `y` where known. For the
            edges' attributes, see docs/outputs.md#geojson-and-networkx.
        """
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
        """Return the network with each link's totals and peaks, as a map layer.

        Returns
        -------
        dict
            A GeoJSON FeatureCollection, with a line for each link.

        Raises
        ------
        InputError
            If the network has no coordinates.
        """
        content = Shapes(self._run.network).collection([tables.link_properties(self._run)])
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
        vehicles: File | None = None,
        sumo: File | None = None,
        seed: int | None = None,
    ) -> None:
        """Write tables and map layers to files, without pandas.

        A table is written in the format that its name says: .xlsx, .parquet, .gpkg, .geojson for
        links and routes, or .omx for pairs. With an unknown ending it is CSV. A CSV or GeoJSON name
        that ends in .gz is gzipped. Each file appears whole or not at all.

        Parameters
        ----------
        flows, links, volumes, turns, sensitivity, vehicles : path, optional
            Where to write the table of the method with that name.
        routes : path, optional
            Where to write the routes: as lines if the name ends in .geojson.
        skims, slice_skims : path, optional
            Where to write the skims, in all or by slice: as matrices if the name ends in .omx.
        geojson : path, optional
            Where to write the map layer of the links.
        select_link, select_link_flows : dict, optional
            It maps a link's id, or a tuple of ids, to the path for that table.
        vehicle_class : str, optional
            The one class whose `routes` to write. By default, all.
        sumo : path, optional
            A folder for the network and whole vehicles as SUMO's plain XML.
        seed : int, optional
            The seed of those vehicles. By default it is a simulation's own, or 0.

        Raises
        ------
        InputError
            If a path holds a run, is one that the game was read from, or is given twice, or if
            its ending names a format that cannot hold the table.

        Examples
        --------
        >>> view = fr.views(fr.solve(fr.read("data/bridges")))
        >>> view.export(routes="routes.csv", select_link={"old_bridge": "users.csv"})
        """
        if vehicle_class is not None and routes is None:
            raise InputError("a class can be chosen only for the routes")
        if seed is not None and sumo is None:
            raise InputError("a seed can be given only for the export to SUMO")
        run, lines = self._run, Shapes(self._run.network)
        wanted: list[tuple[File | None, Callable[[Run], Iterable[Block]], Shapes | None]] = [
            (flows, tables.flow_rows, lines),
            (links, tables.link_rows, lines),
            (routes, partial(tables.route_rows, vehicle_class=vehicle_class), lines),
            (volumes, tables.volume_rows, lines),
            (turns, tables.turn_rows, None),
            (sensitivity, _sensitivity_rows, lines),
            (vehicles, vehicle_rows, None),
        ]
        for link, path in (select_link_flows or {}).items():
            wanted.append((path, partial(user_flow_rows, links=link), lines))
        exports = [Export(path, make, shapes) for path, make, shapes in wanted if path is not None]
        for link, path in (select_link or {}).items():
            exports.append(Export(path, partial(user_rows, links=link), of_pairs=True))
        write_exports(run, exports, {False: skims, True: slice_skims}, geojson, sumo, seed)

    def report(
        self,
        path: File,
        *,
        title: str = "Routing report",
        counts: Any = None,
        **reading: Unpack[CountKeywords],
    ) -> None:
        """Write the report, as one HTML file that works offline.

        Parameters
        ----------
        path : path
            Where to write it.
        title : str, default "Routing report"
            The page's heading.
        counts : path or table, optional
            Road counts, to show the fit to them as well.
        **reading
            How to read the counts, as in `Views.validate`.
        """
        if counts is None and reading:
            raise InputError(f"{next(iter(reading))} says how to read counts, and none were given")
        fit = None if counts is None else self._validation(counts, reading)
        check_targets([self._run.game], [path], fit.counts.source if fit else None)
        with text_file(path) as file:
            file.write(page(self._findings, title, fit))

    def plot_map(
        self, step: int | None = None, *, shortest_paths: bool = False, ax: Any = None
    ) -> Any:
        """Draw the report's map, with vehicles as width and load over capacity as colour.

        Parameters
        ----------
        step : int, optional
            The step or slice to show, from 0. By default each link is at its peak.
        shortest_paths : bool, default False
            Show the same trips on the routes that are fastest on empty roads.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> ax = fr.views(fr.solve(fr.read("data/ring"))).plot_map(step=0)
        >>> ax.figure.savefig("map.png")
        """
        return plots.plot_map(self._findings, step, shortest_paths, ax)

    def plot_convergence(self, *, ax: Any = None) -> Any:
        """Plot the relative gap and the limit violation against the iterations.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plots.plot_chart(self._findings.convergence(), ax)

    def plot_delay(self, *, ax: Any = None) -> Any:
        """Plot the delay incurred in each step, beside that under shortest paths.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plots.plot_chart(self._findings.delay_by_step(), ax)

    def plot_queues(self, *, ax: Any = None) -> Any:
        """Plot the vehicles that leave, arrive and wait in each slice of a run with queues.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        if not self._run.queues:
            raise InputError("plot_queues needs a run with queues")
        return plots.plot_chart(self._findings.over_time(), ax)

    def plot_crowding(self, *, ax: Any = None) -> Any:
        """Plot how much of the traffic meets each load over capacity, beside shortest paths.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plots.plot_chart(self._findings.crowding(), ax)

    def plot_bottlenecks(self, *, ax: Any = None) -> Any:
        """Plot the ten links that cause the most delay.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plots.plot_ranking(self._findings, self._findings.usage.delay, "Delay by link", ax)

    def plot_prices(self, *, ax: Any = None) -> Any:
        """Plot the ten links with the highest prices.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plots.plot_ranking(self._findings, self._run.peak_price, "Highest prices", ax)

    @cached_property
    def _findings(self) -> Findings:
        return Findings(self._run)

    def _validation(self, counts: Any, reading: CountKeywords) -> Validation:
        fit = Validation(self._run, read_counts(counts, self._run.game, **reading))
        for text in fit.warnings:
            _log.warning("warning: %s", text)
        return fit

    def _shapes(self, wanted: bool) -> Shapes | None:
        return Shapes(self._run.network) if wanted else None

    def _of_pairs(self, table: Iterable[Block]) -> Any:
        """Return a DataFrame that a game can take as its demand, if it names zones too."""
        frame = data_frame(table)
        frame.attrs |= {} if self._run.zone_names is None else {"ids": "zones"}
        return frame

    def __repr__(self) -> str:
        return f"<Views of {self._run.source!r}>"

    def _repr_html_(self) -> str:
        caveat = markup.warnings(filter(None, [self._run.caveat]))
        statement = markup.table(["", ""], self._run.statement.items())
        return caveat + statement + totals_table(self._findings)


def views(result: Result | Simulation) -> Views:
    """Return the tables, files and figures of a result or a simulation.

    Parameters
    ----------
    result : Result or Simulation
        The run to show. It may have ended early, or be infeasible.

    Returns
    -------
    Views
        It computes each view when asked for it.

    Examples
    --------
    >>> totals = fr.views(fr.solve(fr.read("data/bridges", steady=True, wardrop=True))).totals()
    >>> round(totals["vehicles"], 1), round(totals["mean_trip_time"], 1)
    (2150.5, 11.4)
    """
    return Views(result)


def _sensitivity_rows(run: Run) -> list[Block]:
    sensitivity = Sensitivity(run.source)
    if sensitivity.caveat:
        _log.warning("warning: %s", sensitivity.caveat)
    return tables.sensitivity_rows(run, sensitivity)

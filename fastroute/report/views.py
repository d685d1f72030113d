"""A result as tables, a graph, files and figures."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fastroute.analysis import tables
from fastroute.analysis.skims import skims as make_skims
from fastroute.analysis.usage import link_summary
from fastroute.model.errors import InputError
from fastroute.model.extras import optional
from fastroute.report import plots
from fastroute.report.findings import Findings
from fastroute.report.page import page
from fastroute.report.targets import check_targets
from fastroute.result import Result
from fastroute.store.export import Block, File, text_file, write_csv
from fastroute.store.geojson import collection, records, write_geojson
from fastroute.store.omx import write_omx


class Views:
    """Tables are pandas DataFrames. Plots draw on `ax` or a new figure, and return the axes."""

    def __init__(self, result: Result) -> None:
        self._result = result

    def flows(self) -> Any:
        """Each population's vehicles on each link in each step, where there are any."""
        return _frame(tables.flow_rows(self._result))

    def links(self) -> Any:
        """Each link's load, cost and price, in the steps in which it has a load or a price."""
        return _frame(tables.link_rows(self._result))

    def routes(self) -> Any:
        """Routes that add up to the flows, each population's likeliest first."""
        return _frame(tables.route_rows(self._result))

    def skims(self) -> Any:
        """Vehicles and trip costs between every two zones."""
        return _frame(make_skims(self._result).rows())

    def select_link(self, link: Any) -> Any:
        """The populations that use the link with this id."""
        return _frame(tables.select_link_rows(self._result, link))

    def graph(self) -> Any:
        """A networkx MultiDiGraph, keyed by link id, with each link's totals and peaks."""
        import networkx as nx

        network = self._result.game.network
        graph = nx.MultiDiGraph(**({"crs": network.crs} if network.crs else {}))
        for row, node in enumerate(network.nodes.tolist()):
            graph.add_node(node, zone=bool(network.is_zone[row]))
            if network.coordinates is not None and np.isfinite(network.coordinates[row]).all():
                graph.nodes[node].update(zip("xy", network.coordinates[row].tolist(), strict=True))
        for link in records(link_summary(self._result)):
            graph.add_edge(link.pop("from"), link.pop("to"), key=link["link"], **link)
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
    ) -> None:
        """Write views to these files, without pandas. `select_link` maps link ids to files.

        Tables are CSV, but skims are OMX if the name ends in .omx.
        """
        result = self._result
        csv: list[tuple[File | None, Iterable[Block]]] = [
            (flows, tables.flow_rows(result)),
            (links, tables.link_rows(result)),
            (routes, tables.route_rows(result)),
        ]
        for link, file in (select_link or {}).items():
            csv.append((file, tables.select_link_rows(result, link)))
        paths = [skims, geojson, *(path for path, _ in csv)]
        check_targets(result.game, [path for path in paths if path is not None])
        # Whatever can refuse the request does so before the first file is written.
        features = {} if geojson is None else self._collection()
        if skims is not None:
            skim = make_skims(result)
            if os.fspath(skims).lower().endswith(".omx"):
                write_omx(os.fspath(skims), skim.matrices, skim.zones)
            else:
                write_csv(skims, skim.rows())
        if geojson is not None:
            write_geojson(geojson, features)
        for path, table in csv:
            if path is not None:
                write_csv(path, table)

    def report(self, path: File, *, title: str = "Routing report") -> None:
        """Write the report as one HTML file that works offline."""
        check_targets(self._result.game, [path])
        with text_file(path) as file:
            file.write(page(self._findings, title))

    def plot_map(
        self, step: int | None = None, *, shortest_paths: bool = False, ax: Any = None
    ) -> Any:
        """Load over capacity, and the priced links, in one step or at each link's peak."""
        return plots.plot_map(self._findings, step, shortest_paths, ax)

    def plot_convergence(self, *, ax: Any = None) -> Any:
        """The relative gap and the limit violation against the iterations."""
        return plots.plot_chart(self._findings.convergence(), ax)

    def plot_delay(self, *, ax: Any = None) -> Any:
        """The delay incurred in each step, beside that under shortest paths."""
        return plots.plot_chart(self._findings.delay_by_step(), ax)

    def plot_crowding(self, *, ax: Any = None) -> Any:
        """How much of the traffic meets each load over capacity, beside shortest paths."""
        return plots.plot_chart(self._findings.crowding(), ax)

    def plot_bottlenecks(self, *, ax: Any = None) -> Any:
        """The ten links that cause the most delay."""
        return plots.plot_ranking(self._findings, self._findings.usage.delay, "Delay by link", ax)

    def plot_prices(self, *, ax: Any = None) -> Any:
        """The ten links with the highest prices."""
        return plots.plot_ranking(self._findings, self._findings.peak_price, "Highest prices", ax)

    @cached_property
    def _findings(self) -> Findings:
        return Findings(self._result)

    def _collection(self) -> dict[str, Any]:
        return collection(self._result.game.network, link_summary(self._result))


def views(result: Result) -> Views:
    """The tables, graph, files and figures of a result."""
    if not isinstance(result, Result):
        raise InputError("views takes a Result, from fastroute.solve or fastroute.load")
    return Views(result)


def _frame(table: Iterable[Block]) -> Any:
    pandas, blocks = optional("pandas", "pandas"), list(table)
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return pandas.DataFrame(columns, copy=False)

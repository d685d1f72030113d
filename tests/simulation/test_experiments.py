import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread

import fastroute as fr
from fastroute.report.paper import FIGURES, headline
from fastroute.simulation import experiments
from tests.solver.latency.paper.reference import latency, table, twelve_nodes

pytestmark = pytest.mark.slow


def networkx_baseline(network, demand):
    """The cost of shortest paths under the tie rule of the reference figures."""
    roads, load = nx.DiGraph(), np.zeros((10, network.links.size))
    for link, ends in enumerate(zip(network.tail, network.head, strict=True)):
        roads.add_edge(*ends, link=link)
    for trip in zip(demand.origin, demand.destination, strict=True):
        for step, ends in enumerate(nx.utils.pairwise(nx.shortest_path(roads, *trip))):
            load[step, roads.edges[ends]["link"]] += 1
    return (load * latency(fr.Game(network, demand), load)[0]).sum()


def test_the_papers_graph_gives_the_reference_figures(public_data):
    network, demands, expected = twelve_nodes(public_data, "links.csv")
    linear = twelve_nodes(public_data, "links_linear.csv")[0]
    runs = experiments.experiments(network, iter(demands), 0, lambda done: None)
    found = headline(runs)
    assert found["median_peak"] == pytest.approx(0.67, abs=0.005)
    assert found["median_peak_shortest_paths"] == 1.25
    assert runs.peak.max() <= 1 + 1e-6
    assert found["error_exponent"] == pytest.approx(-0.5, abs=0.1)

    def cost(roads, saving):
        ours = [fr.shortest_paths(fr.Game(roads, demand)).total_cost for demand in demands]
        return (1 - saving.T) * ours, [networkx_baseline(roads, demand) for demand in demands]

    equilibrium, baseline = cost(network, runs.saving)
    assert equilibrium == pytest.approx(expected["total_cost"], rel=1e-5)
    assert np.median(1 - equilibrium / baseline) == pytest.approx(0.58, abs=0.005)
    closed_loop, baseline = cost(linear, runs.linear_saving)
    savings = 100 * (1 - closed_loop / baseline).mean(axis=1)
    assert savings == pytest.approx([1.08, 1.14, 1.21, 1.26, 1.28, 1.28], abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_our_graph_has_the_papers_size_and_is_strongly_connected(seed):
    graph = experiments.ring_road(seed)
    roads = nx.DiGraph(zip(graph.tail, graph.head, strict=True))
    assert (len(roads), roads.size(), nx.number_of_selfloops(roads)) == (12, 27, 0)
    assert nx.is_strongly_connected(roads)


def test_infeasible_draws_are_left_out(monkeypatch):
    monkeypatch.setattr(experiments, "SCENARIOS", 1)
    nodes = np.arange(8)
    ring = fr.Network(nodes, (nodes + 1) % 8, 1, 1)
    crowded, spread = fr.Demand(8 * [0], 8 * [1], 1), fr.Demand(nodes, (nodes + 1) % 8, 1)
    runs = experiments.experiments(ring, iter([crowded, spread]), 0, lambda done: None)
    assert runs.peak == pytest.approx(np.full((1, 8), 1 / 1.6))


def test_reproduce_writes_seeded_figures_and_their_numbers(fastroute, monkeypatch):
    monkeypatch.setattr(experiments, "SCENARIOS", 3)
    facts = fastroute("reproduce", "--out", "new/figures", "--json").json
    folder = Path("new/figures")
    assert facts == json.loads((folder / "summary.json").read_text())
    assert all(imread(folder / f"{name}.png").std() > 0.05 for name in FIGURES)
    peaks = table(folder / "peak_load.csv")
    assert peaks["link"].size == 27 and peaks["equilibrium_high"].max() <= 1 + 1e-6
    assert (np.diff(table(folder / "approximation_error.csv")["error_mean"]) < 0).all()

    rows = [f"{a:.0f},{b:.0f},7,7" for a, b in zip(peaks["from"], peaks["to"], strict=True)]
    Path("links.csv").write_text("\n".join(["from,to,free_time,capacity", *rows]))
    done = fastroute("reproduce", "--out", "again", "--links", "links.csv")
    assert done.code == 0 and f"saves {facts['median_saving']:.0%}" in done.out
    assert facts == json.loads(Path("again/summary.json").read_text())


def test_reproduce_refuses_what_cannot_work(fastroute):
    Path("links.csv").write_text("from,to,free_time,capacity\n1,2,1,1\n")
    for words, cause in [
        (("--out", "a", "--links", "links.csv"), "links.csv: fewer than 1 in 50"),
        (("--out", "links.csv"), "cannot make the folder"),
        (("--out", "a", "--seed", -1), "seed is -1"),
    ]:
        done = fastroute("reproduce", *words)
        assert done.code == 2 and cause in done.err

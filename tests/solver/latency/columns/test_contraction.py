"""Contraction against post-dominators that are found by deleting states."""

import networkx as nx
import numpy as np
import pytest

import fastroute as fr
from fastroute.native.threads import Team
from fastroute.result import assignment
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.starts import as_given, first_columns
from fastroute.solver.latency.traffic import Traffic


def movable(arcs):
    """The arcs between each branching and the first state that all its ways must pass."""
    graph, found = nx.MultiDiGraph([(tail, head) for tail, head, _ in arcs]), set()
    for state in (state for state in graph if graph.out_degree(state) > 1):
        later = nx.descendants(graph, state)
        passed = [s for s in later if s == "goal" or not reaches_without(graph, state, s)]
        first = max(passed, key=lambda s: len(nx.descendants(graph, s)))
        between = {state} | later - {first} - nx.descendants(graph, first)
        found |= {arc for tail, _, arc in arcs if tail in between}
    return found


def reaches_without(graph, source, state):
    return nx.has_path(nx.restricted_view(graph, [state], []), source, "goal")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "options", [{}, {"steady": True}, {"steady": True, "wardrop": True}], ids=str
)
def test_the_segments_are_the_arcs_between_a_branching_and_its_post_dominator(seed, options):
    game = fr.Game(*fr.generate_city(5, populations=25, load=3, seed=seed), **options)
    lowered, flows = game.lowered, assignment(fr.solve(game, max_iterations=3)).flows
    with first_columns(game, Team(1), as_given(lowered, flows)) as columns:
        columns.put_on(Traffic(lowered, Team(1)))
        columns.evaluate(bool, Effort())
    graph, expected = lowered.graph, set()
    for number, task in enumerate(columns.work.tasks):
        sets = columns.sets(number)
        for commodity, held in zip(
            task.commodities, np.split(sets.entries, sets.start[1:-1]), strict=True
        ):
            arcs = []
            for step, edge in held[["step", "edge"]].tolist():
                head = (step + graph.duration[edge], graph.head[edge])
                head = "goal" if head[1] == commodity["goal"] else head
                arcs.append(((step, graph.tail[edge]), head, step * graph.link.size + edge))
            expected |= {(commodity["number"], arc) for arc in movable(arcs)}

    whole, found = columns.contracted(), []
    for pas in whole.records:
        found += [(pas["key"] >> 32, arc) for arc in whole.arcs[pas["first_arc"] :][: pas["arcs"]]]
        segments = whole.segments[pas["first_segment"] :][: pas["segments"]]
        tail, head = (segments[end].astype(int) for end in ("tail", "head"))
        assert (tail < head).all() and (np.diff(tail) >= 0).all()
        fronts = [
            len({*head[tail <= node]} - {*range(node + 1), pas["nodes"]})
            for node in range(pas["nodes"])
        ]
        assert sum(fronts) <= pas["fill"]  # the room that the Laplacian's factor gets
    assert expected and sorted(found) == sorted(expected)

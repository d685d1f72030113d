"""Kernels check no index, so their arrays must have room for the worst case."""

import numpy as np

import fastroute as fr
from fastroute.solver.columns.walks.grow import _BRANCHES, empty_workspace


def test_a_response_may_have_more_branches_than_the_game_has_states():
    fewest, most = _BRANCHES
    links = 3 * fewest
    network = fr.Network([0] * links, [1] * links, np.linspace(1, 1.01, links), np.ones(links))
    game = fr.Game(network, fr.Demand([0], [1], [2.0 * links]), horizon=1)
    assert empty_workspace(game.lowered).found.size > most + 1
    assert fr.solve(game, max_iterations=1).flows.link.size == fewest + 2
    result = fr.solve(game)
    assert result.status == "solved" and result.flows.link.size == links

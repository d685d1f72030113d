"""Kernels check no index, so their arrays must have room for the worst case."""

import numpy as np

import fastroute as fr


def test_a_response_may_have_more_branches_than_the_game_has_states():
    links, states = 30, 4
    network = fr.Network([0] * links, [1] * links, np.linspace(1, 1.01, links), np.ones(links))
    game = fr.Game(network, fr.Demand([0], [1], [2.0 * links]), horizon=1)
    assert fr.solve(game, max_iterations=2).flows.link.size > 2 * states
    result = fr.solve(game)
    assert result.status == "solved" and result.flows.link.size == links

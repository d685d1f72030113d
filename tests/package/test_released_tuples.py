"""Users unpack these, so none may gain an item."""

import pickle

import fastroute as fr


def test_tuples_keep_the_items_of_the_release():
    game = fr.Game(fr.Network([1], [2], 3, 10, b=0), fr.Demand(1, 2, 2))
    result, loop = fr.solve(game, threads=1), fr.RecedingHorizon(game, 1, threads=1)
    drawn, step = fr.draw_vehicles(result), loop.step()
    for found, items in [
        (fr.verify(result), "relative_gap limit_violation total_cost conservation_error problems"),
        (result.flows, "start step link vehicles"),
        (fr.shortest_paths(game), "flows load total_cost"),
        (fr.policy(result, 0).routes[0], "probability nodes links steps"),
        (drawn.routes, "population origin departure end vehicles start step link"),
        (fr.matrices(game).constraints(0), "equality supply lower upper"),
        (loop.positions, "population node vehicles"),
        (step, "step cost arrived potential terminal_weight relative_gap iterations seconds"),
    ]:
        assert list(found._asdict()) == items.split() and len([*found]) == len(items.split())
    assert pickle.loads(pickle.dumps(fr.verify(result, gap=0.5))).tolerance == 0.5

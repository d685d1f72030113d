"""Gradients of random games beside finite differences of cold solves."""

import copy
from functools import partial

import numpy as np

import fastroute as fr
from fastroute.sensitivity.gradient import Sensitivity
from tests.judge import trial
from tests.judge.games import draw_features, draw_game

GAP, STEP = 1e-13, 1e-4


def solved(spec):
    try:
        result = fr.solve(trial.build(spec), gap=GAP, threads=1, max_iterations=200)
    except fr.InputError:
        return None
    is_tight = max(result.relative_gap, result.limit_violation) < 1e-11
    return result if is_tight and result.status != "infeasible" else None


def toll_weights(spec):
    usual = spec["options"].get("toll_weight", 0)
    return np.array(
        [own.get("toll_weight", usual) for own in spec.get("classes", {"": {}}).values()]
    )


def objective(spec, result, weights):
    view = fr.views(result)
    if weights is not None:
        table = view.links()
        link = [spec["network"]["link"].index(name) for name in table["link"]]
        by_arc = np.broadcast_to(weights, (max(result.game.horizon, 1), weights.shape[-1]))
        return by_arc[table["step"], link] @ table["vehicles"]
    totals = view.totals()
    paid = [own["toll_revenue"] for own in totals["classes"] or [totals]]
    return totals["total_cost"] - toll_weights(spec) @ paid


def with_link(spec, name, link, step):
    spec, network = copy.deepcopy(spec), spec["network"]
    spec["network"].setdefault(name, [0.0] * len(network["link"]))[link] += step
    for row in spec.get("changes", ()):
        if row["link"] == network["link"][link] and name in row:
            row[name] += step
    return spec


def with_own_demands(spec):
    """The same game, in which no classes share a table."""
    for own in spec.get("classes", {}).values():
        own.setdefault("demand", copy.deepcopy(spec["demand"]))
    return spec


def with_population(spec, population, factor):
    spec = copy.deepcopy(spec)
    for holder in spec.get("classes", {"": spec}).values():
        demand = holder["demand"]
        labels = demand.get("population", range(len(demand["vehicles"])))
        distinct = list(dict.fromkeys(labels))
        if population < len(distinct):
            is_own = np.array(labels) == distinct[population]
            demand["vehicles"] = (demand["vehicles"] * np.where(is_own, factor, 1.0)).tolist()
            return spec
        population -= len(distinct)
    raise AssertionError("no such population")


def comparisons(seed, always=(), never=()):
    """(what, the gradient, the difference, the error allowed), where both sides agree."""
    never = ("local", "tiny", "stranded", "steps", "clock", *never)
    spec = with_own_demands(draw_game(seed, draw_features(seed, always, never)))
    if not (result := solved(spec)):
        return
    rng, game, size = np.random.default_rng(seed), result.game, len(spec["network"]["link"])
    shape = [None, (size,), (game.horizon, size)][seed % 3]
    weights = shape and rng.normal(size=shape)
    found, here = fr.gradient(result, weights), objective(spec, result, weights)
    # What a real toll does, which each class weighs in its own way.
    tolled = toll_weights(spec) @ Sensitivity(result, weights).class_toll
    if len({*toll_weights(spec)}) == 1:
        np.testing.assert_allclose(
            tolled, toll_weights(spec)[0] * found.toll, atol=1e-9 * abs(here)
        )

    def compare(what, wanted, scale, moved):
        specs = [moved(sign * STEP * scale) for sign in (1, -1)]
        if not all(results := list(map(solved, specs))):
            return
        if any(other.game.horizon != game.horizon for other in results):
            return
        up, down = (objective(*side, weights) for side in zip(specs, results, strict=True))
        ahead, behind = (up - here) / (STEP * scale), (here - down) / (STEP * scale)
        allowed = 2e-3 * abs(ahead) + 1e-6 * (abs(here) + game.vehicles.sum()) / scale
        if abs(ahead - behind) <= allowed:
            yield what, wanted, (ahead + behind) / 2, allowed

    for link in rng.permutation(np.flatnonzero(result.load.any(axis=0)))[:3]:
        for name, wanted, scale in (
            ("toll", tolled, 1.0),
            ("capacity", found.capacity, game.network.capacity[link]),
            ("free_time", found.free_time, 1.0),
        ):
            yield from compare(name, wanted[link], scale, partial(with_link, spec, name, link))
    for population in rng.permutation(game.populations)[:2]:
        vehicles = game.vehicles[population]

        def grown(step, population=population, vehicles=vehicles):
            return with_population(spec, population, 1 + step / vehicles)

        yield from compare("demand", found.demand[population], vehicles, grown)

"""One seed's game, put to the package, with everything that it claims checked by the judge."""

import faulthandler
import tempfile
import traceback
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastroute as fr
from fastroute.result import assignment
from fastroute.solution.splits import supply_flows

from .audit import (
    MOST_MOVES,
    all_can_arrive,
    audit,
    cheapest_walks,
    on_arcs,
    playable,
    proves_infeasible,
    tightness,
)
from .games import draw_game, stream, trial_features
from .rules import ARRIVED, STRAYED, Rules
from .tables import false_tables

CONSERVED = 1e-8  # of a population
MOST_ITERATIONS = 3000  # a run that needs more counts as stalled
ROOMY_HORIZON = 40
CUBIC = fr.DelayFunction(lambda x: 1 + x + x**3, lambda x: 1 + 3 * x**2, lambda x: 6 * x)


class Outcome(NamedTuple):
    status: str  # the result's, or "refused" or "crashed"
    faults: list[str]
    iterations: int = 0


def build(spec):
    """The package's game for plain data."""
    parts = {name: spec[name] for name in ("turns", "changes") if name in spec}
    if "local_cost" in spec:
        parts["local_cost"] = fr.LocalCost(**spec["local_cost"])
    if "classes" in spec:
        parts["classes"] = {
            name: keys | ({"demand": fr.Demand(**keys["demand"])} if "demand" in keys else {})
            for name, keys in spec["classes"].items()
        }
    links = dict(spec["network"])
    if "delay" in links:
        links["delay"] = [CUBIC if name == "cubic" else name for name in links["delay"]]
    return fr.Game(fr.Network(**links), fr.Demand(**spec["demand"]), **parts, **spec["options"])


def run_trial(seed, always=(), never=(), gap=1e-6):
    features = trial_features(seed, always, never)
    spec = draw_game(seed, features)
    try:
        return hear(seed, features, spec, gap)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return Outcome(
            "crashed", [f"crash: {error!r} in {Path(frame.filename).name}:{frame.lineno}"]
        )


def watched_trial(patience, run, *task):
    """A trial in a process of its own, which says where it was if it crashes or hangs."""
    faulthandler.enable()
    faulthandler.dump_traceback_later(patience, exit=True)
    return run(*task)


def first_run(seed, features, spec, gap):
    """The game, the keywords of its solve, and the result."""
    game, settings = build(spec), {"gap": gap, "threads": 1, "max_iterations": MOST_ITERATIONS}
    settings["method"] = "iforb" if "iforb" in features else "default"
    if "textbook" in features:
        settings["textbook"] = fr.Textbook(alpha="auto")
    if "warm" in features:
        settings["warm_start"] = _earlier_run(seed, spec)
    return game, settings, fr.solve(game, **settings)


def hear(seed, features, spec, gap):
    """The outcome of a trial, unless it raises."""
    try:
        game, settings, result = first_run(seed, features, spec, gap)
    except fr.InputError as error:
        return Outcome("refused", [f"wrongly refused: {error}"] if _must_accept(spec) else [])
    rules, rng = Rules(spec, game.horizon), stream(seed, "trial")
    if not playable(rules):
        return Outcome(str(result.status), [f"no flow exists, yet the run is {result.status}"])
    shown = _stored(result) if "file" in features else result
    faults = list(judge(rules, shown, gap)) or list(judge_tables(rules, shown))
    if "resume" in features and result.iterations:
        early = fr.solve(game, **settings | {"max_iterations": rng.integers(result.iterations)})
        early = _stored(early) if "file" in features else early
        faults += (f"{fault} (stopped early)" for fault in judge(rules, early, gap))
        faults += _false_claims(rules, early, gap)
        later = fr.solve(game, **settings | {"warm_start": None, "resume": early, "threads": 2})
        # A stalled run returns its best round, and a resumed one knows only those since.
        both_stalled = result.status == later.status == "stalled"
        # Textbook mode certifies every 20th iterate, so a stop in between may find it solved.
        solved_sooner = "textbook" in features and early.status == "solved"
        if not (both_stalled or solved_sooner or _same(result, later)):
            faults.append(f"the resume differs: from iteration {early.iterations}, {later}")
    if not faults:
        faults += [*_false_claims(rules, result, gap), *_forgeries(rules, result, gap, rng)]
    status = "stalled" if result.status == "iteration_limit" else str(result.status)
    return Outcome(status, faults, result.iterations)


def judge(rules, result, gap):
    """What is false in a result, or in `verify`'s opinion of it."""
    true = audit(rules, dense_flows(rules, result), result.price, result.total_cost)
    faults = list(_misstated(rules, result, true, gap))
    yield from faults
    certificate = fr.verify(result)
    if not faults and not certificate.valid:
        yield f"verify rejects a true result: {certificate.problems}"


def judge_tables(rules, result):
    """What is false in the routes, skims and turns of a result whose flows are conserved."""
    view = fr.views(result)
    frames = view.routes(), view.skims(), view.turns()
    tables = ({name: frame[name].to_numpy() for name in frame} for frame in frames)
    return false_tables(rules, _dense(rules, result.flows), result.total_cost, *tables)


def dense_flows(rules, result):
    """Vehicles by population, or by player where the players of slices mind their own."""
    dense = _dense(rules, result.flows)
    if len(rules.players) > rules.populations and any(player.share for player in rules.players):
        held = assignment(result)
        by_player = _dense(
            rules, supply_flows(held.lowered, held.flows, np.arange(len(rules.players)))
        )
        sums = np.zeros_like(dense)
        np.add.at(sums, [player.population for player in rules.players], by_player)
        np.testing.assert_allclose(sums, dense, 1e-9, err_msg="the players are not the populations")
        return by_player
    return dense


def _dense(rules, flows):
    dense, rows = np.zeros((flows.start.size - 1, *rules.limit.shape)), flows.link < len(rules.link)
    at = flows.population[rows], flows.step[rows], flows.link[rows]  # the others are turns
    np.add.at(dense, at, flows.vehicles[rows])
    return dense


def _misstated(rules, result, true, gap):
    if not true.conservation_error <= CONSERVED:
        yield f"flow is not conserved: off by {true.conservation_error:.3g}, and {result.status}"
        return
    if not (result.price >= 0).all() or result.price[np.isinf(rules.limit)].any():
        yield "a price is negative or has no limit"
        return
    yield from _figures(result, true, "misstated")
    worst = max(true.relative_gap - true.noise, true.limit_violation - 1e-12)
    if result.status == "solved" and not worst <= gap:
        yield f"false solved: gap {true.relative_gap:.3g}, violation {true.limit_violation:.3g}"
    if result.status == "solved" and true.circles:
        yield "flow circles"
    if (true.excess > result.excess * (1 + 1e-6) + true.noise * true.scale).any():
        yield f"an excess is understated: {result.excess} for {true.excess}"
    if result.status == "infeasible":
        if rules.moves.size <= MOST_MOVES and (least := tightness(rules)) < 1 - 1e-6:
            yield f"false infeasible: {least:.6g} times the limits would do"
        elif not proves_infeasible(rules, result.price):
            yield "the prices prove no infeasibility"


def _figures(stated, true, what):
    margins = {"relative_gap": true.noise, "limit_violation": 1e-11}
    margins["total_cost"] = true.noise * true.scale
    for name, margin in margins.items():
        theirs, ours = getattr(stated, name), getattr(true, name)
        if not abs(theirs - ours) <= margin + 1e-7 * abs(ours):
            yield f"{what} {name}: {theirs:.12g} for {ours:.12g}"


def _false_claims(rules, result, gap):
    """`verify` must reject a status that the flows and prices do not bear out."""
    unsolved = max(result.relative_gap, result.limit_violation) > 1.01 * gap
    if unsolved and fr.verify(replace(result, status=fr.Status.SOLVED)).valid:
        yield "false valid: an unsolved run marked solved"
    if result.status == "solved" and result.price.any():
        forged = replace(result, status=fr.Status.INFEASIBLE)
        if fr.verify(forged).valid and not proves_infeasible(rules, result.price):
            yield "false valid: a solved run marked infeasible"


def _forgeries(rules, result, gap, rng):
    """`verify` must find of altered flows what the judge finds, with nothing repaired."""
    by_population = not rules.turns and len(rules.players) == rules.populations
    how = rng.choice(["swap", "scale", "drop", *["detour", "detour", "dust"] * by_population])
    if how == "swap":
        other = fr.solve(result.game, max_iterations=rng.integers(2), threads=1)
        forged = replace(result, _solved=assignment(other), flows=None)
        true = audit(rules, dense_flows(rules, forged), result.price, other.total_cost)
    elif how in ("scale", "drop"):
        held = assignment(result)
        vehicles, links = held.flows.vehicles.copy(), held.flows.link < len(rules.link)
        if not links.any():
            return
        chosen = np.argmax(vehicles * links * rng.random(vehicles.size))
        whole = held.flows.population == held.flows.population[chosen]
        vehicles[whole if how == "scale" else chosen] *= rng.choice([0, 0.5, 0.999, 1.001])
        held = replace(held, flows=held.flows._replace(vehicles=vehicles))
        forged = replace(result, _solved=held, flows=None)
        if rules.on_links:  # nobody may stay behind, and a pool's split would hide the loss
            found = fr.verify(replace(forged, total_cost=held.total_cost))
            if found.valid or not found.conservation_error > CONSERVED:
                yield f"false valid: after a {how}"
            return
        true = audit(rules, dense_flows(rules, forged), result.price, held.total_cost)
    else:
        flows, i = dense_flows(rules, result), rng.integers(rules.populations)
        part = rng.choice([0.01, 0.5, 1])
        flows[i] = (1 - part) * flows[i] + part * _random_walks(rules, i, rng)
        if how == "dust":
            flows[i].flat[rng.integers(flows[i].size)] += 1e-13 * rules.players[i].vehicles
        forged, true = _with_flows(result, flows), audit(rules, flows, result.price)
    claims = {"total_cost": true.total_cost, "limit_violation": true.limit_violation}
    found = fr.verify(replace(forged, **claims))
    if true.conservation_error > 100 * CONSERVED:
        if found.valid or not found.conservation_error > CONSERVED:
            yield f"false valid: after a {how}, flow is off by {true.conservation_error:.3g}"
    elif true.conservation_error < 1e-11 and how != "dust":
        if found.conservation_error <= CONSERVED:
            yield from _figures(found, true, "verify repairs or misjudges a forged")
        elif not rules.turns or how == "swap":  # else the turns may no longer fit the links
            yield f"verify calls conserved flows unconserved: after a {how}"
    if found.valid and result.status == "solved" and true.relative_gap > 2 * gap + true.noise:
        yield f"false valid: after a {how}, the gap is {true.relative_gap:.3g}"


def _random_walks(rules, player, rng):
    """A player's flows if each supply takes one walk, at random costs. Some may go astray."""
    cost = rng.uniform(0.1, 1, rules.moves.size) ** 3
    ends = [ARRIVED, STRAYED] if rng.random() < 0.3 else [ARRIVED]
    supplies = rules.supplies.take(rules.supplies["player"] == player)
    return on_arcs(rules, cheapest_walks(rules, cost, ends, supplies))


def _with_flows(result, dense):
    population, step, link = np.nonzero(dense)
    flows = result.flows._replace(
        start=np.searchsorted(population, np.arange(len(dense) + 1)),
        step=step.astype(np.uint16),
        link=link.astype(np.uint32),
        vehicles=dense[population, step, link],
    )
    return replace(result, flows=flows)


def _must_accept(spec):
    """The docs let a game be refused if a trip cannot arrive, unless none of its steps need to."""
    options = spec["options"]
    on_links = {"steady", "slice_length"} & options.keys()
    rules = Rules(spec, None if on_links else ROOMY_HORIZON)
    if options.get("epsilon") == 1 and "step_length" not in options and playable(rules):
        bare = {key: spec[key] for key in spec.keys() - {"local_cost"}}
        rules = Rules(bare | {"options": options | {"horizon": ROOMY_HORIZON}})
    return all_can_arrive(rules)


def _earlier_run(seed, spec):
    """A run on the same network with other demand, capacities and rules, or None."""
    rng = stream(seed, "warm")
    kept = {"steady", "slice_length", "step_length", "period"}
    options = {k: v for k, v in spec["options"].items() if k in kept or rng.random() < 0.7}
    options["demand_scale"] = rng.choice([0.5, 1, 1.5]).item()
    other = {k: v for k, v in spec.items() if k not in ("local_cost", "changes", "turns")}
    if rng.random() < 0.5 and options.get("horizon") == spec["options"].get("horizon"):
        other = spec
    capacity = np.multiply(spec["network"]["capacity"], rng.choice([0.5, 1, 2]))
    try:
        game = build(
            other | {"options": options, "network": spec["network"] | {"capacity": capacity}}
        )
        return fr.solve(game, threads=1, max_iterations=rng.choice([1, 30]))
    except fr.InputError:
        return None


def _stored(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "run.h5"))
        return fr.load(Path(folder, "run.h5"))


def _same(one, other):
    arrays = zip((*one.flows, one.price), (*other.flows, other.price), strict=True)
    return one.status == other.status and all(np.array_equal(*pair) for pair in arrays)

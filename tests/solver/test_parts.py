"""The solver's small parts, each against its plain counterpart."""

import numpy as np
import pytest
from numba import njit

import fastroute as fr
from fastroute.native.threads import Team
from fastroute.solver.columns.packing import pack, unpack
from fastroute.solver.columns.working_sets import ENTRY, Spare, WorkingSets
from fastroute.solver.master.laplacian import empty_elimination, solve_laplacian
from fastroute.solver.master.pas import CHOICE, EXTRA, SEGMENT, Choices, Shelf


@njit
def _solve(segments, coupling, supply, potential, space):
    solve_laplacian(segments, coupling, supply, potential, space)


def draw_segments(rng, junctions, longest):
    """Each junction has a way on. Some have no way in, and some ways are parallel."""
    tail = np.sort(np.append(np.arange(junctions), rng.integers(junctions, size=2 * junctions)))
    segments = np.zeros(tail.size, SEGMENT)
    segments["tail"] = tail
    segments["head"] = np.minimum(tail + rng.integers(1, longest + 1, tail.size), junctions)
    return segments


@pytest.mark.parametrize("seed", range(40))
def test_potentials_are_those_of_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    junctions = int(rng.choice([1, 2, 5, 30, 150]))
    segments = draw_segments(rng, junctions, int(rng.choice([1, 3, 20, 150])))
    tail, head = segments["tail"].astype(int), segments["head"].astype(int)
    coupling, supply = 10 ** rng.uniform(-3, 3, tail.size), rng.normal(size=junctions)
    incidence = np.eye(junctions + 1)[tail, :-1] - np.eye(junctions + 1)[head, :-1]
    expected = np.linalg.solve(incidence.T @ (coupling[:, None] * incidence), supply)

    earliest = np.arange(junctions + 1)
    np.minimum.at(earliest, head, tail)
    span = int((np.arange(junctions) - earliest[:-1]).sum())
    space, potential = empty_elimination(junctions, span), np.empty(junctions + 1)
    for _ in range(2):  # the second meets what the first left behind
        _solve(segments, coupling, supply, potential, space)
        assert potential == pytest.approx([*expected, 0], abs=1e-7 * abs(expected).max())
    slots = int(space.slot[:junctions].max()) + 1 if junctions > 1 else 0
    assert slots <= space.row.size and space.factor.size > span


@pytest.mark.parametrize("distinct", [1, 5, 100_000])
@pytest.mark.parametrize("size", [0, 1, 5000])
def test_packed_sets_come_back_bit_for_bit(size, distinct):
    rng, links = np.random.default_rng(size + distinct), 2**16 - 1
    game = fr.Game(fr.Network([0] * links, [1] * links, 1, 1), fr.Demand(0, 1, 1)).lowered
    entries = np.zeros(size, ENTRY)
    entries["vehicles"] = rng.choice(np.append(0, 10 ** rng.uniform(-200, 50, distinct)), size)
    entries["edge"], entries["step"] = (
        rng.integers(links, size=size),
        rng.integers(2**15, size=size),
    )
    packed = pack(game, WorkingSets(np.array([0, size]), entries))
    assert np.array_equal(unpack(packed, Spare()).entries, entries)
    assert distinct > 1 or packed.values.size <= 2


@pytest.mark.parametrize("room", [0, 7, 100])
def test_a_shelf_holds_every_part_whether_or_not_it_had_room(room):
    shelf, places = Shelf([room] * 5), []
    for size in range(1, 7):
        choice, segments = np.zeros(1, CHOICE), np.zeros(size, SEGMENT)
        choice["segments"] = choice["arcs"] = segments["flow"] = size
        choice["junctions"], arcs = 1, np.full(size, size, np.uint32)
        places.append(shelf.add(Choices(choice, segments, np.ones(1), arcs, np.empty(0, EXTRA))))
    whole = shelf.joined(Team(1))
    for size, (choice, place) in enumerate(zip(whole.choices, places, strict=True), 1):
        assert whole.segments["flow"][place].tolist() == [size] * size
        assert (choice["first_segment"], choice["first_junction"]) == (place.start, size - 1)
        assert whole.arcs[choice["first_arc"] :][:size].tolist() == [size] * size


@pytest.mark.parametrize("power", [1.25, 1.5, 2, 2.5, 3, 6, 9.5, 10, 10.5, 11, 16.83])
def test_latencies_follow_their_power(power):
    game = fr.Game(fr.Network([0], [1], 2, 10, b=0.5, power=power), fr.Demand(0, 1, 1)).lowered
    load = np.array([[0.0], [1e-9], [3.0], [40.0]])
    assert game.latency(load) == pytest.approx(2 + (load / 10) ** power, rel=1e-13)
    slope = power / 10 * (load / 10) ** (power - 1)
    assert game.latency(load, 1) == pytest.approx(slope, rel=1e-12, abs=1e-40)

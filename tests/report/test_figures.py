from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy.spatial import procrustes

import fastroute as fr
from fastroute.report.layout import draw
from tests.report.games import awkward, city, random_result, two_roads

PLOTS = ["map", "convergence", "delay", "crowding", "bottlenecks", "prices"]


def plot(result, name, *arguments, **options):
    ax = getattr(fr.views(result), f"plot_{name}")(*arguments, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize(
    "result", [city, awkward, two_roads, *(partial(random_result, n) for n in (1, 11, 12))]
)
def test_every_plot_draws_without_a_warning(name, result):
    assert plot(result(), name).get_title()


def test_the_plots_show_the_closed_form():
    result = two_roads()
    *_, priced, roads = plot(result, "map").collections
    assert len(priced.get_segments()) == 1
    assert roads.get_array().tolist() == approx([0.4, 0.6])
    assert plot(result, "map", 0, shortest_paths=True).collections[-1].get_array().tolist() == [1]
    assert not plot(result, "map", 1).collections[-1].get_segments()
    assert [line.get_ydata()[0] for line in plot(result, "delay").lines] == approx([10, 5.2])
    crowding = plot(result, "crowding").lines[1].get_data()
    assert np.interp([0.2, 0.5, 0.8], *crowding) == approx([100, 60, 0])
    assert [bar.get_width() for bar in plot(result, "bottlenecks").patches] == approx([3.6, 1.6])
    assert [bar.get_width() for bar in plot(result, "prices").patches] == approx([0.6], abs=1e-6)
    with pytest.raises(fr.InputError, match="from 0 to 1"):
        plot(result, "map", 2)


def test_a_layout_recovers_the_shape_of_a_city():
    network = fr.generate_city(24, populations=1)[0]
    real, made = draw(network), draw(network.replace(coordinates=None))
    assert made.schematic and not real.schematic
    assert procrustes(real.points, made.points)[2] < 0.05


def test_nodes_without_coordinates_settle_among_their_neighbours():
    network = city().game.network
    coordinates = np.where(network.is_zone[:, None], np.nan, network.coordinates)
    drawing = draw(network.replace(coordinates=coordinates))
    assert not drawing.schematic
    assert procrustes(draw(network).points, drawing.points)[2] < 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_any_network_gets_a_layout_that_parts_its_nodes(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 2 + 3 * seed)
    tail, head = rng.integers(0, size, (2, rng.integers(1, 2 * size + 1)))
    coordinates = [None, np.zeros((size, 2)), np.full((size, 2), np.nan)][seed % 3]
    time = rng.choice([0, 1e-9, 1, 1e5], tail.size)
    network = fr.Network(tail, head, time, 1, nodes=range(size), coordinates=coordinates)
    start, points, *_ = draw(network)
    assert points.min() >= 0 and points.max() <= 1
    ends = points[np.r_[start[:-1], start[1:] - 1]]
    assert len(np.unique(ends, axis=0)) == np.union1d(tail, head).size
    middles = [tuple(line.mean(axis=0)) + tuple(line[0]) for line in np.split(points, start[1:-1])]
    assert len(set(middles)) == tail.size  # no link hides another


def test_the_scale_is_known_from_degrees_a_projection_or_the_lengths():
    def metres(place, **keys):
        return draw(
            fr.Network([1, 2], [2, 3], 1, 1, nodes=[1, 2, 3], coordinates=place, **keys)
        ).metres

    assert metres([[10, 60], [10.1, 60], [10.2, 60]]) == approx(11_160, rel=0.01)
    utm = [[500e3, 5000e3], [501e3, 5000e3], [503e3, 5000e3]]
    assert metres(utm, crs="EPSG:32632") == approx(3000, rel=0.01)
    assert metres(utm, length=[1, 2], length_unit="mi") == approx(3 * 1609.344)
    assert metres(utm, length=[1, 2]) == metres(utm, length=[9, 1], length_unit="km") == 0

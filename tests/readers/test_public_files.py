import csv
import re

import numpy as np
import pytest

import fastroute as fr
from fastroute.readers.read import read_network, read_parts
from fastroute.result import assignment
from tests.readers.files import ends, has_note, has_warning, noted, refused, trips


@pytest.mark.slow
def test_every_tntp_file_holds_what_it_declares(public_data):
    folders = sorted((public_data / "tntp").iterdir())
    assert folders
    for folder in folders:
        if tables := list(folder.glob("*_trips.tntp")):
            network, demand, _ = read_parts(folder)
            total = re.search(r"<TOTAL OD FLOW>\s*(\S+)", tables[0].read_text())[1]
            assert demand.vehicles.sum() == pytest.approx(float(total), rel=1e-4)
        else:
            network = read_network(folder)
        links = re.search(r"<NUMBER OF LINKS>\s*(\d+)", next(folder.glob("*_net.tntp")).read_text())
        closed = sum(map(int, re.findall(r"closed (\d+)", " ".join(network.notes))))
        assert network.links.size + closed == int(links[1])


def test_munich(public_data):
    folder = public_data / "tntp/Munich"
    with refused(r"munich_trips.tntp, line \d+: 248 of .* --drop-unreachable"):
        fr.read(folder)
    game = fr.read(folder, drop_unreachable=True)
    assert has_note(
        game,
        "closed_links",
        reason="no_capacity",
        count=19,
        file="munich_net.tntp",
        lines=[294, 295, 373],
    )
    assert has_note(game, "instant_connectors", count=97)
    assert 1418 not in game.network.source.lines and game.network.nodes.max() == 2_146_237_932


def test_sydney_has_no_tolls(public_data):
    network = read_network(public_data / "tntp/Sydney")
    assert not network.toll.any() and (network.free_time[0], network.b[0]) == (2.26, 0.25)


def test_sioux_falls_from_three_formats(public_data):
    tntp, gmns = public_data / "tntp/SiouxFalls", public_data / "gmns/sioux_falls_path4gmns"
    omx = public_data / "omx/sioux_falls/SiouxFalls.omx"
    for source, demand in ((tntp, None), (gmns, None), (tntp, omx), (gmns, omx)):
        game = fr.read(source, demand=demand, horizon=10)
        assert trips(game) == trips(fr.read(tntp))
        assert fr.solve(game, threads=1).total_cost == pytest.approx(3_551_737.31, rel=1e-5)


def test_lima_says_miles_and_means_feet(public_data):
    assert has_warning(
        fr.read(public_data / "gmns/lima"), "implausible_lengths", median=1311.0, unit="mi"
    )
    game = fr.read(public_data / "gmns/lima", length_unit="ft")
    assert not noted(game, "--length-unit") and noted(game, "as node ids")
    assert game.network.free_time[0] == pytest.approx(60 * 277 / 5280 / 25)
    assert fr.solve(game, threads=1).status == "solved"


def test_arlington_keeps_its_roads_only(public_data):
    network = read_network(public_data / "gmns/arlington_signals")
    assert sorted(network.links) == [21, 22, 31, 32, 41, 42, 51, 52, 71, 72]


def test_adliswil_solves_with_generated_demand(public_data):
    game = fr.read(public_data / "graphml/adliswil", generate_demand=300)
    assert game.network.links.size == 647 and np.isfinite(game.network.coordinates).all()
    assert fr.solve(game, threads=1).status == "solved"


def test_gmns_plus_gives_anaheim_s_published_flows(public_data):
    game = fr.read(public_data / "gmns/anaheim_gmns_plus", steady=True, wardrop=True)
    published = np.loadtxt(public_data / "tntp/Anaheim/Anaheim_flow.tntp", skiprows=1)
    flow = {(tail, head): volume for tail, head, volume, _ in published.tolist()}
    load = fr.solve(game, gap=1e-10, threads=1).load[0]
    assert load == pytest.approx([flow[pair] for pair in ends(game.network)], abs=0.5)


def test_taplite_s_banned_turn(public_data):
    game = fr.read(public_data / "gmns/taplite_turn", steady=True, wardrop=True)
    assert fr.solve(game, threads=1).load[0] == pytest.approx([100, 0, 100, 100])


def test_taplite_s_conical_subarea(public_data):
    folder = public_data / "gmns/taplite_conical"
    result = fr.solve(fr.read(folder, steady=True, wardrop=True), threads=1)
    with (folder / "link.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = (
        "lanes",
        "capacity",
        "vdf_plf",
        "vdf_fftt",
        "vdf_alpha",
        "vdf_beta",
        "vdf_type",
        "ref_volume",
    )
    lanes, capacity, peak, time, alpha, beta, conical, reference = np.array(
        [[row[name] for row in rows] for name in names], float
    )
    load = result.load[0]
    x = load / (lanes * capacity * 3 * peak)
    spiess = 2 + np.hypot(alpha * (1 - x), beta) - alpha * (1 - x) - beta
    assert result.cost[0] == pytest.approx(time * np.where(conical, spiess, 1 + alpha * x**beta))
    assert result.status == "solved" and np.corrcoef(load, reference)[0, 1] > 0.95


def test_taplite_s_classes_keep_to_their_links(public_data):
    folder = public_data / "gmns/taplite_classes"
    game = fr.read(folder, classes_from="mode_type", steady=True, wardrop=True)
    volumes = [
        np.loadtxt(path, delimiter=",", skiprows=1)[:, 2] for path in folder.glob("*_sf.csv")
    ]
    assert game.network.links.size == 74 and game.vehicles.sum() == pytest.approx(np.sum(volumes))
    result = fr.solve(game, threads=1)
    assert result.status == "solved" and len(game.classes) == 6
    for name, load in zip(game.classes, assignment(result).class_load[:, 0], strict=True):
        barred = [name not in uses.split(",") for uses in game.network.uses]
        assert any(barred) and not load[barred].any()


@pytest.mark.parametrize(("name", "links"), [("link.csv", 8850), ("links_shape.shp", 8863)])
def test_roanoke_solves_with_assumed_capacities(public_data, name, links):
    pytest.importorskip("pyogrio")
    game = fr.read(public_data / "gmns/roanoke" / name, generate_demand=200, steady=True)
    network = game.network
    assert (network.links.size, network.is_zone.sum(), network.length_unit) == (links, 205, "mi")
    assert (
        noted(game, "links were assumed") and fr.solve(game, gap=1e-4, threads=1).status == "solved"
    )

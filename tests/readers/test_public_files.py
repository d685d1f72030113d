import re

import numpy as np
import pytest

import fastroute as fr
from fastroute.readers.read import read_network, read_parts
from tests.readers.files import noted, refused, trips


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
    assert noted(game, "closed 19 links with no capacity and no time (munich_net.tntp, lines 294")
    assert noted(game, "took time 0 for 97 connectors")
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
    assert noted(fr.read(public_data / "gmns/lima"), "warning: the median link is 1,311 mi long")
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

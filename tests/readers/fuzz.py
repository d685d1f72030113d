"""A coverage-guided fuzzer of the readers: any input must give a sound game or an InputError.

    pip install ".[fuzz]"
    python -m tests.readers.fuzz CORPUS_FOLDER -max_total_time=600

The first byte of an input picks the file that the rest replaces, and the second picks options.
"""

import gzip
import json
import random
import re
import shutil
import struct
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

DATA = Path(__file__).parents[2] / "data"
# The file to replace, and the input to read.
TARGETS = [
    ("bridges/links.csv", "bridges"),
    ("bridges/demand.csv", "bridges"),
    ("bridges/rush-hour.toml", "bridges/rush-hour.toml"),
    ("ring/ring_net.tntp", "ring"),
    ("ring/ring_trips.tntp", "ring"),
    ("ring/ring_node.tntp", "ring"),
    ("town/link.csv", "town"),
    ("town/node.csv", "town"),
    ("town/config.csv", "town"),
    ("town/demand.csv", "town"),
    ("streets/streets.graphml", "streets"),
    ("matrix/demand.omx", "matrix"),
    ("bridges/mixed.toml", "bridges/mixed.toml"),
    ("bridges/turn-rules.csv", "bridges/mixed.toml"),
    ("bridges/roadworks.csv", "bridges/mixed.toml"),
    ("bridges/trucks.csv", "bridges/mixed.toml"),
    ("layer/roads.geojson", "layer"),
    ("layer/nodes.csv", "layer"),
    ("book/demand.xlsx", "book"),
    ("taplite/link.csv", "taplite"),
    ("taplite/link.csv", "taplite/modes.toml"),
    ("taplite/mode_type.csv", "taplite/modes.toml"),
    *(
        (f"taplite/{name}.csv", "taplite")
        for name in ("node", "settings", "movement", "zone", "use_group")
    ),
    ("wkb/line", None),
    ("bridges/groups.csv", "bridges"),
    ("bridges/counts.csv", "bridges/mixed.toml"),
    ("bridges/counts.csv", "bridges/rush-hour.toml"),
    ("ring/ring_flow.tntp", "ring"),
    *((f"osm/{name}", "osm/a.toml") for name in ("roads.geojson", "zones.csv", "turns.csv")),
]
OPTIONS = [
    {},
    {"drop_unreachable": True},
    {"drop_unreachable": True, "decimal": "comma", "encoding": "cp1251"},
    {"drop_unreachable": True, "step_length": 2, "period": 6, "toll_weight": 1},
    {"demand_ids": "zones", "horizon": 5},
    {"generate_demand": 4},
    {"steady": True, "centroids": "zones", "drop_unreachable": True},
    {"slice_length": 5, "period": 10, "two_way": "all", "uses": "all", "closed_links": [1]},
]
WORDS = [
    *["inf", "-inf", "nan", "n/a", "1e308", "1e-320", "-1", "0", "1.000", "1,5", "1e+05", "#"],
    *["2147483648", "9" * 19, "\ufeff", "\r", '"', "\t", ";", "é", "\u0663", "\u00b2", "true"],
    *["departure", "background", "power", "VDF_fftt1", "VDF_cap", "VDF_beta", "osm_way_id"],
    *["departure_end", "1.5km", "30 mph", "(s)", "(veh/h)", "(thousands)", "both", "group"],
    *["geometry", "LINESTRING (0 0, 1 1)", "node_type", "centroid", "zone", "travel_time"],
    *["free_time", "capacity", "speed_kph", "undirected", "Origin", "<TOLL FACTOR>", "<!DOCTYPE"],
    *["horizon = ", "generate_demand = ", "encoding = ", "limit_ratio = ", "epsilon = ", "[a]"],
    *["banned", "closed", "vdf_type", "conical", "akcelik", "5", "dir_flag", "direction", "cbw"],
    *[
        "capacity_ba",
        "oneway",
        "highway",
        "toll_trk",
        "type",
        "Total",
        "null",
        "[]",
        "{}",
        "A",
        "B",
    ],
    *["[classes.a]", "[[changes]]", "[column]", "matrix = ", "centroids = ", "uses = ", "start"],
]
_MATRIX = b"11 15 16\n0 5 2.5\n1 0 0\nnan 3 0"
_FILES = {
    "matrix/demand.omx": _MATRIX,
    "book/demand.xlsx": b"Trips\norigin destination vehicles\nnorth centre 5\nsouth quay 1.125",
    "streets/demand.csv": b"origin,destination,total\n9000000001,9000000003,5",
    "layer/demand.csv": b"origin,dest,trips\n1,2,5",
    "layer/nodes.csv": b'id,is_centroid,wkt\n1,1,"POINT (8.5 47)"\n2,0,"POINT (8.51 47.01)"',
    "taplite/link.csv": b"link_id,from_node_id,to_node_id,dir_flag,vdf_length_mi,free_speed,lanes,"
    b"capacity,vdf_plf,vdf_type,vdf_alpha,allowed_use,toll_sov,non_uturn_flag\n"
    b"1,1,3,0,1,50,2,900,0.9,1,4,motor,1,1\n2,3,4,1,2,50,1,900,1,0,1,,0,0\n"
    b"3,2,4,-1,1,30,1,900,,5,9,sov;trk,2,0\n3,3,2,1,9,30,1,900,,,,trk;sov,,\n",
    "taplite/node.csv": b"node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,0,9,0\n3,0,3,0\n4,,6,1",
    "taplite/zone.csv": b"zone_id,activity_nodes,x_coord,y_coord\n1,1,0,0\n2,2;4,9,1",
    "taplite/demand.csv": b"o_zone_id,d_zone_id,volume\n1,2,50",
    "taplite/settings.csv": b"demand_period_starting_hours,demand_period_ending_hours,"
    b"first_through_node_id\n7,9,2",
    "taplite/movement.csv": b"node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"
    b"3,1,2,99,\n4,2,3,,bus",
    "taplite/use_group.csv": b'use_group,uses\nmotor,"sov, trk"',
    "taplite/mode_type.csv": b"mode_type,vot,pce,operating_cost,demand_file\n"
    b"sov,20,1,0.1,demand.csv\ntrk,40,2,,demand.csv",
    "taplite/modes.toml": b'network = "link.csv"\nclasses_from = "mode_type"',
    "layer/roads.geojson": b'{"type": "FeatureCollection", "features": [{"id": 7, "properties": '
    b'{"direction": 0, "speed_ab": 30, "capacity_ba": 9, "modes": "cb"}, "geometry": {"type": '
    b'"LineString", "coordinates": [[8.5, 47], [8.5, 47.01]]}}, {"properties": {"b_node": 2, '
    b'"distance": 760}, "geometry": {"type": "MultiLineString", "coordinates": '
    b"[[[8.5, 47.01], [8.51, 47.01]]]}}]}",
    "bridges/groups.csv": b"link,group,min,max\nold_bridge,a,0,5\nnew_bridge,a,1,\nnorth_road,,,\n",
    "osm/a.toml": b'network = "roads.geojson"\nzones = "zones.csv"\nturns = "turns.csv"',
    "osm/roads.geojson": b'{"features": [{"properties": {"highway": "primary", "other_tags": '
    b'"\\"maxspeed\\"=>\\"30\\",\\"oneway\\"=>\\"no\\""}, "geometry": {"type": "MultiLineString", '
    b'"coordinates": [[[8.52, 47], [8.51, 47]], [[8.5, 47], [8.51, 47]]]}}, {"properties": '
    b'{"highway": "service"}, "geometry": {"type": "LineString", "coordinates": '
    b"[[8.51, 47], [8.51, 47.01]]}}]}",
    "osm/zones.csv": b'taz,wkt\n1,"POINT (8.5 47.001)"\n'
    b'2,"POLYGON ((8.505 47.005, 8.52 47.005, 8.51 47.02, 8.505 47.005))"',
    "osm/turns.csv": b"from_node,via_node,to_node,penalty\n3,5,4,30 s",
    "osm/demand.csv": b"from,to,trips\n1,2,5",
    "ring/ring_flow.tntp": b"From \tTo \tVolume \tCost \n1 \t4 \t3.5 \t1 \n4 \t5 \t0 \t1 \n",
    "wkb/line": struct.pack("<BIIBII4d", 1, 5, 1, 1, 2, 2, 0, 0, 1, 1),
}
# What the examples lack, by target.
_SEEDS = {
    27: struct.pack("<BIIBIII6d", 1, 6, 1, 1, 3, 1, 3, 0, 0, 2, 0, 0, 2),
    29: "from,to,count,class,group,direction,weight\nquay,harbour,5,trucks;cars,a,both,2\n",
    30: "link,count (veh/h),start (h),end\nwharf,5,0.25,30 min\n",
    0: "Title\nfrom\tto\tfree_time\tcapacity\tb\tpower\tbackground\n"
    "north\tcentre\t1.500\t9\t1\t2\t3\ncentre\tnorth\t\t\n# remark\n",
    1: 'origin;destination;vehicles;departure\n"north" ;centre;1.900,5;2\nsouth;quay;;\n',
    18: "- north centre Total\nnorth - 5 5\ncentre 0 0 0",
    3: "<TOLL FACTOR> 2\n<END OF METADATA>\n1\t2\t9\t0\tinf\t1\t4\t0\t0\t0\t;\n"
    "2\t1\t0\t0\t\t1\t4\t0\t0\t0\t;\n2\t3\t9\t1\t1\t1\t4\t0\t1\t0\t;\n",
    6: "from_node_id,to_node_id,directed,VDF_fftt1,VDF_cap1,VDF_beta,length,osm_way_id,geometry\n"
    '11,15,0,3,900,4,,7,"LINESTRING (10 50, 10.028 50)"\n15,16,,,,,900,8,\n16,12,1,1,500,,,9,\n',
    7: "node_id,zone_id,node_type,x_coord,y_coord\n11,1,centroid,1,2\n12,1,centroid,,\n"
    "13,13,,3,4\n14,13,,5,6\n15,2,centroid,7,8\n16,3,,9,1\n",
    9: "origin,destination,vehicles\n11,15,4\n1,2,3\n",
    10: '<graphml><graph edgedefault="undirected"><node id="9000000001"><data key="zone">1</data>'
    '</node><node id="9000000003"/><edge source="9000000003" target="9000000001">'
    '<data key="travel_time">9</data><data key="capacity">5</data><data key="oneway">True</data>'
    '<data key="from">9000000001</data><data key="to">9000000003</data></edge></graph></graphml>',
}


def prepare(folder):
    """Lay the examples out in `folder`."""
    shutil.copytree(DATA, folder, dirs_exist_ok=True)
    for name, content in _FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    shutil.copy(DATA / "bridges/links.csv", folder / "book")
    shutil.copy(Path(__file__).with_name("streets.graphml"), folder / "streets")
    for path in (DATA / "town").glob("[!d]*"):
        shutil.copy(path, folder / "matrix")


def seeds(folder):
    for target, text in _SEEDS.items():
        content = text if isinstance(text, bytes) else text.encode()
        yield from (bytes([target, choice]) + content for choice in (1, 3, 5))
    for target, (name, _) in enumerate(TARGETS):
        content = (folder / name).read_bytes()
        yield from (bytes([target, choice]) + content for choice in range(len(OPTIONS)))
        yield bytes([target, 0]) + gzip.compress(content, mtime=0)
        yield bytes([target, 0]) + content.decode("latin-1").encode("utf-16")


def swap_word(data, rng):
    """Replace a word, in one place or everywhere. Unlike most edits, that keeps a file's shape."""
    parts = re.split(rb"([^\w.+-]+)", data[2:])
    at = rng.randrange(0, len(parts), 2)
    word = rng.choice(
        [*(word.encode() for word in rng.sample(WORDS, 3)), rng.choice(parts[::2]), b""]
    )
    places = range(0, len(parts), 2) if rng.random() < 0.3 else [at]
    for place in [place for place in places if parts[place] == parts[at]]:
        parts[place] = word
    return data[:2] + b"".join(parts)


def try_input(folder, data):
    """Whether the input gave a game."""
    import fastroute as fr
    from fastroute.readers.counts import read_counts
    from fastroute.readers.keywords import ReadOptions
    from fastroute.readers.link_groups import read_groups, read_toll_groups
    from fastroute.readers.tables.shapes import from_wkb

    if len(data) < 2:
        return False
    name, source = TARGETS[data[0] % len(TARGETS)]
    path, content = folder / name, data[2:]
    if source is None:
        shape = from_wkb(content)
        assert shape is None or (shape.shape[1] == 2 and np.isfinite(shape).all())
        return False
    if name.endswith((".toml", "mode_type.csv")) and re.search(rb"[/\\~]|\.\.|\x1f\x8b", content):
        return False  # a path in a file must not lead the fuzzer out of its folder
    original = path.read_bytes()
    try:
        write = {".omx": _write_matrix, ".xlsx": _write_workbook}.get(path.suffix, Path.write_bytes)
        if write(path, content) is False:
            return False
        with warnings.catch_warnings(action="error"):
            game = fr.read(folder / source, **OPTIONS[data[1] % len(OPTIONS)])
            if path.name == "groups.csv":
                assert read_groups(path, game.network, ReadOptions(), [])
                tolls = read_toll_groups(path, game.network, ReadOptions(), [])
                assert np.isfinite(tolls.low).all() and (tolls.low <= tolls.high).all()
            if path.name in ("counts.csv", "ring_flow.tntp"):
                counts = read_counts(path, game)
                assert np.isfinite(counts.count).all() and (np.diff(counts.first) > 0).all()
    except fr.InputError as error:
        assert 0 < len(str(error).encode()) < 50_000
        return False
    finally:
        path.write_bytes(original)
    assert np.isfinite(game.cost(0.0)).all() and (game.cost(0.0) >= 0).all()
    assert np.isfinite(game.vehicles).all() and (game.vehicles > 0).all()
    assert (game.origin != game.destination).all()
    assert all(note.kind != "unspecified" and json.dumps(note.fields) for note in game.notes)
    return True


def _write_matrix(path, content):
    """Zone ids and rows of numbers, as an OMX file. The bytes of HDF5 are h5py's to parse."""
    try:
        labels, *rows = (line.split() for line in content.split(b"\n"))
        matrix = np.array([list(map(float, row)) for row in rows])
    except ValueError:
        return False
    with suppress(ValueError):
        labels = list(map(float, labels))
    with h5py.File(path, "w") as file:
        file["data/trips"] = matrix
        if labels:
            file["lookup/zone"] = np.array(labels)
    return True


def _write_workbook(path, content):
    """Rows of words as a workbook, whose bytes are openpyxl's to parse."""
    from openpyxl import Workbook

    def cell(word):
        with suppress(ValueError):
            return float(word)
        return None if word == "-" else "".join(filter(str.isprintable, word))

    book = Workbook()
    for line in content.decode(errors="replace").split("\n"):
        book.active.append(list(map(cell, line.split())))
    book.save(path)
    return True


def main(corpus, *flags):
    import atheris

    import fastroute.problem.game  # Numba cannot compile instrumented code

    with atheris.instrument_imports(include=["fastroute"], exclude=["fastroute.model"]):
        import fastroute.readers.demand.omx
        import fastroute.readers.read  # noqa: F401

    def mutate(data, longest, seed):
        rng = random.Random(seed)
        if rng.random() < 0.3:
            return atheris.Mutate(data, longest)
        return swap_word(data, rng)[:longest]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare(folder)
        Path(corpus).mkdir(exist_ok=True)
        for number, seed in enumerate(seeds(folder)):
            try_input(folder, seed)  # compiles before the time-out counts
            Path(corpus, f"seed-{number}").write_bytes(seed)
        words = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in WORDS)
        (folder / "words").write_text("".join(f'"{word}"\n' for word in words))
        settings = [f"-dict={folder / 'words'}", "-max_len=4096", "-len_control=0", "-timeout=10"]
        arguments = [sys.argv[0], corpus, *settings, *flags]
        atheris.Setup(arguments, lambda data: try_input(folder, data), custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Random tables of links: each column changes the network, or a note names it."""

import random
import re

import pytest

import fastroute as fr
from fastroute.model.network import DELAY_COLUMNS, LINK_COLUMNS
from fastroute.readers.read import read_parts

LINE = "LINESTRING (8.5 47, 8.5 47.0{})".format
# For each group of headings, two sets of values for a table's two rows.
VALUES = {
    "free_time free_flow_time travel_time vdf_fftt vdf_fftt1 vdf_fftt2 length distance "
    "vdf_length_mi travel_time_ab travel_time_ba toll toll_ab vdf_toll toll_sov toll_trk lanes "
    "lanes_ab lanes_ba background limit b power alpha beta vdf_alpha vdf_beta1 conic_a conic_b "
    "vdf_plf vdf_A link_id id cost": ((2, 3), (4, 5)),
    "free_speed speed vdf_free_speed_mph speed_ab speed_ba maxspeed": ((30, 40), (50, 60)),
    "capacity vdf_cap vdf_cap1 capacity_ab capacity_ba lane_capacity": ((500, 600), (700, 800)),
    "directed direction dir_flag oneway two_way": ((0, 0), (1, 1)),
    "allowed_uses allowed_use modes uses": (("auto", "auto"), ("auto", "walk")),
    "facility_type link_type link_type_name highway": (("primary",) * 2, ("primary", "steps")),
    "vdf_type delay": (("bpr",) * 2, ("conical",) * 2),
    "name osmid osm_way_id": (("a", "b"), ("c", "d")),
    "geometry": ((LINE(1), LINE(2)), (LINE(3), LINE(4))),
    "free_speed_raw": (("30 mph", "50 mph"), ("50 mph", "30 mph")),
    "access": (("yes", "yes"), ("yes", "no")),
}
CHOICES = {heading: values for headings, values in VALUES.items() for heading in headings.split()}
ENDS = ["from to", "from_node_id to_node_id", "a_node b_node"]
BASES = ["free_time capacity", "length free_speed lanes", "length highway", "vdf_fftt capacity_ab"]


def read(table):
    network = read_parts(table, demand=fr.Demand(1, 2, 1))[0]
    names = (*LINK_COLUMNS, *DELAY_COLUMNS, "links", "tail", "head", "uses", "lanes")
    columns = [getattr(network, name) for name in names] + list(network.labels.values())
    return repr([[column.tolist() for column in columns], network.geometry]), network.notes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_each_column_is_used_or_named(seed):
    rng, checked, silent = random.Random(seed), 0, []
    for _ in range(40):
        first, second = rng.choice(ENDS).split()
        headings = dict.fromkeys(rng.choice(BASES).split() + rng.sample(sorted(CHOICES), 4))
        table = {first: (1, 2), second: (2, 3)} | {name: CHOICES[name][0] for name in headings}
        try:
            network, notes = read(table)
            others = {name: read(table | {name: CHOICES[name][1]}) for name in headings}
        except fr.InputError:
            continue
        for name, (other, _) in others.items():
            unused = [note for note in notes if re.search("ignored|did not need|left out", note)]
            checked += 1
            if other == network and not re.search(rf"\b{name}\b", " ".join(unused)):
                silent.append((name, list(table)))
    assert checked > 100 and silent == []

"""The columns that tables of links and of nodes may have."""

from fastroute.model.network import LINK_COLUMNS
from fastroute.readers.tables.schema import COST, DIRECTION, TELLING, TIME, Schema


def meaning(**headings: str) -> dict[str, str]:
    """Return a dict from heading to column, given each column's headings separated by spaces.

    A trailing underscore is dropped from a column's name, so `from_` stands for `from`.
    """
    return {word: name.rstrip("_") for name, words in headings.items() for word in words.split()}


LABELS = ("name", "osmid", "osm_way_id", "osm_id")
ROAD_CLASSES = ("link_type", "facility_type", "link_type_name", "highway")
KINDS = (*ROAD_CLASSES, "area_type")  # labels too
DIRECTIONS = ("directed", "direction", "dir_flag", "oneway", "two_way")
OSM_NUMBERS = ("travel_time", "speed_kph")
OSM_TAGS = ("highway", "lanes", "maxspeed", "oneway", "access", "motor_vehicle", "motorcar")
SIDED = ("free_time", "capacity", "free_speed", "lanes", "toll")  # may differ by direction
END_PAIRS = ("a b", "u v", "source target", "tail head", "start end", "i j")
END_GUESSES = meaning(
    from_="init_node a_node anode from_node_no fromnodeno fromnode from_id fnode start_node node_a",
    to="term_node b_node bnode to_node_no tonodeno tonode to_id tnode end_node node_b",
)
_MATTERS = {
    r"(^|_)(ref|obs|observed)_": "",  # figures to compare with
    r"toll": "toll",
    r"^(modes?|allowed_\w+|access)$": "uses",
    r"^(vdf|vdf_function|delay_function|cost_function)$": "delay",
    r"(^|_)alpha": "b",
    r"(^|_)beta": "power",
    r"^(vdf_)?preload\d*$": "background",
    r"^(closed|is_closed|disabled)$": "--closed-links or --changes closes links",
    r"^class$": "",  # of the road
    r"^directed$": "directed",
    r"^one_?way$": "oneway",
    r"^(two_?way|both_?ways|bidirectional)$": "two_way",
    r"^vdf_fftt\d+$": "free_time",
}
_OF_A_LINK = TELLING | {DIRECTION: "direction", TIME: "free_time", COST: "toll"}
_FREE_TIMES = (
    "fftt fft t0 ff_time fftime ftime fft_time ff_tt free_flow_travel_time bpr_fftt1 bpr_fftt"
)
_LANES = "num_lanes nlanes numlanes permlanes"
ANY_TIMES = meaning(free_time="travel_time time minutes")  # which may be congested ones

PLAIN = Schema(
    required=("from", "to", "free_time", "capacity"),
    numbers=(*LINK_COLUMNS, "alpha", "beta"),
    others=(
        *("link", "delay", "uses", "name", "osmid", "geometry", "link_type", "area_type"),
        "lanes",  # a number, but one that bars no file
    ),
    aliases=meaning(from_="from_node", to="to_node", free_time="free_flow_time", link="link_id")
    | meaning(uses="allowed_uses allowed_use", delay="vdf_type"),
    guesses=END_GUESSES
    | meaning(free_time="fftt fft t0", capacity="cap", geometry="wkt", link_type="facility_type")
    | meaning(lanes=_LANES),
    ends=("from", "to"),
    pairs=END_PAIRS,
    nan_is_blank=("limit", "alpha", "beta"),
    any_unit=True,
    matters=_MATTERS | _OF_A_LINK,
)

_SHORT = {
    "free_time": f"free_time free_flow_time {_FREE_TIMES} travel_time time",
    "capacity": "capacity cap",
    "free_speed": "free_speed speed",
    "lanes": "lanes",
    "toll": "toll",
}
_SIDES = {
    heading: f"{name}_{side}"
    for name, words in _SHORT.items()
    for word in words.split()
    for side in ("ab", "ba")
    for heading in (f"{word}_{side}", f"{side}_{word}", f"{side}{word}", f"{word}{side}")
}
_ROAD_NUMBERS = (
    *PLAIN.numbers,
    *(f"vdf_{name}{period}" for name in ("fftt", "cap", "alpha", "beta") for period in ("1", "")),
    *("free_speed", "lanes", "lane_capacity", "vdf_length_mi", "vdf_free_speed_mph", "vdf_plf"),
    *("vdf_toll", "vdf_toll_auto", "vdf_tollauto1", "vdf_a", "conic_a", "conic_b"),
    *(f"{name}_{side}" for name in SIDED for side in ("ab", "ba")),
)
GMNS = Schema(
    required=("from", "to"),
    numbers=_ROAD_NUMBERS,
    others=(
        *("link", "delay", "uses", "geometry", "geometry_id", "free_speed_raw", "non_uturn_flag"),
        *("link_type", "facility_type", "link_type_name", "area_type", *DIRECTIONS, *LABELS),
    ),
    aliases=meaning(from_="from_node_id", to="to_node_id", link="link_id", delay="vdf_type")
    | meaning(free_time="free_flow_time", uses="allowed_uses allowed_use"),
    guesses=meaning(uses="vdf_allowed_uses1 modes", geometry="wkt", free_time=_FREE_TIMES)
    | meaning(vdf_cap1="bpr_cap1", vdf_alpha1="bpr_alpha1", vdf_beta1="bpr_beta1")
    | _SIDES,
    nan_is_blank=_ROAD_NUMBERS,
    suggest=False,
    any_unit=True,
    matters=_MATTERS
    | {r"^vdf_cap\d+$": "vdf_cap", r"^vdf_plf\d+$": "vdf_plf"}
    | {r"^(free_flow_|ff_?|max_?)?speed": "free_speed", r"^(num\w*_)?lanes?$": "lanes"}
    | {r"^(link_|total_)?cap(acity)?(_|$)": "vdf_cap"}
    | _OF_A_LINK,
    called={"from": "from_node_id", "to": "to_node_id", "link": "link_id", "uses": "allowed_uses"},
)

# A GIS layer follows no standard, so its headings are guessed at more freely.
LAYER = GMNS._replace(
    others=(*(name for name in GMNS.others if name != "link_type"), "uses_ba"),
    aliases={**GMNS.aliases, **meaning(from_="from_node", to="to_node")}
    | meaning(from_="a_node", to="b_node")
    | meaning(free_speed_ab="speed_ab", free_speed_ba="speed_ba"),
    guesses=END_GUESSES
    | meaning(
        link="id linkid edge_id no",
        free_time=f"{_FREE_TIMES} travel_time time minutes time_min",
        length="distance dist len length_km length_mi length_m length_ft miles shape_length",
        free_speed="free_flow_speed ffspeed ff_speed ffs speed speed_kph speed_kmh speed_mph "
        "speed_limit posted_speed post_spd max_speed maxspeed freespeed v0prt",
        capacity="cap link_capacity capprt",
        lane_capacity="capacity_per_lane",
        lanes=_LANES,
        direction="dir",
        oneway="one_way",
        two_way="twoway bidirectional",
        facility_type="link_type highway fclass road_class road_type typeno",
        uses="modes tsysset",
        name="street_name road_name",
        geometry="wkt",
        # What GDAL makes of travel_time_ba and free_flow_time_ba beside their _ab.
        free_time_ba="travel_t_1 free_flo_1",
    )
    # Visum's, for the way back.
    | meaning(capacity_ba="r_capprt", free_speed_ba="r_v0prt", lanes_ba="r_numlanes")
    | meaning(uses_ba="r_tsysset modes_ba ba_modes")
    | _SIDES,
    ends=PLAIN.ends,
    pairs=END_PAIRS,
    called={},
)
STREETS = LAYER._replace(
    numbers=(*(name for name in PLAIN.numbers if name != "toll"), *OSM_NUMBERS),
    others=("link", "toll", "geometry", "other_tags", *OSM_TAGS, *LABELS),
    aliases=meaning(link="link_id", highway="fclass", other_tags="all_tags"),
    guesses=END_GUESSES,
    nan_is_blank=(*PLAIN.numbers, *OSM_NUMBERS),
)

NODES = Schema(
    required=("node_id",),
    numbers=("x_coord", "y_coord"),
    others=("zone_id", "node_type", "is_centroid", "geometry"),
    guesses=meaning(
        node_id="node id osmid n no nodeid",
        x_coord="x lon long lng longitude xcoord",
        y_coord="y lat latitude ycoord",
        geometry="wkt wkt_coord",
    ),
    nan_is_blank=("x_coord", "y_coord"),
    suggest=False,
    matters={r"^(zone|taz|taz_id|zone_no)$": "zone_id", r"^centroid$": "is_centroid"},
)

"""A network as it was read, with what its files say beyond the model's Network."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fastroute.model.network import Network

Zones = dict[str, list[str]]  # the nodes of each zone
Users = Mapping[str, tuple[str, ...]]  # each class's own `uses`; without classes the name is ""
# What a use stands for besides itself: a group's members, or the name that a letter codes.
Vocabulary = Mapping[str, tuple[str, ...]]
# The kinds of the notes which say that a reader closed ways, so that trips may have no route.
RESTRICTIONS = {
    *("closed_links", "closed_turns", "centroids_by_id", "assumed_centroids"),
    *("blank_as_one_way", "two_way_as_one_way", "lines_as_one_way"),
}


@dataclass
class NetworkInput:
    """A network as it was read, with what its files say beyond the model's Network.

    Ids are held as text.
    """

    network: Network
    closed: set[str] = field(default_factory=set)  # links the input lists and the network lacks
    namesakes: dict[str, list[str]] = field(default_factory=dict)  # links that one listed id became
    zones: Zones = field(default_factory=dict)
    likely_centroids: list[str] = field(default_factory=list)  # unless trips must cross them
    centroids_stated: bool = False  # whether the input says which nodes may be passed through
    no_u_turn: list[str] = field(default_factory=list)
    uses: Users = field(default_factory=dict)  # of each class, in the words of `network.uses`
    vocabulary: Vocabulary = field(default_factory=dict)
    toll_shares: dict[str, float] = field(default_factory=dict)  # of `network.toll`, by class
    pce: dict[str, float] = field(default_factory=dict)  # of the uses that state one
    is_taplite: bool = False

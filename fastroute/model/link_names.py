"""Which link a user means: by its id, by its two nodes or by both, and in which direction."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.notes import Note, warning
from fastroute.model.network import Network, link_lines
from fastroute.native.arrays import Floats, Ints

NAME_COLUMNS = ("link", "from", "to", "direction", "two_way")
# What the readers append to an id that several links share: 7 (2), 7 reverse, 7 (2) reverse.
_SUFFIX = re.compile(r"(?: \(\d+\)'*)*(?: reverse'*)?$")
_ALONG = {"", "ab", "1", "+1", "+", "forward", "forwards", "along"}
_BACK = {"ba", "-1", "reverse", "back", "backward", "backwards"}
_BOTH = {"both", "both ways", "two-way", "two way", "twoway", "2-way", "combined", "bidirectional"}
_COMPASS = {"n": 1j, "e": 1, "s": -1j, "w": -1}
_BEARING = re.compile(r"(n|s|north|south)?[ -]?(e|w|east|west)?[ -]?(?:b|bd|bound)?")
_CLEARLY = 0.38  # the cosine of 67.5 degrees: a road any further off may run either way


class LinkName(NamedTuple):
    """How a row of a table names a link. What it leaves out is ""."""

    link: str = ""
    tail: str = ""
    head: str = ""
    direction: str = ""  # in lower case
    two_way: bool = False

    @property
    def is_both_ways(self) -> bool:
        return self.two_way or self.direction in _BOTH

    @property
    def has_ends(self) -> bool:
        return bool(self.tail and self.head)

    @property
    def is_bare_id(self) -> bool:
        """Whether nothing but an id says which way or which part of a road is meant."""
        return not (self.has_ends or self.direction or self.two_way)

    def __str__(self) -> str:
        return (f"link {self.link}" if self.link else f"{self.tail} to {self.head}")[:60]


class Unmatched(Exception):
    """A name fits no single link. The argument is a key of `REASONS`."""


REASONS = {
    "no_link": "the network has no such link",
    "parallel_links": "several parallel links join those nodes, so give the link's id",
    "other_ends": "no link of that id joins its from and to",
    "unknown_direction": "its direction does not tell the two ways apart, so give from and to",
}


class LinkMatcher:
    """Finds the links of a network by their names."""

    def __init__(self, network: Network) -> None:
        self.network, self.ids = network, list(map(str, network.links.tolist()))
        self.by_id = {name: link for link, name in enumerate(self.ids)}

    @cached_property
    def ends(self) -> list[tuple[str, str]]:
        nodes = np.array(list(map(str, self.network.nodes.tolist())), object)
        return list(zip(nodes[self.network.tail], nodes[self.network.head], strict=True))

    @cached_property
    def between(self) -> dict[tuple[str, str], list[int]]:
        """The links from each node to each other one."""
        between: dict[tuple[str, str], list[int]] = {}
        for link, pair in enumerate(self.ends):
            between.setdefault(pair, []).append(link)
        return between

    @cached_property
    def _derived(self) -> dict[str, list[int]]:
        """The links whose ids a reader made from another id, by that id."""
        derived: dict[str, list[int]] = {}
        for link, name in enumerate(self.ids):
            if name.endswith((")", "reverse", "'")) and (stem := _SUFFIX.sub("", name)) != name:
                derived.setdefault(stem, []).append(link)
        return derived

    def namesakes(self, name: str) -> list[int]:
        """Return the links that an id of the input may mean, beginning with the one that has it."""
        own = [self.by_id[name]] if name in self.by_id else []
        return own + self._derived.get(name, [])

    def way_back(self, link: int) -> int | None:
        """Return the opposite link that came with the same id, or None."""
        others = self.namesakes(_SUFFIX.sub("", self.ids[link]))
        ends = self.ends[link][::-1]
        return next((o for o in others if o != link and self.ends[o] == ends), None)

    def match(self, name: LinkName) -> list[int]:
        """Return the link of this name, or both ways if it says so. Raise Unmatched otherwise."""
        along = self._with_id(name) if name.link else self.between.get((name.tail, name.head), [])
        if not name.is_both_ways and name.direction in _ALONG:
            sides = [along]
        else:
            ends = self.ends[along[0]] if along else (name.tail, name.head)
            twin = self.way_back(along[0]) if name.link else None
            back = self.between.get(ends[::-1], []) if twin is None else [twin]
            is_open = twin is not None and not name.has_ends
            sides = [along, back] if name.is_both_ways else [self._way(name, along, back, is_open)]
        if not any(sides) or max(map(len, sides)) > 1:
            raise Unmatched("parallel_links" if any(sides) else "no_link")
        return list(dict.fromkeys(link for side in sides for link in side))

    def match_all(self, names: Sequence[LinkName], source: Source) -> tuple[Ints, Ints]:
        """Return the row and the position of each link named, or raise InputError with the row."""
        rows, links = list[int](), list[int]()
        for row, name in enumerate(names):
            if not (name.link or name.has_ends):
                raise InputError(f"{source.at(row)}: link is blank; give it, or from and to")
            try:
                found = self.match(name)
            except Unmatched as reason:
                what = f"link is {name.link}" if name.link else f"the link is from {name}"
                raise InputError(f"{source.at(row)}: {what}; {REASONS[str(reason)]}") from None
            if not name.link and self.is_made_up(name.tail, name.head):
                why = "the network's file names no nodes, so give the link's id"
                raise InputError(f"{source.at(row)}: the link is from {name}; {why}")
            rows += [row] * len(found)
            links += found
        return np.array(rows, np.int64), np.array(links, np.int64)

    def doubts(self, names: Sequence[LinkName], links: Ints, who: str) -> Iterator[Note]:
        """Warn where these names, which were matched to `links`, may mean other links too.

        `who` opens the text, as in "the changes name".
        """
        bare = dict.fromkeys(name.link for name in names if name.is_bare_id)
        named = set(links.tolist())
        others = [self.ids[o] for name in bare for o in self.namesakes(name) if o not in named]
        if others:
            part = "way" if all(other.endswith(" reverse") for other in others) else "part"
            listed = examples(list(map(repr, others)))
            text = f"{who} only one {part} of a link; the other is {listed}"
            yield warning("partly_named_link", text, others=others[:3])
        if strange := [name for name in names if name.link and self._has_strange_ends(name)]:
            first = f"{strange[0].tail} and {strange[0].head}"
            text = f"{who} {count(len(strange), 'link')} by id alone, since {first} are no nodes"
            yield warning("unknown_ends", text, count=len(strange))

    def is_made_up(self, *nodes: str) -> bool:
        """Return whether any of these is the number that a reader gave to a node without an id."""
        made_up = made_up_nodes(self.network)
        return any(node.isdecimal() and len(node) < 20 and int(node) in made_up for node in nodes)

    @cached_property
    def _nodes(self) -> set[str]:
        return set(map(str, self.network.nodes.tolist()))

    def _has_strange_ends(self, name: LinkName) -> bool:
        """Return whether `from` and `to` are something else, such as streets or times."""
        return name.has_ends and self._nodes.isdisjoint((name.tail, name.head))

    def _with_id(self, name: LinkName) -> list[int]:
        if not name.has_ends or self._has_strange_ends(name):
            if name.link not in self.by_id:
                raise Unmatched("no_link")
            return [self.by_id[name.link]]
        candidates = self.namesakes(name.link)
        if candidates and (twin := self.way_back(candidates[0])) is not None:
            candidates.append(twin)
        fitting = [link for link in candidates if self.ends[link] == (name.tail, name.head)]
        if not fitting:
            raise Unmatched("other_ends" if candidates else "no_link")
        return fitting[:1]

    def _way(self, name: LinkName, along: list[int], back: list[int], is_open: bool) -> list[int]:
        """Return the way that a direction names. It `is_open` if nothing else tells which."""
        if name.direction == "ba" or (is_open and name.direction in _BACK):
            return back
        if not is_open:
            return along
        parts = _BEARING.fullmatch(name.direction)
        bearing = sum(_COMPASS[word[0]] for word in parts.groups() if word) if parts else 0
        cosine = (self._heading(along[0]) * np.conj(bearing)).real / abs(bearing or 1)
        if not abs(cosine) > _CLEARLY:
            raise Unmatched("unknown_direction")
        return along if cosine > 0 else back

    @cached_property
    def _lines(self) -> list[Floats]:
        return link_lines(self.network, self.network.coordinates)

    def _heading(self, link: int) -> complex:
        """Return the unit vector from a link's start to its end, as east + i north, or 0."""
        way = complex(*(self._lines[link][-1] - self._lines[link][0]))
        return way / abs(way) if abs(way) > 0 else 0j


def made_up_nodes(network: Network) -> range:
    """Return the numbers that a reader gave to the ends of lines without ids, as its note says."""
    facts = next((note.fields for note in network.notes if note.kind == "joined_lines"), None)
    return (
        range(facts["first_node"], facts["first_node"] + facts["new_nodes"]) if facts else range(0)
    )


def made_up_warning(network: Network, nodes: Iterable[object], who: str) -> Iterator[Note]:
    """Warn if a user's ids of nodes were taken for numbers that a reader made up."""
    made_up = made_up_nodes(network)
    texts = map(str, nodes) if made_up else ()
    if taken := [
        n for n in dict.fromkeys(texts) if re.fullmatch("[0-9]{1,18}", n) and int(n) in made_up
    ]:
        text = (
            f"{who} node {examples(taken)}, which the network's file does not: fastroute numbered "
            "the ends of its lines itself, so your numbers may mean other places"
        )
        yield warning("made_up_nodes", text, nodes=taken[:3])

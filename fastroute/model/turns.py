"""Turn bans and penalties."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastroute.base.columns import as_columns, floats, ids, positions, refuse, repeats
from fastroute.base.errors import InputError, Source, count
from fastroute.base.notes import as_notes
from fastroute.model.network import Network
from fastroute.native.arrays import Ints

TURN_COLUMNS = ("from_link", "to_link", "penalty")


class Turns:
    """Turn bans and penalties, as `Game.turns` holds them. Turns that are not listed are free.

    Attributes
    ----------
    from_link, to_link : ndarray
        The ids of each turn's two links. The first ends where the second starts.
    penalty : ndarray
        Each turn's cost, in the unit of `free_time`. It is infinite for a ban.
    notes : tuple of Note
        Remarks for the user.
    source : Source
        Where each row came from.

    Examples
    --------
    >>> rule = {"from_link": "north_road", "to_link": "embankment", "penalty": "banned"}
    >>> fr.read("data/bridges", turns=[rule]).turns.penalty.tolist()
    [inf]
    """

    def __init__(
        self,
        from_link: Any,
        to_link: Any,
        penalty: Any,
        *,
        notes: Sequence[str] = (),
        source: Source | None = None,
    ) -> None:
        self.source = source = source or Source("turns")
        self.notes = as_notes(notes)
        self.from_link, self.to_link = ids(from_link), ids(to_link)
        if self.from_link.size != self.to_link.size:
            raise InputError(f"{source.name}: from_link and to_link differ in length")
        penalty = np.array(penalty, object)
        penalty = np.where(penalty == "banned", np.inf, penalty)
        self.penalty = floats(penalty, "penalty", self.from_link.size, source)
        why = "it must be a cost of 0 or more, or the word banned"
        refuse(~(self.penalty >= 0), self.penalty, "penalty", source, why)

    @classmethod
    def of(cls, given: Any) -> "Turns":
        """Return the turns in a table or a list of dicts. A `Turns` is returned as it is."""
        if isinstance(given, cls):
            return given
        return cls(**as_columns(given, "turns", TURN_COLUMNS, ()))

    def locate(self, network: Network) -> tuple[Ints, Ints]:
        """Return the positions in the network of each turn's link in, and of its link out.

        It raises InputError if a link is unknown, the two do not meet, or a turn is listed twice.
        """
        links = [positions(network.links, column) for column in (self.from_link, self.to_link)]
        for name, link in zip(TURN_COLUMNS, links, strict=False):
            refuse(link < 0, getattr(self, name), name, self.source, "the network has no such link")
        into, out = links
        for row in np.flatnonzero(network.head[into] != network.tail[out])[:1]:
            end, start = network.nodes[[network.head[into[row]], network.tail[out[row]]]]
            raise InputError(
                f"{self.source.at(row)}: links {self.from_link[row]} and {self.to_link[row]} do "
                f"not meet: the first ends at node {end}, and the second starts at node {start}"
            )
        why = "an earlier row has the same turn"
        twice = repeats(into * network.links.size + out)
        refuse(twice, self.from_link, "from_link", self.source, why)
        return into, out

    def __repr__(self) -> str:
        return f"<Turns: {count(self.penalty.size, 'rule')}>"

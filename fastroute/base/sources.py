"""The sources of tables that have no lines, or come from several files."""

from typing import Any

import numpy as np

from fastroute.base.errors import Source


class Rows(Source):
    """A source whose messages name rows instead of lines, as for a table in memory.

    `lines` holds the number that messages give each row.
    """

    unit = "row"

    def at(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def keep(self, rows: Any) -> Source:
        return type(self)(self.name, self.lines[rows])


class Places(Source):
    """The source of a table whose rows come from several. `lines` holds each row's whole place."""

    @classmethod
    def of(cls, *parts: tuple[Source, int]) -> "Places":
        """Return the source of tables one below the other, given each one's source and size."""
        places = [source.at(row) for source, size in parts for row in range(size)]
        return cls(parts[0][0].name, np.array(places, object))

    def at(self, row: int) -> str:
        return self.lines[row]

    def keep(self, rows: Any) -> Source:
        return Places(self.name, self.lines[rows])


def numbered(source: Source, size: int) -> Source:
    """Return the source with its `size` rows numbered from 1, unless it has line numbers already.

    The rows then keep their numbers in messages when some are dropped.
    """
    return Rows(source.name, np.arange(1, size + 1)) if source.lines is None else source

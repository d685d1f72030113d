"""GraphML, parsed here so that edges keep their order and their lines, and no entity expands."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from fastroute.base.errors import InputError, Source
from fastroute.base.notes import Note
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.graph import Elements, graph_network
from fastroute.readers.networks.network_input import NetworkInput, Users
from fastroute.readers.tables.text import read_text

_LONGEST_DEFAULT = 1000  # it is repeated for every edge


def read_graphml(path: Path, users: Users, options: ReadOptions) -> NetworkInput:
    notes: list[Note] = []
    document = _Document(path)
    document.parse(read_text(path, options, notes))
    graphs = document.found["graph"]
    if not graphs:
        raise InputError(f"{path}: this is not GraphML: it holds no <graph>")
    directed = "false" if graphs[0].tags.get("edgedefault") == "undirected" else "true"
    directions = (edge.tags.get("directed", directed) for edge in document.found["edge"])
    return graph_network(
        document.elements("node", {"node": "id"}),
        document.elements("edge", {"from": "source", "to": "target"}),
        np.array([value.lower() in ("false", "0") for value in directions], bool),
        graphs[0].data.get("crs", "").strip(),
        notes,
        users,
        options,
    )


class _Item:
    """A key, graph, node or edge: its XML attributes, and the data within it."""

    def __init__(self, tags: dict[str, str], line: int) -> None:
        self.tags, self.line = tags, line
        self.data: dict[str, str] = {}


class _Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.found: dict[str, list[_Item]] = {"key": [], "graph": [], "node": [], "edge": []}
        self._names: dict[str | None, str] = {}  # of the keys, by id
        self._open: list[_Item] = []
        self._field, self._text = "", list[str]()
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse_declaration

    def parse(self, text: str) -> None:
        # XML allows nothing before its declaration, which decoding has already used.
        text = re.sub(r"\A\s*<\?xml[^>]*>", lambda match: "\n" * match[0].count("\n"), text)
        try:
            self._parser.Parse(text.encode("utf-8", "replace"), True)
        except expat.ExpatError as error:
            problem = f"this is not well-formed XML ({expat.ErrorString(error.code)})"
            raise InputError(f"{self.path}, line {error.lineno}: {problem}") from None

    def elements(self, kind: str, columns: dict[str, str]) -> Elements:
        items = self.found[kind]
        defaults = {
            self._names[key.tags.get("id")]: key.data["default"]
            for key in self.found["key"]
            if "default" in key.data and key.tags.get("for", "all") in (kind, "all")
        }
        tags = [item.tags for item in items]
        ids = {
            name: [attributes.get(tag, "").strip() for attributes in tags]
            for name, tag in columns.items()
        }
        source = Source(str(self.path), np.array([item.line for item in items]))
        return Elements(ids, [item.data for item in items], source, defaults)

    def _start(self, name: str, tags: dict[str, str]) -> None:
        name = name.removeprefix("graphml:")
        if name == "hyperedge" or (name == "graph" and self.found["graph"]):
            raise self._error("only one graph, without nested graphs or hyperedges, can be read")
        if name in self.found:
            self._open.append(_Item(tags, self._parser.CurrentLineNumber))
            self.found[name].append(self._open[-1])
        if name == "key":
            self._names[tags.get("id")] = tags.get("attr.name") or tags.get("id", "")
        elif name in ("data", "default"):
            key = tags.get("key", name)
            self._field = self._names.get(tags.get("key", ""), key)
        self._text.clear()

    def _end(self, name: str) -> None:
        name = name.removeprefix("graphml:")
        if name in self.found:
            self._open.pop()
        elif name in ("data", "default") and self._open:
            self._open[-1].data[self._field] = text = "".join(self._text)
            if name == "default" and len(text) > _LONGEST_DEFAULT:
                raise self._error(f"a default is over the limit of {_LONGEST_DEFAULT} characters")

    def _refuse_declaration(self, *declaration: Any) -> None:
        raise self._error("XML entities and attribute lists are not allowed")

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self._parser.CurrentLineNumber}: {problem}")

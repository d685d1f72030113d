"""The table of known paths, which sets the terminal cost of receding horizon."""

from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.columns import positions, refuse
from fastroute.model.network import Network
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.open import read_table
from fastroute.readers.tables.table import Schema

_COLUMNS = ("destination", "node", "next")


def read_known_paths(path: Path, network: Network, options: ReadOptions) -> dict[Any, Any]:
    """Return the file's known paths as `{destination: {node: next node}}`, all as node ids."""
    table = read_table(path, Schema(required=_COLUMNS, numbers=()), options, "known paths")
    columns = [table.ids(name) for name in _COLUMNS]
    node_rows = [positions(network.nodes, column) for column in columns]
    for name, column, places in zip(_COLUMNS, columns, node_rows, strict=True):
        refuse(places < 0, column, name, table.source, "the network has no such node")
    paths: dict[Any, Any] = {}
    for row, (goal, node, onward) in enumerate(network.nodes[np.transpose(node_rows)].tolist()):
        if paths.setdefault(goal, {}).setdefault(node, onward) != onward:
            table.refuse(np.arange(table.size) == row, "an earlier row gives another next node")
    return paths

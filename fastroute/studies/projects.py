"""Projects as the scenarios of a scan, alone and in pairs.

All their new links are added to the base, and closed there. A project then only opens its own, so
every scenario has the base's graph, and goes on from its bushes or routes as a closure does.
"""

import hashlib
import json
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError
from fastroute.model.changes import CHANGE_COLUMNS, Changes, combined, stacked
from fastroute.model.network import Network
from fastroute.model.new_links import joined, signatures
from fastroute.problem.game import Game
from fastroute.readers.changes import Project
from fastroute.readers.link_groups import Group
from fastroute.readers.networks.directions import unused

MOST_SCENARIOS = 100_000


class Plans(NamedTuple):
    """The base with every project's new links closed, and a scenario for each project or pair."""

    game: Game
    groups: list[Group]


def plan(game: Game, projects: list[Project], *, pairs: bool) -> Plans:
    """Return the scenarios of these projects. Two that contradict each other raise InputError."""
    twos = len(projects) * (len(projects) - 1) // 2 if pairs else 0
    if len(projects) + twos > MOST_SCENARIOS:
        raise InputError(
            f"{len(projects) + twos:,} scenarios are too many; the most is {MOST_SCENARIOS:,}"
        )
    ids_in_base, taken = dict[str, str](), set(map(str, game.network.links.tolist()))
    new_links, own = None, {}
    for project in projects:
        added, own[project.name] = _on_one_graph(project.changes, ids_in_base, taken)
        new_links = joined(new_links, added)
    if new_links is not None:
        closed = Changes(new_links.links, closed=1, new_links=new_links)
        game = game.replace(changes=stacked(game.changes, closed))

    def group(name: str, cost: float, *parts: Project) -> Group:
        changes = own[parts[0].name]
        changes = stacked(changes, own[parts[1].name]) if parts[1:] else changes
        links = np.unique(positions(game.network.links, changes.link))
        key = " ".join(sorted(keys[part.name] for part in parts))
        return Group(name, links, changes, key, cost, tuple(part.name for part in parts))

    keys = {project.name: _key(project.changes) for project in projects}
    groups = [group(project.name, project.cost, project) for project in projects]
    for one, other in combinations(projects, 2) if pairs else ():
        try:
            combined(one.changes, other.changes)
        except InputError as error:
            raise InputError(f"{error}; so {one.name} and {other.name} cannot be paired") from None
        groups.append(group(f"{one.name} + {other.name}", one.cost + other.cost, one, other))
    return Plans(game, groups)


def _on_one_graph(
    changes: Changes, ids_in_base: dict[str, str], taken: set[str]
) -> tuple[Network | None, Changes]:
    """Return a project's new links, and its changes to a network in which those are closed.

    Two projects may each have their own version of a new link, which then need different ids.
    `ids_in_base` has the id for each link's signature, and gains the new ones.
    """
    if (new := changes.new_links) is None:
        return None, changes
    names = {}
    for name, signature in zip(map(str, new.links.tolist()), signatures(new), strict=True):
        if signature not in ids_in_base:
            ids_in_base[signature] = unused(name, taken)
        names[name] = ids_in_base[signature]
    link = ids([names.get(str(name), name) for name in changes.link.tolist()])
    values = {name: getattr(changes, name) for name in (*CHANGE_COLUMNS[1:], "lanes")}
    renamed = Changes(link, **values, source=changes.source)
    return new.replace(link=list(names.values())), stacked(
        Changes(list(names.values()), closed=0), renamed
    )


def _key(changes: Changes) -> str:
    """Return a hash of all that a project does, by which a scan finds its answer again."""
    columns = [list(map(str, getattr(changes, name).tolist())) for name in CHANGE_COLUMNS]
    new = signatures(changes.new_links) if changes.new_links else []
    return hashlib.sha256(json.dumps([columns, new]).encode()).hexdigest()[:16]

"""One commodity's cheapest walks at its own marginal costs.

Its own terms only add to the shared costs, so its lane of the table is an exact lower bound, and
the search keeps only the moves that may still beat what it has.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import prefetch, unsigned
from fastroute.native.jit import inlined
from fastroute.native.records import record
from fastroute.solver.columns.walks.state_graph import Atlas
from fastroute.solver.columns.working_sets import append_entry, sort_entries
from fastroute.solver.traffic import LocalTerms, extra_linear

# `budget` is what a walk may still spend from here. `best` is the cheapest of the label's ways.
LABEL = record(
    budget=np.float64,
    to_go=np.float64,
    state=np.uint32,
    next=np.int32,
    best=np.int32,
    wanted=np.bool_,
)
WAY = record(cost=np.float64, tail=np.uint32, head=np.uint32, edge=np.uint32, step=np.int32)
_EARLY = 0.1  # of the branches, those that may come at once


class Search(NamedTuple):
    labels: Array  # from 1
    ways: Array  # the moves that were kept, by step
    label_of: Ints  # per state of the atlas, or 0
    first_label: Ints  # per step, a list linked by `next`
    own: Floats  # per edge, at the current step


def empty_search(atlas: Atlas, edges: int) -> Search:
    return Search(
        np.empty(atlas.states.size + 1, LABEL),
        np.empty(atlas.moves.size, WAY),
        np.zeros(atlas.states.size, np.uint32),
        np.zeros(atlas.first_source.size, np.int32),
        np.zeros(edges),
    )


@inlined
def search_walks(
    atlas: Atlas,
    search: Search,
    commodity: Any,
    sources: Array,
    held: tuple[Array, Floats],
    local: LocalTerms,
    effort: tuple[bool, int],
) -> tuple[int, int]:
    """Label the walks that cost less than their source's budget. Returns (labels, ways).

    `held` is the commodity's entries and their own terms. `effort` says whether to follow only the
    table's best move, and after how many labels to give up. With neither, each label's `to_go` ends
    up exact, or infinite if over budget.
    """
    greedy, most = effort
    entries, own_term = held
    lane, horizon = unsigned(commodity.lane), search.first_label.size - 1
    labels, ways, done, entry, step, arrives = 1, 0, 1, 0, horizon, False
    for source in sources:
        if atlas.to_go[source.state, lane] < source.budget:
            label, labels = _label(atlas, search, source.state, source.budget, labels)
            search.labels[label].wanted = True
            step = min(step, atlas.states[source.state].step)

    while done < labels:
        while entry < entries.size and entries[entry].step < step:
            entry += 1
        first_entry = entry
        while entry < entries.size and entries[entry].step == step:
            search.own[entries[entry].edge] = own_term[entry]
            entry += 1
        label, search.first_label[step] = search.first_label[step], 0
        while label:
            here = search.labels[label]
            state = atlas.states[here.state]
            first_move, last_move = state.first_move, state.last_move
            least = atlas.to_go[here.state, lane]
            if atlas.goal_of[state.vertex] >> lane & 1 or step == horizon:
                here.to_go, arrives, last_move = least, True, first_move
            for position in range(first_move, last_move if labels <= most else first_move):
                move = atlas.moves[position]
                prefetch(atlas.moves, move.onward)
                prefetch(atlas.moves, move.onward + 2)
                prefetch(atlas.states, move.to)
                prefetch(search.label_of, move.to)
                cost, rest = move.cost, atlas.to_go[move.to, lane]
                if (cost + rest > least) if greedy else (cost + rest >= here.budget):
                    continue
                cost += search.own[move.edge]
                if local.present:
                    cost += extra_linear(local, commodity.row, step, move.edge)
                if cost + rest < here.budget:
                    way = search.ways[ways]
                    way.head, labels = _label(atlas, search, move.to, here.budget - cost, labels)
                    way.cost, way.tail, way.edge, way.step = cost, label, move.edge, step
                    ways += 1
                    if greedy:
                        break
            label, done = here.next, done + 1
            if not label:  # the exits that turns have led to
                label, search.first_label[step] = search.first_label[step], 0
        for position in range(first_entry, entry):
            search.own[entries[position].edge] = 0.0
        step += 1

    if not arrives:
        return labels, 0
    for position in range(ways - 1, -1, -1):
        way = search.ways[position]
        tail, total = search.labels[way.tail], way.cost + search.labels[way.head].to_go
        if total < tail.to_go:
            tail.to_go, tail.best = total, position
    return labels, ways


@inlined
def found_cost(search: Search, state: int) -> float:
    label = search.label_of[state]
    return search.labels[label].to_go if label else np.inf


@inlined
def best_walks(search: Search, ways: int, margin: float, spare: int, out: Array) -> int:
    """Write the best walks from the wanted labels as empty entries. Returns how many.

    Up to `spare` ways that stay within budget by more than `margin` branch off them, at an even
    pace: the first that qualify would all be near the origin.
    """
    size = taken = 0
    for position in range(ways):
        way = search.ways[position]
        tail, head = search.labels[way.tail], search.labels[way.head]
        if not tail.wanted:
            continue
        if tail.best != position:
            due = spare * (_EARLY + (1 - _EARLY) * position / ways)
            if taken >= due or not tail.budget - way.cost - head.to_go > margin:
                continue
            taken += 1
        head.wanted = True
        size = append_entry(out, size, way.step, way.edge, 0.0)
    sort_entries(out, 0, size)
    return size


@inlined
def forget(search: Search, labels: int) -> None:
    for label in range(1, labels):
        search.label_of[search.labels[label].state] = 0


@inlined
def _label(atlas: Atlas, search: Search, state: int, budget: float, labels: int) -> tuple[int, int]:
    """Raise a state's budget, labelling it if it is new. Returns its label and the new count."""
    label = search.label_of[state]
    if label:
        search.labels[label].budget = max(search.labels[label].budget, budget)
        return label, labels
    new, step = search.labels[labels], atlas.states[state].step
    new.budget, new.to_go, new.state, new.best, new.wanted = budget, np.inf, state, -1, False
    new.next, search.first_label[step] = search.first_label[step], labels
    search.label_of[state] = labels
    return labels, labels + 1

"""One commodity's cheapest walks at its own marginal costs, by branch and bound.

Its own terms only add to the shared costs, so its lane of the costs-to-go is a lower bound, and the
search keeps only the moves that may still beat what it has.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import prefetch, unsigned
from fastroute.native.jit import inlined
from fastroute.native.records import record
from fastroute.problem.cost import LocalTerms, own_linear
from fastroute.solver.latency.columns.walks.state_graph import StateGraph
from fastroute.solver.latency.columns.working_sets import append_entry, sort_entries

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


class Held(NamedTuple):
    """A commodity's working set."""

    entries: Array
    own: Floats  # per entry, what its own flow adds to the cost


class BranchAndBound(NamedTuple):
    """One thread's memory."""

    labels: Array  # from 1
    ways: Array  # the moves that were kept, by step
    label_of: Ints  # per state of the StateGraph, or 0
    first_label: Ints  # per step, a list linked by `next`
    own: Floats  # per edge, at the current step


def empty_search(pruned: StateGraph, edges: int) -> BranchAndBound:
    labels, ways = np.empty(pruned.states.size + 1, LABEL), np.empty(pruned.moves.size, WAY)
    label_of = np.zeros(pruned.states.size, np.uint32)
    first_label = np.zeros(pruned.first_source.size, np.int32)
    return BranchAndBound(labels, ways, label_of, first_label, own=np.zeros(edges))


@inlined
def search_walks(
    pruned: StateGraph,
    search: BranchAndBound,
    commodity: Any,
    sources: Array,
    held: Held,
    local: LocalTerms,
    greedy: bool,
    most: int,
) -> tuple[int, int]:
    """Overwrite `search` with the walks whose marginal cost is below their source's budget.

    A `greedy` search follows only the best move at the shared costs, and any gives up after `most`
    labels. Otherwise each label's `to_go` ends up exact, or infinite if over budget. Returns where
    `search.labels` and `search.ways` end.
    """
    entries, own_term = held
    lane, horizon = unsigned(commodity.lane), search.first_label.size - 1
    labels, ways, done, entry, step, arrives = 1, 0, 1, 0, horizon, False
    for source in sources:
        if pruned.to_go[source.state, lane] < source.budget:
            label, labels = _label(pruned, search, source.state, source.budget, labels)
            search.labels[label].wanted = True
            step = min(step, pruned.states[source.state].step)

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
            state = pruned.states[here.state]
            first_move, last_move = state.first_move, state.last_move
            least = pruned.to_go[here.state, lane]
            # A walk that has ended, or a search that has given up, tries no further move.
            if pruned.goal_of[state.vertex] >> lane & 1 or step == horizon:
                here.to_go, arrives, last_move = least, True, first_move
            elif labels > most:
                last_move = first_move
            for position in range(first_move, last_move):
                move = pruned.moves[position]
                prefetch(pruned.moves, move.onward)
                prefetch(pruned.moves, move.onward + 2)
                prefetch(pruned.states, move.to)
                prefetch(search.label_of, move.to)
                cost, rest = move.cost, pruned.to_go[move.to, lane]
                if (cost + rest > least) if greedy else (cost + rest >= here.budget):
                    continue
                cost += search.own[move.edge]
                if local.present:
                    cost += own_linear(local, commodity.row, step, move.edge)
                if cost + rest < here.budget:
                    way = search.ways[ways]
                    way.head, labels = _label(pruned, search, move.to, here.budget - cost, labels)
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
def labelled_cost(search: BranchAndBound, state: int) -> float:
    """Return the cost of the cheapest walk that the last search found from `state`, or infinity."""
    label = search.label_of[state]
    return search.labels[label].to_go if label else np.inf


@inlined
def best_walks(
    search: BranchAndBound, ways: int, margin: float, spare: int, early: float, out: Array
) -> int:
    """Overwrite `out` with the arcs of each source's best walk, at zero flow. Return how many.

    Up to `spare` ways that stay within budget by more than `margin` branch off them. The share
    `early` of these may do so at once and the rest at an even pace, since the first that qualify
    would all be near the origin. The labels on the way are marked `wanted` in `search`.
    """
    size = taken = 0
    for position in range(ways):
        way = search.ways[position]
        tail, head = search.labels[way.tail], search.labels[way.head]
        if not tail.wanted:
            continue
        if tail.best != position:
            due = spare * (early + (1 - early) * position / ways)
            if taken >= due or not tail.budget - way.cost - head.to_go > margin:
                continue
            taken += 1
        head.wanted = True
        size = append_entry(out, size, way.step, way.edge, 0.0)
    sort_entries(out, 0, size)
    return size


@inlined
def forget(search: BranchAndBound, labels: int) -> None:
    """Clear `search.label_of` for the states that the last search labelled."""
    for label in range(1, labels):
        search.label_of[search.labels[label].state] = 0


@inlined
def _label(
    pruned: StateGraph, search: BranchAndBound, state: int, budget: float, labels: int
) -> tuple[int, int]:
    """Raise a state's budget in `search` to at least `budget`, giving it a label if it has none.

    Returns its label, and where the labels now end.
    """
    label = search.label_of[state]
    if label:
        search.labels[label].budget = max(search.labels[label].budget, budget)
        return label, labels
    new, step = search.labels[labels], pruned.states[state].step
    new.budget, new.to_go, new.state, new.best, new.wanted = budget, np.inf, state, -1, False
    new.next, search.first_label[step] = search.first_label[step], labels
    search.label_of[state] = labels
    return labels, labels + 1

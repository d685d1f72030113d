"""Turn bans and penalties, from a table of them or a GMNS movement table."""

from collections.abc import Iterator
from itertools import chain, product
from typing import Any

import numpy as np

from fastroute.base.columns import positions, refuse
from fastroute.base.errors import Source, count
from fastroute.base.notes import Note, warning
from fastroute.base.sources import numbered
from fastroute.model.link_names import LinkMatcher, made_up_warning
from fastroute.model.options import Options
from fastroute.model.turns import Turns
from fastroute.model.units import SECONDS
from fastroute.native.arrays import Floats
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.headings import meaning
from fastroute.readers.networks.network_input import NetworkInput, Users
from fastroute.readers.networks.uses import access
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import open_sheet
from fastroute.readers.tables.schema import TELLING, Schema, spelling
from fastroute.readers.tables.table import Table, file_name, plain_id, unguarded
from fastroute.readers.tables.text import folded
from fastroute.readers.tables.units import unit_named
from fastroute.readers.timing import Timing

_TURNS = Schema(
    required=("from_link", "to_link", "penalty"),
    numbers=("penalty",),
    aliases={"from_link_id": "from_link", "to_link_id": "to_link"},
    guesses={"in_link": "from_link", "out_link": "to_link", "cost": "penalty"},
    any_unit=True,
    matters=TELLING,
)
_BY_NODES = _TURNS._replace(
    required=("from_link", "via", "to_link", "penalty"),
    aliases=meaning(from_link="from_node", via="via_node", to_link="to_node"),
    guesses=meaning(
        from_link="from_node_id fromnodeno fromnode from a_node node_a anode a i",
        via="via_node_id vianodeno vianode at_node through_node thru_node at node_id node "
        "b_node node_b bnode b j",
        to_link="to_node_id tonodeno tonode to c_node node_c cnode c k",
        penalty="cost",
    ),
    called={"from_link": "from_node", "via": "via_node", "to_link": "to_node"},
)
_MOVEMENTS = Schema(
    required=("from_link", "to_link"),
    numbers=("penalty",),
    others=("node_id", "type", "uses"),
    aliases={"ib_link_id": "from_link", "ob_link_id": "to_link", "allowed_uses": "uses"},
    nan_is_blank=("penalty",),
    suggest=False,
    any_unit=True,
    matters={"^capacity$": "a turn has no capacity of its own"} | TELLING,
    called={"from_link": "ib_link_id", "to_link": "ob_link_id"},
)
_ANY = _TURNS._replace(
    required=_MOVEMENTS.required,
    aliases={**_TURNS.aliases, **_MOVEMENTS.aliases},
    guesses={**_TURNS.guesses, **_BY_NODES.aliases, **_BY_NODES.guesses},
)
_JUST_A_NODE = ("node", "node_id")
_BANNED = {"banned", "ban", "prohibited", "forbidden"}
_TAPLITE_BAN = 10  # a penalty of this or more
Rule = tuple[str, str, float, int]  # two links, the penalty, and the row that states it


def read_turns(
    source: Any, parsed: NetworkInput, users: Users, options: ReadOptions, notes: list[Note]
) -> Turns | None:
    """Return the turn bans and penalties between the network's links, or None if there are none.

    They are those in `source`, and bans on the U-turns that the links' non_uturn_flag forbids.
    """
    rules, origin = list[Rule](), Source("turns")
    if isinstance(source, Turns):
        notes += source.notes
        rules = _resolved(source, [], parsed, notes)
        origin = numbered(source.source, source.penalty.size)
    elif source is not None:
        sheet = open_sheet(source, _ANY, options, "turns")
        schema = _schema(sheet.header(_ANY, options)[0], options)
        table, is_gmns = sheet.table(schema, options), schema is _MOVEMENTS
        table = _by_links(table, parsed) if schema is _BY_NODES else table
        penalty = (
            _movements(table, parsed, users, options) if is_gmns else _penalties(table, parsed)
        )
        turns = Turns(table.ids("from_link"), table.ids("to_link"), penalty, source=table.source)
        notes += table.notes
        if not table.size:
            notes.append(warning("empty_table", f"{table.file} lists no turn", file=table.file))
        rules, origin = _resolved(turns, table.texts("node_id"), parsed, notes), table.source
        if is_gmns:  # which may list a turn lane by lane
            cheapest = {rule[:2]: rule for rule in sorted(rules, key=lambda rule: -rule[2])}
            rules = [rule for rule in cheapest.values() if rule[2]]
            rules.sort(key=lambda rule: rule[3])
            bans = sum(rule[2] == np.inf for rule in rules)
            costs = len(rules) - bans
            text = (
                f"read {count(bans, 'ban')} and {count(costs, 'turn cost')} from {table.file}; "
                "all other turns are free"
            )
            notes.append(Note("movements", text, file=table.file, bans=bans, costs=costs))
    if u_turns := dict.fromkeys(_u_turns(parsed)):
        text = f"banned {count(len(u_turns), 'U-turn')}, as non_uturn_flag says"
        notes.append(Note("closed_turns", text, reason="non_uturn_flag", count=len(u_turns)))
        rules = [rule for rule in rules if rule[:2] not in u_turns]
    origin = origin.keep(np.array([rule[3] for rule in rules], np.int64))
    # They come last, since they have no line, and no fault.
    rules += [(into, out, np.inf, -1) for into, out in u_turns]
    if not rules:
        return None
    into, out, penalties, _ = zip(*rules, strict=True)
    return Turns(into, out, penalties, source=origin)


def _schema(headings: list[str], options: ReadOptions) -> Schema:
    if set(map(spelling, headings)) & set(_MOVEMENTS.called.values()):
        return _MOVEMENTS
    by_links, by_nodes = (schema.fits(headings, options) for schema in (_TURNS, _BY_NODES))
    if "via" not in by_nodes:
        return _TURNS
    first = [spelling(headings[at]) for at in (by_nodes | by_links).get("from_link", ())]
    # Two links may come with the node at which they meet.
    may_be_links = "from_link" in by_links or spelling(headings[by_nodes["via"][0]]) in _JUST_A_NODE
    return _TURNS if may_be_links and "node" not in "".join(first) else _BY_NODES


def _by_links(table: Table, parsed: NetworkInput) -> Table:
    """Return a table of turns by two links, from one that gives each turn by three nodes.

    A row becomes one row for each pair of links that leads through its nodes. If no pair does, it
    is dropped with a warning.
    """
    network, names = parsed.network, _BY_NODES.required[:3]
    matcher, nodes = LinkMatcher(network), []
    for name in names:
        given = unguarded(table.ids(name), network.nodes)
        unknown = positions(network.nodes, given) < 0
        refuse(unknown, given, table.called(name), table.source, "the network has no such node")
        nodes.append(list(map(str, given.tolist())))
    table.notes += made_up_warning(network, chain(*nodes), "the turns name")
    pairs = [
        list(product(matcher.between.get((a, b), ()), matcher.between.get((b, c), ())))
        for a, b, c in zip(*nodes, strict=True)
    ]
    sizes = np.array(list(map(len, pairs)), np.int64)
    table.note(
        "unmatched_turns",
        sizes == 0,
        "dropped",
        "turn",
        "whose nodes no open links join",
        warns=True,
    )
    table = table.take(np.repeat(np.arange(table.size), sizes))
    for side, name in enumerate(_MOVEMENTS.required):
        table.columns[name] = [matcher.ids[pair[side]] for row_pairs in pairs for pair in row_pairs]
    return table


def _numbers_or_bans(table: Table) -> Floats:
    if "penalty" in table.columns:
        cells = table.columns["penalty"]
        table.columns["penalty"] = ["inf" if folded(cell) in _BANNED else cell for cell in cells]
    return table.numbers("penalty")


def _penalties(table: Table, parsed: NetworkInput) -> Floats:
    Timing.of(parsed.network, Options()).convert(table)
    penalty = _numbers_or_bans(table)
    table.refuse(np.isnan(penalty), "penalty is blank; give a cost, or the word banned")
    return penalty


def _movements(table: Table, parsed: NetworkInput, users: Users, options: ReadOptions) -> Floats:
    table.convert("penalty", unit_named("s", "time"))
    penalty = np.nan_to_num(_numbers_or_bans(table), posinf=np.inf, neginf=-1.0)
    table.refuse(penalty < 0, "penalty cannot be negative")
    finite = (penalty > 0) & np.isfinite(penalty)
    # The specification requires `type`, which TAPLite does not write.
    if (parsed.is_taplite or "type" not in table.columns) and "penalty" not in table.units:
        banned = penalty >= _TAPLITE_BAN
        why = f"with a penalty of {_TAPLITE_BAN} or more, as TAPLite does"
        table.note("closed_turns", finite & banned, "banned", "turn", why, reason="penalty")
        fix = "a table with from_link, to_link and penalty charges it"
        why = f"below {_TAPLITE_BAN}, as TAPLite does; {fix}"
        table.note(
            "ignored_penalties", finite & ~banned, "ignored the penalty of", "turn", why, warns=True
        )
        penalty = np.where(banned, np.inf, 0.0)
    else:
        unit = parsed.network.time_unit or "min"
        table.note(
            "converted_penalties",
            finite,
            "converted the penalty of",
            "turn",
            f"from seconds to {unit}",
            to=unit,
        )
        penalty = penalty / SECONDS[unit]
    allowed = access(table, users, options, parsed.vocabulary, noun="turn")
    if len(users) > 1:
        partly = allowed.open & [
            bool(uses)
            and any(
                set(class_uses).isdisjoint(uses.split(","))
                for class_uses in allowed.of_class.values()
            )
            for uses in allowed.uses
        ]
        why = "to every class, though its allowed_uses name only some"
        table.note("turns_open_to_all", partly, "opened", "turn", why, warns=True)
    return np.where(allowed.open, penalty, np.inf)


def _resolved(
    turns: Turns, nodes: list[str], parsed: NetworkInput, notes: list[Note]
) -> list[Rule]:
    """Return the turns as rules (from link, to link, penalty, row) between the network's links.

    A listed id may have become several links, such as the two ways of a road, and those that meet
    are taken. A turn at a closed link is dropped with a note. Other turns whose links do not meet
    are kept, for the model to refuse.
    """
    network = parsed.network
    names = list(map(str, network.links.tolist()))
    starts = dict(zip(names, map(str, network.nodes[network.tail]), strict=True))
    ends = dict(zip(names, map(str, network.nodes[network.head]), strict=True))
    rules, dropped, turned = list[Rule](), 0, 0
    link_pairs = zip(map(str, turns.from_link), map(str, turns.to_link), strict=True)
    for row, listed in enumerate(link_pairs):
        node = plain_id(nodes[row]) if nodes and not is_missing(nodes[row]) else None
        into, out = (parsed.namesakes.get(name, [name]) for name in listed)
        leaving: dict[str | None, list[str]] = {}
        for link in out:
            leaving.setdefault(starts.get(link), []).append(link)
        meeting = [(a, b) for a in into if a in ends for b in leaving.get(ends[a], ())]
        meeting = [pair for pair in meeting if ends[pair[0]] == node] or meeting
        is_known = all(name in ends or name in parsed.closed for name in listed)
        if not meeting and is_known and not parsed.closed.isdisjoint([*into, *out]):
            dropped += 1
            continue
        pairs = [listed] if listed in meeting or not meeting else meeting
        turned += pairs != [listed]
        rules += [(a, b, float(turns.penalty[row]), row) for a, b in pairs]
    file = file_name(turns.source.name)
    if dropped:
        text = f"dropped {count(dropped, 'turn')} in {file} to or from a closed link"
        notes.append(Note("turns_at_closed_links", text, count=dropped, file=file))
    if turned:
        how = "along the way of each link in which the two meet"
        text = f"read {count(turned, 'turn')} in {file} {how}"
        notes.append(Note("oriented_turns", text, count=turned, file=file))
    return rules


def _u_turns(parsed: NetworkInput) -> Iterator[tuple[str, str]]:
    if not parsed.no_u_turn:
        return
    matcher, flagged = LinkMatcher(parsed.network), set(parsed.no_u_turn)
    for name, (tail, head) in zip(matcher.ids, matcher.ends, strict=True):
        if name in flagged and tail != head:
            yield from ((name, matcher.ids[back]) for back in matcher.between.get((head, tail), ()))

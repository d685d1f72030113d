"""Each link's delay function and its parameters."""

from typing import Any

import numpy as np

from fastroute.base.errors import examples
from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables.numbers import is_missing, parse_number
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import folded

_NAMES = {"bpr": "bpr", "conical": "conical", "conic": "conical", "spiess": "conical"}
_NAMES |= {"akcelik": "akcelik", "akçelik": "akcelik"}
_CODES = {"0": "bpr", "1": "conical", "5": "akcelik"}  # TAPLite's
# Others of TAPLite's, and whether their alpha and beta are those of a BPR term.
_APPROXIMATED = {
    "2": ("a queue model", True),
    "3": ("BPR2", True),
    "4": ("INRETS", False),
    "6": ("signal delay", True),
    "7": ("piecewise BPR", True),
    "8": ("a ramp meter", False),
}
_BPR = {"b": 0.15, "power": 4.0}
_CONICAL_ALPHA = 4.0  # as steep at capacity as BPR's usual power
_AKCELIK_J = 0.1
_FIRST = ("vdf_alpha1", "vdf_alpha")
_SECOND = ("vdf_beta1", "vdf_beta")


def delay_columns(links: Table, capacity: Floats) -> dict[str, Any]:
    """Return the Network's columns `delay`, `b`, `power`, `alpha` and `beta`, as a dict."""
    delay, foreign = _functions(links)
    columns: dict[str, Any] = {name: np.full(links.size, usual) for name, usual in _BPR.items()}
    columns |= {name: np.full(links.size, np.nan) for name in ("alpha", "beta")}
    conical, akcelik = delay == "conical", delay == "akcelik"
    # As in TAPLite, a 0 in these two is a blank, and conic_a goes with no beta but conic_b.
    for name in links.columns.keys() & {"conic_a", "conic_b"}:
        links.computed[name] = np.where(links.numbers(name) == 0, np.nan, links.numbers(name))
    is_conic = conical & ~np.isnan(links.numbers("conic_a"))
    codes = [cell for cell in set(links.texts("delay")) if plain_id(cell) in _CODES]
    is_coded = np.isin(np.array(links.texts("delay"), object), codes)
    for rows, function, name, sources, default in (
        (delay == "bpr", "bpr", "b", (*_FIRST, "b", "alpha"), _BPR["b"]),
        (delay == "bpr", "bpr", "power", (*_SECOND, "power", "beta"), _BPR["power"]),
        (conical, "conical", "alpha", ("conic_a", *_FIRST, "alpha"), _CONICAL_ALPHA),
        (is_conic, "conical", "beta", ("conic_b",), np.nan),
        (conical & ~is_conic, "conical", "beta", ("conic_b", *_SECOND, "beta"), np.nan),
        (akcelik, "akcelik", "alpha", (*_FIRST, "alpha"), _BPR["b"]),
        (akcelik & is_coded, "akcelik", "beta", (*_SECOND, "beta"), _BPR["power"]),
        (akcelik & ~is_coded, "akcelik", "beta", (*_SECOND, "beta"), np.nan),
    ):
        if (rows := rows & ~foreign).any():
            columns[name][rows] = _parameter(links.keep(rows), function, name, sources, default)
    alpha, beta = columns["alpha"], columns["beta"]
    blank = akcelik & np.isnan(beta)
    beta[blank] = np.fmin(8 * _AKCELIK_J / capacity[blank], 4)
    why = f"as 8 J / capacity, with Akcelik's J = {_AKCELIK_J} for a freeway"
    took, facts = "took the beta of", {"function": "akcelik", "parameter": "beta"}
    links.note("assumed_delay_parameter", blank, took, "akcelik link", why, warns=True, **facts)
    shifted = conical & (abs(1 + np.hypot(alpha, beta) - alpha - beta) > 0.01)
    why = "moves the time on an empty road away from free_time; a blank beta keeps it there"
    links.note("shifted_conical", shifted, "the beta of", "conical link", why, warns=True)
    if not conical.any():
        links.pass_over("conic_a", "conic_b")
    if not (delay == "bpr").any():
        links.pass_over("b", "power")
    linear = np.nan_to_num(links.numbers("vdf_a")) != 0
    left_out = "left out the linear delay term vdf_A of"
    links.note("ignored_delay_term", linear, left_out, "link", warns=True, column="vdf_A")
    return columns | {"delay": delay}


def _parameter(
    links: Table, function: str, name: str, sources: tuple[str, ...], default: float
) -> Floats:
    values = links.first(*sources)
    blank = np.isnan(values)
    given = next((source for source in sources if links.has(source)), None)
    if given and default == default:
        links.note_filled(blank, links.called(given), default)
    elif function != "bpr" and default == default:
        took, noun = f"took {default:g} as the {name} of", f"{function} link"
        facts: dict[str, Any] = {"function": function, "parameter": name, "value": default}
        links.note("assumed_delay_parameter", blank, took, noun, warns=True, **facts)
    return np.where(blank, default, values)


def _functions(links: Table) -> tuple[Array, Array]:
    """Return each row's delay function by name, and a mask of rows whose parameters to ignore.

    A function of TAPLite's that is not offered becomes BPR. The mask marks the rows where such a
    function's parameters are not those of a BPR term.
    """
    cells = links.texts("delay")
    words = {cell: plain_id(folded(cell)) for cell in dict.fromkeys(cells) if not is_missing(cell)}
    heading = links.called("delay")
    holds_numbers = words and all(parse_number(word) is not None for word in words)
    if holds_numbers and folded(heading) == "delay":
        why = "it holds numbers, not the name of a function; add a fixed delay to free_time"
        links.note_ignored(heading, why)
        words = {}
    function = {cell: _NAMES.get(word) or _CODES.get(word) for cell, word in words.items()}
    foreign = np.zeros(links.size, bool)
    for cell in (cell for cell, name in function.items() if name is None):
        if words[cell] not in _APPROXIMATED:
            why = f"it must be {examples(sorted(set(_NAMES.values())))}; --column delay= ignores it"
            raise links.error(cell, "delay", why)
        what, has_bpr = _APPROXIMATED[words[cell]]
        rows = np.array([text == cell for text in cells])
        which = f"of {heading} {words[cell]} ({what}), which is not offered"
        facts = {"column": heading, "code": words[cell], "function": what}
        links.note("unsupported_delay", rows, "took BPR for", "link", which, warns=True, **facts)
        foreign |= rows & (not has_bpr)
    return np.array([function.get(cell) or "bpr" for cell in cells], object), foreign

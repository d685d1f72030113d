"""Who may use a link."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import examples
from fastroute.base.notes import Note, note_or_warning, warning
from fastroute.native.arrays import Array
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.network_input import Users, Vocabulary
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import folded, shown

CARS = ("auto", "sov", "car", "cars", "drive", "passenger", "motor_vehicle", "pkw", "a", "p")
_NOBODY = {"closed", "none"}
# Words without a doubled letter, which could pass for a string of letter codes.
_WORDS = {*CARS[:-2], "truck", "trucks", "cargo", "cav", "cv", "lcv", "hcv", "public", "cab"}
_WORDS |= {"walk", "bike", "bus", "hov", "rail", "taxi", "trk", "com"}
_USUAL_LETTERS = set("cpbtw")  # car, pedestrian, bike, transit, walk
_MOST_LETTERS = 12


class Access(NamedTuple):
    """Who may use each row of a table of links or turns.

    Per row, `stated` is whether it names any use, `open` whether some class may use it, and `uses`
    its uses, joined by commas. `of_class` has the uses of each class.
    """

    stated: Array
    open: Array
    uses: Array
    of_class: Users


def access(
    links: Table, users: Users, options: ReadOptions, vocabulary: Vocabulary, noun: str = "link"
) -> Access:
    forms = {cell: unicodedata.normalize("NFKC", cell) for cell in set(links.texts("uses"))}
    cells = list(map(forms.__getitem__, links.texts("uses")))
    texts = [c for c in dict.fromkeys(cells) if folded(c) == "none" or not is_missing(c)]
    asked = {*options.uses, *users, *(use for class_uses in users.values() for use in class_uses)}
    letters = _letters(texts, vocabulary, asked)
    groups = {use: members for use, members in vocabulary.items() if use not in letters}
    allowed = {cell: _expanded(_words(cell, letters), groups) for cell in texts}
    named = set().union(*allowed.values()) - _NOBODY - {"all"}
    heading = links.called("uses")
    if letters and not vocabulary:
        message = f"read each letter of {heading} as a use, and c as cars"
        links.notes.append(Note("letters_as_uses", message, column=heading))

    of_class, assumed = {}, set()
    for name, class_uses in users.items():
        given = class_uses or options.uses
        word = folded(name)
        if not class_uses and (namesake := named & {word, word + "s", word.removesuffix("s")}):
            given = tuple(sorted(namesake))
            message = f"the class {name} may use the links that are open to {given[0]}"
            links.notes.append(Note("use_by_class_name", message, vehicle_class=name, use=given[0]))
        wanted = named if "all" in given else set().union(*(_words(use, letters) for use in given))
        if options.classes_from == "mode_type":  # TAPLite looks for the name within the cell
            wanted |= {use for use in named if any(part in use for part in wanted)}
        if not given:
            assumed.add(name)
            wanted = set(CARS) - {"p"} if letters else set(CARS)  # the letter p is a pedestrian
        elif noun == "link" and not wanted & named and (named or options.uses):
            message = f"no link in {links.file} names the use {examples(given)}"
            facts = {"file": links.file, "uses": given}
            links.notes.append(note_or_warning("unknown_use", message, warns=bool(named), **facts))
        of_class[name] = tuple(sorted(wanted & named or wanted))
    wanted = {"all"}.union(*of_class.values())
    would_close = (cell in allowed and not allowed[cell] & wanted for cell in cells)
    if noun == "link" and named and assumed and all(would_close):
        known = examples(sorted(named), most=10)
        links.notes.append(
            warning(
                "no_use_for_cars",
                f"no use in {links.file} is a known word for cars, "
                f"so all were taken for cars; --uses chooses among {known}",
                file=links.file,
                uses=sorted(named)[:10],
            )
        )
        of_class |= dict.fromkeys(assumed, tuple(sorted(named)))
        wanted |= named

    barred = sorted(cell for cell in texts if not allowed[cell] & wanted)
    is_open = ~_among(cells, barred)
    who = "cars" if assumed == users.keys() else "use that was asked for"
    why = f"whose {heading} ({examples(list(map(shown, barred)))}) name no {who}"
    links.note_closed(~is_open, "uses", why, noun, column=heading, uses=barred[:3])
    text = {cell: "" if "all" in uses else ",".join(sorted(uses)) for cell, uses in allowed.items()}
    uses = np.array([text.get(cell, "") for cell in cells], object)
    return Access(_among(cells, texts), is_open, uses, of_class if named else {})


def _among(cells: list[str], chosen: Iterable[str]) -> Array:
    return np.fromiter(map(set(chosen).__contains__, cells), bool, len(cells))


def _letters(texts: list[str], vocabulary: Vocabulary, asked: Collection[str]) -> Vocabulary:
    """Return the uses that each letter stands for, or {} if uses are not letter codes.

    AequilibraE writes them so: `cbw` stands for three uses.
    """
    if coded := {use: meaning for use, meaning in vocabulary.items() if len(use) == 1}:
        return coded | {"c": (*coded.get("c", ()), "car")}
    words = {word for cell in texts for word in re.findall(r"\w+", cell)}
    known = {*_WORDS, *_NOBODY, "all", *(folded(use) for use in asked if len(use) > 1)}
    codes = [word for word in words if folded(word) not in known]
    if not all(map(_could_be_letters, codes)) or _WORDS.intersection(map(folded, words)):
        codes = [code for code in codes if set(code) <= _USUAL_LETTERS]  # among words, only these
    letters = set("".join(codes))
    if not {"c", "C"} & letters:
        return {}
    meaning = {code: (code.lower(),) for code in letters}
    capitals = [code for code in letters if code.isupper() and code.lower() in letters]
    meaning |= {code: (f"capital_{code.lower()}",) for code in capitals}
    return meaning | {"c" if "c" in letters else "C": ("car",)}


def _could_be_letters(word: str) -> bool:
    return word.isalpha() and len(set(word)) == len(word) <= _MOST_LETTERS


def _words(cell: str, letters: Vocabulary) -> set[str]:
    uses = set()
    for word in re.findall(r"\w+", cell):
        if set(word) <= letters.keys() and folded(word) not in {"all", *_NOBODY, *_WORDS}:
            uses |= {name for code in word for name in letters[code]}
        else:
            uses.add(folded(word))
    return uses


def _expanded(uses: set[str], groups: Vocabulary) -> set[str]:
    """Add to `uses` the members of each group in it, and return it. Members may be groups too."""
    waiting = list(uses)
    while waiting:
        new = set(groups.get(waiting.pop(), ())) - uses
        uses |= new
        waiting += new
    return uses

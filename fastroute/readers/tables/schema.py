"""Which heading of a table stands for which of a format's columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from fastroute.base.errors import InputError, count, examples
from fastroute.base.notes import Note, note_or_warning
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.text import folded, shown
from fastroute.readers.tables.units import BRACKET, kind_of, unit_named

MOST_NAMED = 200  # headings in one message
_OF_A_LANE = re.compile(r"^cap(acity)?\s*[(\[].*(lane|/ln|vphpl).*")
_CUT = 10  # the letters that a Shapefile keeps of a heading
# How well a heading fits, best first. Written exactly, it fits a little better than its rank.
_MAPPED, _CALLED, _OWN, _ALIAS, _SHORTENED, _PAIRED, _GUESSED = range(0, 14, 2)
_WITH_UNIT = 10_000  # after every guess
_SIDE = re.compile(r"(?:^|_)(ab|ba)(?:_|$)")
# Headings that would change the answer in any table of a game, after those that it has a use for.
TIME = r"(?<!date)(?<!date_)time(?!stamp|_?zone)|fft|^t0|(^|_)tt(_|$)|duration|minutes|impedance"
COST = r"toll|cost|fare|price|charge|(^|_)fees?(_|$)"
DIRECTION = r"(^|_)(dir|direction|directed|one_?way|two_?way|both_?ways|bidir\w*)(_|$)"
TELLING = {
    r"^(start|end|begin|from|to|valid)_?(time|h|hr|hours?|min|from|to)$|^(start|end|hours?)$"
    r"|(^|_)(period|tod|time_?(of_)?day)$": "it looks like a span, and each row holds at all times",
    r"^(veh\w*|user|agent|mode)_(class|type)(es|s)?$|^(class(es)?|modes?|vehicle|(allowed_)?uses?)$"
    r"|(^|_)(trucks?|hgv|hov\d?)(_|$)": "it looks like a class, and each row holds for everyone",
    r"(^|_)(pce|pcu)s?(_|$)|equivalent": "it looks like a car equivalent; a class's pce gives one",
    DIRECTION: "it looks like a direction, and each row holds one way",
    TIME: "it looks like a time, which this table cannot give",
    COST: "it looks like a cost, which this table cannot give",
}


class Schema(NamedTuple):
    """The columns that a format knows."""

    required: tuple[str, ...]
    numbers: tuple[str, ...]
    others: tuple[str, ...] = ()
    aliases: Mapping[str, str] = {}  # other headings that the format has for a column
    guesses: Mapping[str, str] = {}  # headings that usually mean a column; the first listed wins
    ends: tuple[str, ...] = ()  # two columns that may be headed by one of the `pairs`
    pairs: tuple[str, ...] = ()  # such as "a b", of which neither means anything alone
    nan_is_blank: tuple[str, ...] = ()  # columns in which a written NaN is no mistake
    suggest: bool = True  # whether an unknown heading that looks like a known one is a likely typo
    any_unit: bool = False  # whether a heading may end in a unit, as in `capacity (veh/h)`
    # Patterns of unknown headings. Each has the column that it may mean, "" or a warning.
    matters: Mapping[str, str] = {}
    called: Mapping[str, str] = {}  # the alias that is the format's own name for a column
    bulk: bool = False  # whether the required columns need no cells, and so may be parsed in bulk

    @property
    def known(self) -> set[str]:
        return {*self.required, *self.numbers, *self.others}

    def name(self, heading: object) -> str:
        """Return the column that a heading stands for, whatever its case and spacing.

        An unknown heading gives its own `spelling`.
        """
        word = spelling(str(heading), self.any_unit)
        if word in self.aliases:
            return self.aliases[word]
        return word if word in self.known else self.guesses.get(word, word)

    def fits(self, headings: Sequence[str], options: ReadOptions) -> dict[str, list[int]]:
        """Return the positions of the headings that fit best, for each known column found."""
        ranked = self._ranked(headings, options)
        dropped = {self.name(name) for name, heading in options.column if not heading}
        best: dict[str, tuple[int, list[int]]] = {}
        # A node column headed B is not also the parameter b.
        taken: dict[int, str] = {}
        for rank, position, name in sorted(ranked):
            top, chosen = best.get(name, (rank, []))
            is_free = rank < _CALLED or taken.get(position, name) == name
            if name not in dropped and rank == top and is_free:
                best[name] = rank, [*chosen, position]
                if name not in self.numbers:
                    taken[position] = name
        return {name: chosen for name, (_, chosen) in best.items()}

    def locate(self, headings: Sequence[str], options: ReadOptions, place: str) -> dict[str, int]:
        """Return the position among the headings of each known column that is there.

        Raise InputError, naming `place`, if a required column is missing or two headings fit one
        equally well. The uses of --column are recorded in `options.trace`.
        """
        matches = self.fits(headings, options)
        for name, (first, *others) in matches.items():
            if others:
                both = f"{shown(headings[first])} and {shown(headings[others[0]])}"
                fix = f"rename one, or choose with --column {name}=HEADING"
                raise InputError(f"{place}: the columns {both} both give {name}; {fix}")
        for name in self.required:
            if name not in matches:
                raise self._missing(name, headings, {at for at, *_ in matches.values()}, place)
        for name, heading in options.column:
            if (column := self.name(name)) in self.known:
                options.trace.headings.setdefault(name, []).extend(headings)
                if not heading or any(
                    _same(headings[at], heading) for at in matches.get(column, ())
                ):
                    options.trace.mapped.add((name, heading))
        return {name: position for name, (position,) in matches.items()}

    def meant(self, heading: str) -> str | None:
        """Return the column that an unused heading may mean, or None if it is safe to ignore.

        If ignoring it could change the answer but no column fits, return the warning or the "" that
        `matters` has for it.
        """
        word = spelling(heading, self.any_unit)
        word, side = word[:80], _SIDE.search(word)
        name = next((name for sign, name in self.matters.items() if re.search(sign, word)), None)
        return f"{name}_{side[1]}" if side and f"{name}_{side[1]}" in self.known else name

    def remarks(
        self,
        headings: Sequence[str],
        located: dict[str, int],
        spare: list[str],
        file: str,
        mapped: Collection[str] = (),
    ) -> list[Note]:
        """Return notes on the headings that were guessed at, and on the unused `spare` ones."""
        notes = []
        used = {name: headings[at] for name, at in located.items()}
        guessed = {name: heading for name, heading in used.items() if self._is_guess(name, heading)}
        if guessed:
            read = ", ".join(f"{shown(heading)} as {name}" for name, heading in guessed.items())
            notes.append(
                Note("guessed_headings", f"read {read} in {file}", file=file, columns=guessed)
            )
        if not spare:
            return notes
        words = {spelling(heading, self.any_unit)[:80]: heading for heading in spare[:MOST_NAMED]}
        rivals = [
            (name, heading)
            for heading in words.values()
            if (name := self.name(heading)) in located
            and name in self.required
            and (name in guessed or spelling(heading, self.any_unit) == name)
        ]
        typos = [
            (name, close)
            for name in (sorted(self.known - {*located, *mapped}) if self.suggest else ())
            for close in get_close_matches(name, words, n=1, cutoff=0.8)
        ]
        text = f"ignored {count(len(spare), 'column')} ({listed(spare)}) in {file}"
        for name, heading in rivals:
            text += f"; --column {name}={heading} reads that one for {name}"
        for name, close in typos:
            text += f"; did you mean {name!r} for {close!r}?"
        meant = {heading: name for name, heading in rivals + typos}
        facts = {"file": file, "columns": spare[:MOST_NAMED], "may_mean": meant}
        return [*notes, note_or_warning("unknown_columns", text, warns=bool(meant), **facts)]

    def _is_guess(self, name: str, heading: str) -> bool:
        word = spelling(heading, self.any_unit)
        return name not in (word, self.aliases.get(word))

    def _ranked(self, headings: Sequence[str], options: ReadOptions) -> set[tuple[int, int, str]]:
        known, ranked = self.known, set()
        words = [spelling(heading, self.any_unit) for heading in headings]
        for at, (heading, word) in enumerate(zip(map(str.strip, headings), words, strict=True)):
            if word in known:
                ranked.add((_OWN + (heading != word), at, word))
            elif word in self.aliases:
                rank = _CALLED if word in self.called.values() else _ALIAS
                ranked.add((rank + (heading != word), at, self.aliases[word]))
            elif word in self.guesses:
                rank = _GUESSED + 2 * list(self.guesses).index(word)
                ranked.add((rank + (heading != word), at, self.guesses[word]))
            elif name := self._before_unit(word):
                ranked.add((_WITH_UNIT, at, name))
            elif len(heading) == _CUT and (name := self._uncut(folded(heading))):
                ranked.add((_SHORTENED, at, name))
            for name, wanted in options.column:
                if wanted and _same(heading, wanted) and self.name(name) in known:
                    ranked.add((_MAPPED + (heading != wanted), at, self.name(name)))
        if not {name for *_, name in ranked}.intersection(self.ends):
            for first, second in map(str.split, self.pairs):
                if first in words and second in words:
                    start = words.index(first)
                    seconds = [at for at, word in enumerate(words) if word == second]
                    end = min(seconds, key=lambda at: abs(at - start))  # of B and b
                    ranked = {entry for entry in ranked if entry[1] not in (start, end)}
                    return ranked | {(_PAIRED, start, self.ends[0]), (_PAIRED, end, self.ends[1])}
        return ranked

    def _before_unit(self, word: str) -> str | None:
        """Return the column for a heading that ends in a unit, like `departure_h`, or None."""
        for cut in (sign.start() for sign in re.finditer("_", word[:80])):
            name = self.name(word[:cut])
            if name in self.numbers and unit_named(word[cut + 1 :], kind_of(name)):
                return name
        return None

    def _uncut(self, start: str) -> str | None:
        whole = (*self.required, *self.numbers, *self.others, *self.aliases, *self.guesses)
        return next((self.name(word) for word in whole if word.startswith(start)), None)

    def _missing(
        self, name: str, headings: Sequence[str], used: set[int], place: str
    ) -> InputError:
        spare = [text for at, text in enumerate(headings[:MOST_NAMED]) if at not in used]
        words = {spelling(heading, self.any_unit)[:80]: heading.strip() for heading in spare}
        name = self.called.get(name, name)
        # Ids of nodes would pass for those of links.
        close = get_close_matches(
            name, [w for w in words if not ("link" in name and "node" in w)], n=1
        )
        hint = f" (is it {shown(words[close[0]])}?)" if close else ""
        needed = ", ".join(self.called.get(name, name) for name in self.required)
        return InputError(
            f"{place}: there is no column {name!r}{hint}; needed are {needed}, and found are "
            f"{listed(headings) or 'none'}; --column {name}=HEADING reads it from another"
        )


@lru_cache(maxsize=4096)
def spelling(heading: str, any_unit: bool = False) -> str:
    """Return a heading in lower case, with underscores in place of spaces and hyphens.

    If `any_unit`, a unit in brackets at its end is dropped, and a capacity per lane becomes
    `lane_capacity`.
    """
    word = folded(heading)
    if any_unit:
        word = BRACKET.sub("", _OF_A_LANE.sub(r"lane_capacity", word))
    return re.sub(r"[\s_-]+", "_", word).strip("_#'\"")


def listed(headings: Sequence[str]) -> str:
    named = [shown(heading.strip()) for heading in headings if heading.strip()]
    return examples(named, most=MOST_NAMED)


def _same(heading: str, wanted: str) -> bool:
    return spelling(heading) == spelling(wanted)

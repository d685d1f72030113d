"""Notes and warnings: sentences for users, with a kind and fields for programs."""

from collections.abc import Iterable
from typing import Any

WARNING = "warning: "  # how a note that casts doubt on the answer begins, in files too


class Note(str):
    """A sentence about an input or an answer, which programs can tell by its kind.

    It is a string. That of a warning, which casts doubt on the answer, begins with "warning: ".

    Parameters
    ----------
    kind : str
        A name for the cause, such as "mistimed_driving". It outlasts changes of wording.
    text : str
        The sentence.
    **fields
        The facts that the sentence states, as values that JSON can hold.

    Attributes
    ----------
    kind : str
        As given.
    fields : dict
        As given.

    Examples
    --------
    >>> note = fr.Note("mistimed_driving", "warning: 32% of the driving is mistimed", share=0.32)
    >>> note.is_warning, note.kind, note.fields["share"]
    (True, 'mistimed_driving', 0.32)
    """

    kind: str
    fields: dict[str, Any]

    def __new__(cls, kind: str, text: str, /, **fields: Any) -> "Note":
        note = super().__new__(cls, text)
        note.kind, note.fields = kind, {name: _plain(value) for name, value in fields.items()}
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.kind, str(self)

    @property
    def is_warning(self) -> bool:
        """Whether the note casts doubt on the answer."""
        return is_warning(self)

    def as_dict(self) -> dict[str, Any]:
        """Return the kind, the text and the fields, as JSON and stored files hold them."""
        return {"kind": self.kind, "text": str(self), "fields": self.fields}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Note":
        """Return the note that a dict describes.

        Parameters
        ----------
        stored : dict
            The `kind`, `text` and `fields`, as `as_dict` gives them.

        Returns
        -------
        Note
            An equal note with the same kind and fields.
        """
        return cls(stored["kind"], stored["text"], **stored["fields"])


def warning(kind: str, text: str, /, **fields: Any) -> Note:
    """Return a note that casts doubt on the answer."""
    return Note(kind, WARNING + text, **fields)


def note_or_warning(kind: str, text: str, /, *, warns: bool, **fields: Any) -> Note:
    """Return a note on a cause that casts doubt on the answer only if `warns`."""
    return (warning if warns else Note)(kind, text, **fields)


def as_notes(texts: Iterable[str]) -> tuple[Note, ...]:
    """Return the texts as notes. A plain string gets the kind "unspecified"."""
    return tuple(text if isinstance(text, Note) else Note("unspecified", text) for text in texts)


def _plain(value: Any) -> Any:
    """Return NumPy's values as Python's and tuples as lists, which is how JSON gives them back."""
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def is_warning(note: str) -> bool:
    return note.startswith(WARNING)


def unmarked(note: str) -> str:
    return note.removeprefix(WARNING)

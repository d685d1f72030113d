"""From a path to text, however it was saved: gzipped, in any encoding, with any line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.base.notes import Note
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.foreign import binary_format

MAX_BYTES = 500_000_000  # of one file, also once it is decompressed
MAX_EXPANSION = 200  # of a gzip file; real tables shrink about tenfold
ALWAYS_UNPACKED = 5_000_000
_MEMORY_PER_BYTE = 25  # a cell of a few bytes becomes a Python string
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}


def as_path(source: Any) -> Any:
    """Return a file's name as a Path with `~` expanded, and anything else as it is."""
    return Path(os.path.expanduser(source)) if isinstance(source, str | os.PathLike) else source


def plain_name(path: Path) -> str:
    """Return the file's name in lower case, without `.gz`."""
    return path.name.lower().removesuffix(".gz")


def find_file(folder: Path, *patterns: str) -> Path | None:
    """Return the file in `folder` whose `plain_name` matches one of the patterns, or None.

    The patterns are tried in order. Raise InputError if the first that matches fits several files.
    """
    paths = find_files(folder, "|".join(patterns))
    matching = ([p for p in paths if re.fullmatch(pattern, plain_name(p))] for pattern in patterns)
    matches = next(filter(None, matching), [])
    if len(matches) > 1:
        names = ", ".join(path.name for path in matches)
        raise InputError(f"{folder}: several files could be meant ({names}); name the one to read")
    return next(iter(matches), None)


def find_files(folder: Path, pattern: str) -> list[Path]:
    """Return the files in `folder` whose `plain_name` matches the regular expression.

    A file is preferred to its gzip. Hidden files and Office's lock files are left out.
    """
    by_name: dict[str, Path] = {}
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    for path in paths:
        if not path.name.startswith((".", "~$")) and re.fullmatch(pattern, plain_name(path)):
            by_name.setdefault(plain_name(path), path)
    return list(by_name.values())


def is_gzipped(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(2) == _GZIP
    return False


def first_bytes(path: Path) -> bytes:
    """Return the first 8192 bytes of a file, decompressed, which is enough to tell its format.

    They are empty if the file cannot be read, and for a pipe, which can be read only once.
    """
    with suppress(OSError, EOFError, ValueError, zlib.error):
        if path.is_file():
            with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
                return file.read(8192)
    return b""


def read_bytes(path: Path) -> bytes:
    """Return the file's content, decompressed if it is gzipped."""
    try:
        check_size(path, size := path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(size) + _drain(file, path)  # a pipe states no size
        check_size(path, len(content))
        if content.startswith(_GZIP):
            packed = io.BytesIO(content)
            return _drain(gzip.GzipFile(fileobj=packed), path, packed)
        return content
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error})") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _drain(stream: io.BufferedIOBase, path: Path, packed: io.BytesIO | None = None) -> bytes:
    """Return what is left of a stream; raise InputError if it is too big.

    The size is checked on the way, since a pipe or a gzip file hides it. `packed` is the compressed
    input, if there is one, against which the expansion is limited.
    """
    content = io.BytesIO()
    while content.write(stream.read(1 << 20)):
        check_size(path, content.tell())
        if packed and content.tell() > max(ALWAYS_UNPACKED, MAX_EXPANSION * packed.tell()):
            problem = f"it expands past the limit of {MAX_EXPANSION} times its size"
            raise InputError(f"{path}: {problem}; unpack it first if it is sound")
    return content.getvalue()


def check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path}: it holds more than the limit of {MAX_BYTES / 1e6:g} MB")


def read_text(path: Path, options: ReadOptions, notes: list[Note]) -> str:
    """Return the file's text with `\\n` line ends, adding any guess at its encoding to `notes`."""
    options.trace.record(path)
    data = read_bytes(path)
    if what := binary_format(data, plain_name(path)):
        raise InputError(f"{path}: this is {what}")
    require_memory(_MEMORY_PER_BYTE * len(data), f"reading {path}", "use a larger machine")
    text = decode(data, path, options.encoding, notes).replace("\ufeff", "").rstrip("\x1a\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = line_at(text, text.index("\0"))
        raise InputError(
            f"{path}, line {line}: this is not a text file (it holds a NUL byte), "
            "nor a binary format that can be read"
        )
    return text


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def folded(text: str) -> str:
    """Return the text in lower case, with East Asian wide forms and a typeset minus as ASCII."""
    return (text if text.isascii() else text.translate(_PLAIN_FORMS)).lower()


def shown(text: str) -> str:
    """Return a piece of the input in quotes, cut to 40 characters to fit a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def decode(data: bytes, path: Path, given: str | None, notes: list[Note]) -> str:
    """Return the bytes as text, in the encoding that they show or else in the `given` one.

    A byte-order mark comes first, then UTF-8 if the bytes are valid as that, then `given`, UTF-16
    without its mark, and the encoding that XML declares. The last resort is Windows-1252, a guess
    that is added to `notes`.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and not data.isascii() and b"\0" not in data:
        with suppress(UnicodeDecodeError):  # text in a code page is hardly ever valid UTF-8
            return data.decode()
    encoding = encoding or given
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding is None and 4 * abs(even - odd) > len(head):  # UTF-16 without its mark
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", head)
    if encoding is None and declared:
        encoding = declared[1].decode()
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is not None:
            raise InputError(f"{path}, line {line}: this is not {encoding} text") from None
    except (LookupError, ValueError):
        raise InputError(f"{path}: there is no text encoding called {encoding!r}") from None
    notes.append(
        Note(
            "guessed_encoding",
            f"{path.name}, line {line} is not UTF-8, so the file was read as Windows-1252; "
            "pass --encoding if names look wrong",
            file=path.name,
            line=line,
        )
    )
    # As in browsers, the five bytes that Windows-1252 leaves out stand for themselves.
    table = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
    return data.decode("latin-1").translate(table)

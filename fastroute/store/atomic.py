"""Files that appear whole or not at all, whatever kills the writer."""

import errno
import os
import re
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastroute.base.errors import InputError

File = str | os.PathLike[str]
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1, 1, 2, 2, 3)  # seconds between tries to replace a file


class FileInUse(InputError):
    """A file could not be replaced, because another program has it open or it is protected.

    On Windows a file cannot be replaced while a reader or a virus scanner has it open.
    """


@contextmanager
def atomic_write(path: File, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary file to fill, which replaces `path` if the block raises nothing.

    A device, a pipe or one of this process's own outputs is written to, and not replaced.
    """
    with _explained(path):
        if _writes_through(path):
            yield from _into_log(path) if os.path.isfile(path) else [Path(path)]
            return
        target = Path(os.path.realpath(path))
        temporary = _sibling(target, overwrite)
        try:
            yield temporary
            _sync(temporary, os.O_RDWR)
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            _publish(temporary, target, overwrite)
        finally:
            with suppress(OSError):
                temporary.unlink()
        with suppress(OSError):  # not every file system can sync a folder
            _sync(target.parent, os.O_RDONLY)


def require_writable(path: File, *, overwrite: bool = True) -> None:
    """Raise now what `atomic_write` would raise after the work is done."""
    with _explained(path):
        if _writes_through(path):
            return
        probe = _sibling(Path(os.path.realpath(path)), overwrite)
        try:
            probe.write_bytes(bytes(4096))  # an empty file fits on a full disk
        finally:
            with suppress(PermissionError):  # a virus scanner may be at it
                probe.unlink()


def remove_leftovers(path: File, before: float) -> None:
    """Delete what killed writers of `path` left behind, if it is older than the time `before`."""
    target = Path(os.path.realpath(path))
    pattern = re.compile(re.escape(_prefix(target)) + r"[0-9a-f]{12}\.tmp")
    with suppress(OSError):
        for name in filter(pattern.fullmatch, os.listdir(target.parent)):
            if (target.parent / name).stat().st_mtime < before:
                (target.parent / name).unlink()


def _writes_through(path: File) -> bool:
    """Return whether the path is a stream, which is written to, as a rename would replace it.

    Raise OSError if it is a folder or no file name.
    """
    if "\0" in (name := os.fspath(path)) or not name:
        raise OSError(errno.EINVAL, "this is not a file name")
    if os.path.isdir(name) or name.endswith(os.sep):
        raise OSError(errno.EISDIR, "this is a folder; name a file")
    return is_stream(name)


def is_stream(path: File) -> bool:
    """Return whether the path is a device, a pipe, or one of this process's own outputs."""
    return os.path.exists(path) and (not os.path.isfile(path) or _descriptor(path) is not None)


def _descriptor(path: File) -> int | None:
    """Return the file descriptor that a name such as /dev/stdout stands for, or None.

    The name's real path cannot tell, since that may be a log file.
    """
    name = os.path.abspath(path)
    for _ in range(40):  # as many links as Linux follows
        folder, last = os.path.split(name)
        if re.fullmatch(rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", os.path.realpath(folder)):
            return int(last)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def _into_log(path: File) -> Iterator[Path]:
    """Yield a temporary file, and then copy it to the open descriptor that `path` names.

    Opening the name anew would empty the log file behind it.
    """
    with tempfile.TemporaryDirectory() as folder:
        yield (spool := Path(folder, "output"))
        sys.stdout.flush()
        with spool.open("rb") as source, open(_descriptor(path) or 0, "wb", closefd=False) as log:
            shutil.copyfileobj(source, log)


def _prefix(target: Path) -> str:
    return f".{target.name[:48]}."  # cut, so that the longest legal name has a legal sibling


def _sibling(target: Path, overwrite: bool) -> Path:
    with suppress(FileNotFoundError):
        target.stat()
        if not overwrite:
            raise FileExistsError
        if not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "the file is read-only")
    if not target.parent.exists():
        raise OSError(errno.ENOENT, f"the folder {target.parent} does not exist")
    temporary = target.with_name(f"{_prefix(target)}{os.urandom(6).hex()}.tmp")
    temporary.touch(exist_ok=False)
    return temporary


def _publish(temporary: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            return os.link(temporary, target)  # unlike a rename, this cannot replace a file
        except OSError:  # or the file system has no hard links
            if target.exists():
                raise FileExistsError from None
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(temporary, target)
        time.sleep(pause)
    try:
        os.replace(temporary, target)
    except PermissionError:
        why = "another program has it open, or it is protected; the earlier file is intact"
        raise FileInUse(f"cannot replace {target}: {why}") from None


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _explained(path: File) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except FileExistsError:
        raise InputError(f"cannot write {path}: the file already exists") from None
    except OSError as error:
        full = error.errno == errno.ENOSPC
        cause = "the disk is full" if full else error.strerror or str(error)
        intact = os.path.isfile(path) and not is_stream(path)
        kept = "; the earlier file is intact" if intact else ""
        raise InputError(f"cannot write {path}: {cause[:1].lower()}{cause[1:]}{kept}") from None

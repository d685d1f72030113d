"""Which code, compiler and processor made a result. Its last digits depend on all three."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from fastroute import __version__

_PACKAGE, _CPU_INFO = Path(__file__).parents[1], Path("/proc/cpuinfo")
_SOURCES = (".py", ".html", ".css", ".js")
_UNKNOWN = "unknown"


def provenance() -> dict[str, str]:
    """Return the package's `version`, a hash of its `code`, `numba`'s version and the `processor`.

    All but the version are looked up once in a process, without importing Numba.
    """
    return {
        "version": __version__,
        "code": _code_hash(_PACKAGE),
        "numba": _installed_version("numba"),
        "processor": _processor(),
    }


def describe() -> str:
    """Return the provenance as one line, which begins with the package's name and version."""
    return "fastroute {version} (code {code}, Numba {numba}, {processor})".format(**provenance())


@cache
def _code_hash(package: Path) -> str:
    """Return 12 hex digits of the SHA-256 of the sources' relative paths and contents.

    Line ends do not count, so a clone on Windows gives the same hash as a wheel.
    """
    digest = hashlib.sha256()
    for folder, subfolders, files in os.walk(package):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith((".", "__")))
        place = Path(folder).relative_to(package).as_posix()
        for name in sorted(files):
            if name.endswith(_SOURCES) and not name.startswith("."):
                with open(os.path.join(folder, name), "rb") as file:
                    source = file.read().replace(b"\r", b"")
                digest.update(f"\0{place}/{name}\0".encode() + source)
    return digest.hexdigest()[:12]


@cache
def _installed_version(distribution: str) -> str:
    if module := sys.modules.get(distribution):
        return module.__version__
    from importlib import metadata  # slow to import, and `fastroute --help` does not need it

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return _UNKNOWN


@cache
def _processor() -> str:
    """Return the processor's model name, where the system gives one, and its architecture."""
    return " ".join([*_model_name().split(), platform.machine() or _UNKNOWN])


def _model_name() -> str:
    if sys.platform == "darwin":
        import subprocess

        with suppress(OSError, subprocess.SubprocessError):
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    with suppress(OSError), _CPU_INFO.open(errors="replace") as lines:
        for line in lines:
            key, _, value = map(str.strip, line.partition(":"))
            if key in ("model name", "cpu"):  # on x86 and on POWER
                return value
            if key == "CPU part":  # Linux gives only a number for an ARM core
                return f"part {value}"
    return os.environ.get("PROCESSOR_IDENTIFIER", "")  # Windows

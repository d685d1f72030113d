"""What identifies the code and the machine behind a result."""

import platform
import shutil
import subprocess
import sys

import numba
import pytest

import fastroute as fr
from fastroute.native import provenance as module
from fastroute.native.provenance import describe, provenance

code_hash = module._code_hash.__wrapped__


def test_one_line_names_the_version_the_code_numba_and_the_processor():
    facts = provenance()
    assert list(facts) == ["version", "code", "numba", "processor"]
    assert (facts["version"], facts["numba"]) == (fr.__version__, numba.__version__)
    assert facts["processor"].endswith(platform.machine())
    assert describe().startswith(f"fastroute {fr.__version__} ") and "\n" not in describe()
    assert all(fact in describe() for fact in facts.values())


def test_nothing_heavy_is_imported():
    script = "from fastroute.native.provenance import *; describe(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "fastroute" in modules and not {"numba", "llvmlite", "numpy"} & set(modules)


def test_the_hash_follows_the_sources_and_not_their_place_or_line_ends(tmp_path):
    copy = tmp_path / "elsewhere"
    shutil.copytree(module._PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for file in copy.rglob("*.py"):
        file.write_bytes(file.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    for litter in ("__pycache__/a.py", ".ipynb_checkpoints/a.py", "native/jit.py~", ".#a.py"):
        (copy / litter).parent.mkdir(exist_ok=True)
        (copy / litter).write_text("litter")
    hashes = [code_hash(copy)]
    assert hashes == [code_hash(module._PACKAGE)]
    (copy / "native" / "jit.py").write_text("edited")
    hashes.append(code_hash(copy))
    (copy / "native" / "jit.py").rename(copy / "native" / "jit2.py")
    assert len({*hashes, code_hash(copy)}) == 3


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("cpu family\t: 25\nmodel\t\t: 1\nmodel name\t: AMD  EPYC 7763\n", ["AMD EPYC 7763"]),
        ("processor\t: 0\nCPU part\t: 0xd0c\n", ["part 0xd0c"]),
        ("", []),
    ],
)
def test_the_processor_is_named_as_far_as_linux_does(tmp_path, monkeypatch, text, name):
    (tmp_path / "cpuinfo").write_text(text)
    monkeypatch.setattr(module, "_CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.delenv("PROCESSOR_IDENTIFIER", raising=False)
    assert module._processor.__wrapped__() == " ".join([*name, platform.machine()])

"""Most tests try the cache on a copy of the package that has only three small kernels."""

import ast
import os
import shutil
import subprocess
import sys

import pytest

from fastroute.native.cache import dependencies
from tests.cli.games import ROOT

CALLEE = """
from fastroute.native.jit import subkernel

@subkernel
def factor():
    return {}
"""
CALLER = """
from fastroute.callee import factor
from fastroute.native.jit import kernel

@kernel
def scaled(x):
    return factor() * x

@kernel
def first(pair):
    return pair.a
"""
SCRIPT = """
import logging
from collections import namedtuple
from fastroute.caller import first, scaled

logging.basicConfig(format="%(message)s")
logging.getLogger("fastroute").setLevel("INFO")
print({})
"""


class Install:
    def __init__(self, folder):
        self.folder, self.package, self.home = folder, folder / "fastroute", folder / "home"
        self.kernels = self.package / "__pycache__" / "kernels"
        (self.package / "native").mkdir(parents=True)
        for name in ("__init__.py", "native/__init__.py", "native/jit.py", "native/cache.py"):
            shutil.copy(ROOT / "fastroute" / name, self.package / name)
        (self.package / "caller.py").write_text(CALLER)
        (self.package / "callee.py").write_text(CALLEE.format(2))

    def start(self, call="scaled(21)", **env):
        env = os.environ | {"XDG_CACHE_HOME": str(self.home), "NUMBA_CACHE_DIR": ""} | env
        command = [sys.executable, "-B", "-c", SCRIPT.format(call)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=self.folder, env=env, **pipes)

    def run(self, *call, **env):
        """What the call printed, and whether it was compiled."""
        out, self.notice = self.start(*call, **env).communicate()
        return out.strip(), "Compiling" in self.notice


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_an_edit_to_a_callee_is_never_missed(install):
    assert install.run() == ("42", True)
    assert install.run() == ("42", False)
    (install.package / "callee.py").write_text(CALLEE.format(3))
    assert install.run() == ("63", True)


def test_a_change_in_an_arguments_fields_is_never_missed(install):
    assert install.run("first(namedtuple('Pair', 'a b')(1, 2))") == ("1", True)
    assert install.run("first(namedtuple('Pair', 'b a')(1, 2))") == ("2", True)


def test_processes_that_start_at_once_keep_each_others_work(install):
    processes = [install.start(f"scaled({x})") for x in ("1", "1.25", "1", "1j")]
    assert [process.communicate()[0].strip() for process in processes] == ["2", "2.5", "2", "2j"]
    assert install.run("scaled(1), scaled(1.25), scaled(1j)") == ("2 2.5 2j", False)
    for file in install.kernels.iterdir():
        file.write_bytes(file.read_bytes()[:-100])
    assert install.run() == ("42", True)


def test_an_install_that_cannot_be_written_works(install):
    (install.package / "__pycache__").touch()  # in the folder's way, even for root
    install.home.touch()
    assert install.run() == ("42", True) and "set NUMBA_CACHE_DIR" in install.notice
    install.home.unlink()
    assert install.run() == ("42", True) and "NUMBA_CACHE_DIR" not in install.notice
    assert install.run(NUMBA_CACHE_DIR=str(install.folder / "empty")) == ("42", False)


def modules_with_kernels():
    files = [f for f in (ROOT / "fastroute").rglob("*.py") if "\n@kernel" in f.read_text()]
    return [".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files]


def test_every_import_of_a_kernels_module_is_in_its_hash():
    def source(module):
        return (ROOT / f"{module.replace('.', '/')}.py").read_text()

    assert len(modules_with_kernels()) > 5
    for hashed in map(dependencies, modules_with_kernels()):
        for node in (node for module in hashed for node in ast.parse(source(module)).body):
            if isinstance(node, ast.Import):
                assert not any(name.name.startswith("fastroute") for name in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0
                if node.module.startswith("fastroute") and "native.cache" not in node.module:
                    modules = {f"{node.module}.{name.name}" for name in node.names}
                    assert node.module in hashed or modules <= set(hashed)


UNREACHED = """
import gc
from importlib import import_module
from numba.core.dispatcher import Dispatcher
from fastroute.cli.main import main
from fastroute.native.cache import KernelCache

main(["compile"])
list(map(import_module, {}))
functions = [item for item in gc.get_objects() if issubclass(type(item), Dispatcher)]
kernels = [function for function in functions if isinstance(function._cache, KernelCache)]
print(len(kernels) > 10, [kernel.__name__ for kernel in kernels if not kernel.signatures])
"""


def test_compile_reaches_every_kernel():
    command = [sys.executable, "-c", UNREACHED.format(modules_with_kernels())]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    # That one is compiled with the kernel that calls it; Python calls it only under MPI.
    assert out.splitlines()[-1] in ("True []", "True ['apply_changes']")

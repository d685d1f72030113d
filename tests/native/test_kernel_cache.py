"""Most tests try the cache on a copy of the package that has only a few small kernels."""

import ast
import json
import os
import shutil
import subprocess
import sys
import textwrap

import pytest

from fastroute.native.ahead import PLANS
from fastroute.native.cache import dependencies
from fastroute.native.signatures import restore, spell
from tests.cli.games import ROOT
from tests.native import plans

pytestmark = pytest.mark.slow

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

@kernel
def doubled(x):
    return x + x
"""
SCRIPT = """
import logging
from collections import namedtuple

logging.basicConfig(format="%(message)s")
logging.getLogger("fastroute").setLevel("INFO")
{}
from fastroute.caller import doubled, first, scaled
print({})
"""


class Install:
    def __init__(self, folder):
        self.folder, self.package, self.home = folder, folder / "fastroute", folder / "home"
        self.kernels, self.temporary = self.package / "__pycache__" / "kernels", folder / "job"
        only_code = shutil.ignore_patterns("__pycache__", "*.json")
        shutil.copytree(ROOT / "fastroute" / "native", self.package / "native", ignore=only_code)
        (self.package / "__init__.py").touch()
        (self.package / "caller.py").write_text(CALLER)
        (self.package / "callee.py").write_text(CALLEE.format(2))

    def start(self, call="scaled(21)", before="", **env):
        places = {"XDG_CACHE_HOME": str(self.home), "TMPDIR": str(self.temporary)}
        env = os.environ | places | {"NUMBA_CACHE_DIR": ""} | env
        command = [sys.executable, "-B", "-c", SCRIPT.format(before, call)]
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


@pytest.fixture
def homeless(install):
    (install.package / "__pycache__").touch()
    install.home.touch()
    install.temporary.mkdir(mode=0o755)
    return install


def test_the_last_resort_is_a_private_folder_among_the_job_s_temporary_files(homeless):
    assert homeless.run() == ("42", True) and "NUMBA_CACHE_DIR" not in homeless.notice
    assert homeless.run() == ("42", False)
    (folder,) = homeless.temporary.iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("flaw", ["open", "swappable", "link"])
def test_a_temporary_folder_that_others_could_fill_is_not_used(homeless, flaw):
    homeless.run()
    (folder,) = homeless.temporary.iterdir()
    if flaw == "link":
        folder.symlink_to(folder.rename(homeless.folder / "elsewhere"))
    else:
        (folder if flaw == "open" else homeless.temporary).chmod(0o777)
    assert homeless.run() == ("42", True) and "set NUMBA_CACHE_DIR" in homeless.notice


def test_no_temporary_folder_is_made_while_another_can_be_written(install):
    install.temporary.mkdir()
    assert install.run() == ("42", True) and not any(install.temporary.iterdir())


def test_pythons_that_differ_only_in_their_abi_share_no_kernel(install):
    other = "import sys, numba; sys.abiflags = getattr(sys, 'abiflags', '') + 't'"
    assert install.run() == ("42", True)
    assert install.run("scaled(21)", other) == ("42", True)
    assert install.run("scaled(21)", other) == install.run() == ("42", False)


WITHOUT_JIT = """
import numba, numpy as np
from fastroute.native.tally import BINS, totals
theirs = numba.njit(lambda: 0)
"""


def test_numba_disable_jit_holds_for_all_code_but_ours(install):
    ours = "scaled(21), totals(np.zeros((1, 1, BINS), np.int64))"
    call = f"{ours}, type(theirs).__name__, type(numba.njit(lambda: 0)).__name__"
    for compiles in (True, False):
        printed = install.run(call, WITHOUT_JIT, NUMBA_DISABLE_JIT="1")
        assert printed == ("42 [0.0] function function", compiles)


CHANGES_TO_NUMBA = {
    "a module is gone": "sys.modules['numba.core.caching'] = None",
    "a method is gone": "del numba.core.compiler.CompileResult._rebuild",
    "the processor has another name": "del numba.core.codegen.CPUCodegen.magic_tuple",
    "an option is gone": "del numba.core.cpu.CPUTargetOptions.__bases__[0]._nrt",
    "it is another release": "numba.__version__ = '9.0.0'",
}


@pytest.mark.parametrize("change", CHANGES_TO_NUMBA)
def test_a_numba_with_other_internals_costs_only_speed(install, change):
    assert install.run() == ("42", True)
    before = f"import sys, numba; numba.njit(lambda: 0)(); {CHANGES_TO_NUMBA[change]}"
    assert install.run("scaled(21), doubled(4)", before)[0] == "42 8"
    assert ("every run compiles" in install.notice) == (change in list(CHANGES_TO_NUMBA)[:3])


# Gives the process many cores, and lets it wait for its helpers before it goes on.
WITH_HELPERS = """
    import threading
    from fastroute.native import ahead
    ahead.usable_cores = lambda: {cores}

    def helpers():
        waiting = [t for t in threading.enumerate() if t is not threading.current_thread()]
        return [thread.join() for thread in waiting]
"""


def plan(install, *calls):
    types = ["int64", "float64", "a type that is gone"]
    calls = [[f"fastroute.caller:{name}", [types.index(kind)]] for name, kind in calls]
    plans = {"runs": {"only": list(range(len(calls)))}, "calls": calls, "types": types}
    (install.package / "native" / PLANS.name).write_text(json.dumps(plans))


@pytest.mark.parametrize("cores", [1, 2, 64])
def test_helpers_compile_what_comes_with_a_kernel_and_skip_what_is_stale(install, cores):
    stale = [(name, "int64") for name in ("gone", "first", "kernel")]
    stale.append(("doubled", "a type that is gone"))
    plan(install, ("scaled", "int64"), ("doubled", "int64"), ("doubled", "float64"), *stale)
    before = textwrap.dedent(WITH_HELPERS).format(cores=cores)
    assert install.run("scaled(21), helpers() and ''", before)[0].startswith("42")
    assert "does not work" not in install.notice
    assert install.run("doubled(1), doubled(1.5)") == ("2 3.0", cores == 1)


HELD = """
    import os, threading, numba
    from fastroute.caller import scaled
    from fastroute.native import ahead, cache, internals
    claim = ahead._Claim(internals.file_name(scaled, (numba.int64,)))
    assert claim.take()
    ahead.usable_cores, ahead._PATIENCE = lambda: 1, 0.1
"""


def test_a_process_compiles_other_kernels_while_it_waits_and_does_not_wait_for_ever(install):
    plan(install, ("scaled", "int64"), ("doubled", "int64"))
    assert install.run("scaled(21)", textwrap.dedent(HELD))[0] == "42"
    assert install.run("scaled(21), doubled(1)") == ("42 2", False)


def test_the_plans_are_current_and_give_their_types_back():
    assert PLANS.read_text() == plans.record(), "a kernel's arguments changed: run `make plans`"
    for spelled in json.loads(PLANS.read_text())["types"]:
        assert spell(restore(spelled)) == spelled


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
                if node.module.startswith("fastroute"):
                    modules = {f"{node.module}.{name.name}" for name in node.names}
                    modules -= {"fastroute.native.cache"}
                    assert node.module in hashed or modules <= set(hashed)


UNREACHED = """
import gc
from importlib import import_module
from numba.core.dispatcher import Dispatcher
from fastroute.cli.main import main

main(["compile"])
list(map(import_module, {}))
functions = [item for item in gc.get_objects() if issubclass(type(item), Dispatcher)]
kernels = [function for function in functions if "compile" in vars(function)]
print(len(kernels) > 10, [kernel.__name__ for kernel in kernels if not kernel.signatures])
"""


def test_compile_reaches_every_kernel():
    command = [sys.executable, "-c", UNREACHED.format(modules_with_kernels())]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    # That one is compiled with the kernel that calls it; Python calls it only under MPI.
    assert out.splitlines()[-1] in ("True []", "True ['apply_changes']")

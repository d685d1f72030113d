"""What importing the package does to a process, and what a type checker sees of it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fastroute as fr

pytestmark = pytest.mark.slow

ROOT = Path(fr.__file__).parents[1]
SETTINGS = """
import csv, decimal, gc, importlib, locale, logging, os, pkgutil, signal, sys, threading, warnings
import h5py, numba, numba.extending, numpy, scipy.sparse.csgraph, scipy.optimize, networkx
import matplotlib.figure, pandas

def settings():
    logs = map(logging.getLogger, ("", "fastroute"))
    return {
        "csv": (csv.field_size_limit(), csv.list_dialects()),
        "decimal": repr(decimal.getcontext()),
        "environment": dict(os.environ),
        "gc": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "locale": locale.setlocale(locale.LC_ALL),
        "logging": [(log.level, log.handlers[:]) for log in logs],
        "matplotlib": repr(matplotlib.rcParams),
        "numba": {key: repr(value) for key, value in vars(numba.config).items() if key.isupper()},
        "numpy": (numpy.geterr(), numpy.get_printoptions(), repr(numpy.random.get_state())),
        "signals": [signal.getsignal(number) for number in signal.Signals],
        "sys": (sys.getrecursionlimit(), sys.getswitchinterval(), sys.path[:], sys.excepthook),
        "threads": (threading.active_count(), threading.stack_size()),
        "warnings": warnings.filters[:],
    }

before = settings()
import fastroute
for module in pkgutil.walk_packages(fastroute.__path__, "fastroute."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print([name for name, value in settings().items() if value != before[name]])
"""


def python(*arguments, **options):
    env = os.environ | {"PYTHONPATH": str(ROOT), "MYPYPATH": str(ROOT)}
    done = subprocess.run([sys.executable, *arguments], env=env, capture_output=True, **options)
    return (done.stdout or done.stderr).decode()


def test_importing_every_module_changes_no_setting_of_the_process():
    assert python("-c", SETTINGS).strip() == "[]"


def test_importing_the_package_loads_no_numerical_library():
    loaded = "import sys, fastroute; print({'numpy', 'numba', 'h5py'} & set(sys.modules))"
    assert python("-c", loaded).strip() == "set()"


def test_a_type_checker_knows_each_public_name_and_no_other(tmp_path):
    pytest.importorskip("mypy")
    lines = ["import fastroute as fr", *(f"reveal_type(fr.{name})" for name in fr.__all__)]
    lines += ["fr.slove", "fr.solve(fr.read('city'), gpa=1).total_cots"]
    (tmp_path / "script.py").write_text("\n".join(lines))
    said = python("-m", "mypy", "--follow-imports=silent", str(tmp_path / "script.py"), cwd=ROOT)
    revealed = re.findall(r'Revealed type is "(.*)"', said)
    assert len(revealed) == len(fr.__all__) and "Any" not in revealed
    errors = [line for line in said.splitlines() if ": error:" in line]
    assert len(errors) == 3 and all(typo in said for typo in ('"slove"', '"gpa"', '"total_cots"'))


def test_the_typed_names_come_from_where_the_real_ones_do():
    typed = re.findall(r"from fastroute\.(\S+) import (\w+) as", Path(fr.__file__).read_text())
    assert {name: home for home, name in typed} == fr._HOME

"""Starting MPI jobs on this machine, and finding the processes that a test has started."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

FASTROUTE = [sys.executable, "-m", "fastroute"]
# Shared memory only, and no spinning: the ranks may outnumber the cores.
ENV = {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}


def mpiexec(ranks):
    """The mpich wheel's launcher for one machine. Unlike its default one, it opens no port."""
    pytest.importorskip("mpi4py")
    chosen = os.environ.get("FASTROUTE_MPIEXEC")
    found = shutil.which("mpiexec.gforker", path=Path(sys.executable).parent)
    if not (chosen or found):
        pytest.skip("install the mpich wheel, or set FASTROUTE_MPIEXEC")
    return [*(shlex.split(chosen) if chosen else [found]), "-n", str(ranks)]


@contextmanager
def started(*command, env=(), **options):
    """A running command. It and its descendants are gone when the block ends."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    environment = os.environ | ENV | dict(env)
    with subprocess.Popen(list(map(str, command)), env=environment, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill([psutil.Process(process.pid), *descendants(process.pid)])


def run(*command, timeout=600, **options):
    with started(*command, **options) as process:
        out, err = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def descendants(pid):
    return psutil.Process(pid).children(recursive=True)


def listeners(pid):
    """The addresses on which a process and its descendants accept connections."""
    sockets = [s for p in (psutil.Process(pid), *descendants(pid)) for s in p.net_connections()]
    return {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def wait_until(condition, timeout=600):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value

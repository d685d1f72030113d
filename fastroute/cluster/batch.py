"""Many scenarios, one run file each. The files are the only record of what is done."""

import os
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import filterfalse
from numbers import Integral
from pathlib import Path

from fastroute.base.errors import InputError
from fastroute.cluster.folder import Folder, Row
from fastroute.cluster.scenario import Scenario, in_keys
from fastroute.cluster.sweep import read_sweep
from fastroute.cluster.worker import Isolated, WorkerDied
from fastroute.native.cores import usable_cores
from fastroute.store.atomic import atomic_write

_BACKLOG = 1024  # scenarios handed at once to an executor whose size is unknown
_POLL = 0.2  # seconds between looks for a request to stop


def batch(
    sweep: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    shard: tuple[int, int] | None = None,
    workers: int | None = None,
    threads: int | None = None,
    progress: Callable[[Row, int, int], object] | None = None,
    stop: Callable[[], bool] | None = None,
) -> list[Row]:
    """Solve the scenarios of a sweep file that the folder `out` lacks, and return their rows.

    At most `workers` scenarios run at once, on `threads` threads each. They run in local processes,
    within the cores, unless an `executor` is given, whose workers must see the same files.
    `shard=(k, n)` takes the k-th of n parts, from 0. `progress(row, done, total)` follows each
    scenario. Once `stop()` is true, the scenarios under way save their state and the call returns.
    """
    return Batch(Path(sweep), Path(out), shard).run(executor, workers, threads, progress, stop)


class Batch:
    """One shard of a sweep, and what its folder lacks."""

    def __init__(self, sweep: Path, out: Path, shard: tuple[int, int] | None) -> None:
        part, parts = shard or (0, 1)
        if not (isinstance(part, Integral) and isinstance(parts, Integral) and 0 <= part < parts):
            raise InputError(f"shard is {part}/{parts}; shards K/N count from 0 to N - 1")
        self.folder: Folder = Folder(out, read_sweep(sweep))
        distinct: dict[str, Scenario] = {}
        for scenario in self.folder.scenarios:  # those that mean the same share a run file
            distinct.setdefault(scenario.key, scenario)
        self.mine: list[Scenario] = list(distinct.values())[part::parts]
        self.missing: list[Scenario] = list(filterfalse(self.folder.is_done, self.mine))

    def run(
        self,
        executor: Executor | None,
        workers: int | None,
        threads: int | None,
        progress: Callable[[Row, int, int], object] | None,
        stop: Callable[[], bool] | None,
    ) -> list[Row]:
        for name, value in (("workers", workers), ("threads", threads)):
            if value is not None and not (isinstance(value, Integral) and value >= 1):
                raise InputError(f"{name} is {value!r}; it must be a whole number, 1 or more")
        folder, missing, total = self.folder, self.missing, len(self.mine)
        folder.sweep_up(self.mine)
        with ExitStack() as cleanup:
            cleanup.callback(folder.write_summary)
            if executor is None:
                workers, threads = divide_cores(usable_cores(), len(missing), workers, threads)
                executor = cleanup.enter_context(Isolated(ThreadPoolExecutor(workers)))
            dispatch = cleanup.enter_context(_Dispatch(executor, folder, threads or 1))
            ended = dispatch.run(missing, workers or _BACKLOG, stop or (lambda: False))
            for done, scenario in enumerate(ended, start=total - len(missing) + 1):
                row = folder.row(scenario)
                if progress:
                    progress(row, done, total)
        keys = {scenario.key for scenario in self.mine}
        return [folder.row(scenario) for scenario in folder.scenarios if scenario.key in keys]


def divide_cores(
    cores: int, scenarios: int, workers: int | None, threads: int | None
) -> tuple[int, int]:
    """Workers, and threads for each. Scenarios side by side gain more than threads within one."""
    workers = max(1, min(cores // (threads or 1), scenarios, workers or cores))
    return workers, min(cores // workers, threads or cores)


class _Dispatch:
    """Feeds an executor. A request to stop reaches workers of any kind as a file in the folder."""

    def __init__(self, executor: Executor, folder: Folder, threads: int) -> None:
        self.executor, self.folder, self.threads = executor, folder, threads
        self.stop_file = folder.path / f".stop-{uuid.uuid4().hex}"
        self.running: dict[Future[str], Scenario] = {}
        self.ended: queue.SimpleQueue[Future[str]] = queue.SimpleQueue()

    def run(
        self, scenarios: list[Scenario], most: int, stop: Callable[[], bool]
    ) -> Iterator[Scenario]:
        """Yields each scenario as it ends."""
        waiting = deque(scenarios)
        while (waiting or self.running) and not stop():
            while waiting and len(self.running) < most:
                scenario = waiting.popleft()
                if scenario.error:
                    yield scenario
                    continue
                task = (scenario, self.folder.run_file(scenario), self.threads, self.stop_file)
                future = self.executor.submit(_attempt, *task)
                self.running[future] = scenario
                future.add_done_callback(self.ended.put)
            with suppress(queue.Empty):
                yield self._record(self.ended.get(timeout=_POLL if self.running else 0))

    def _record(self, future: Future[str]) -> Scenario:
        scenario = self.running.pop(future)
        try:
            error = future.result()
        except BrokenExecutor:
            raise
        except Exception as lost:  # the executor gave the scenario up
            error = _describe(lost)
        self.folder.record(scenario, error)
        return scenario

    def __enter__(self) -> "_Dispatch":
        return self

    def __exit__(self, *_: object) -> None:
        """However the batch ends, wait for the scenarios under way to save their state."""
        if not self.running:
            return
        with suppress(InputError), atomic_write(self.stop_file) as temporary:
            Path(temporary).touch()
        try:
            while self.running:
                with suppress(BrokenExecutor):
                    self._record(self.ended.get())
        finally:
            self.stop_file.unlink(missing_ok=True)


def _attempt(scenario: Scenario, run_file: Path, threads: int, stop_file: Path) -> str:
    """A worker's task, which may safely be repeated. Returns why it failed, if it did."""
    looked, asked = -_POLL, False

    def stop() -> bool:
        nonlocal looked, asked
        if not asked and time.monotonic() > looked + _POLL:
            # NFS remembers that a name was missing, but lists a folder afresh.
            looked, asked = time.monotonic(), stop_file.name in os.listdir(stop_file.parent)
        return asked

    try:
        if not stop():
            scenario.solve(run_file, threads, stop)
    except Exception as error:
        return _describe(error)
    return ""


def _describe(error: Exception) -> str:
    is_ours = isinstance(error, InputError | WorkerDied)
    return in_keys(str(error)) if is_ours else f"{type(error).__name__}: {error}"

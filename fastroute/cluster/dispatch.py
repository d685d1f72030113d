"""Hands jobs to local processes or to any executor, and passes on a request to stop."""

import os
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from fastroute.base.errors import InputError
from fastroute.cluster.worker import Isolated, WorkerDied
from fastroute.native.cores import usable_cores
from fastroute.store.atomic import atomic_write

Item = TypeVar("Item")
Job = Callable[[int, Callable[[], bool]], Any]  # takes its threads, and what says to stop

_BACKLOG = 1024  # jobs handed at once to an executor whose size is unknown
_POLL = 0.2  # seconds between looks for a request to stop


@dataclass(frozen=True)
class Resources:
    """The executor, workers and threads that run the jobs.

    Without an executor they run in local processes, within the usable cores.
    """

    executor: Executor | None = None
    workers: int | None = None  # the most jobs at once
    threads: int | None = None  # for each

    def __post_init__(self) -> None:
        for name, value in (("workers", self.workers), ("threads", self.threads)):
            if value is not None and not (isinstance(value, Integral) and value >= 1):
                raise InputError(f"{name} is {value!r}; it must be a whole number, 1 or more")


class Outcome(NamedTuple):
    answer: Any = None  # None if it failed or was stopped
    error: str = ""


def shard_of(items: Sequence[Item], shard: tuple[int, int] | None) -> list[Item]:
    part, parts = shard or (0, 1)
    if not (isinstance(part, Integral) and isinstance(parts, Integral) and 0 <= part < parts):
        raise InputError(f"shard is {part}/{parts}; shards K/N count from 0 to N - 1")
    return list(items[part::parts])


def divide_cores(
    cores: int, jobs: int, workers: int | None, threads: int | None
) -> tuple[int, int]:
    """Return the workers and the threads of each. Workers come first, since they gain more."""
    workers = max(1, min(cores // (threads or 1), jobs, workers or cores))
    return workers, min(cores // workers, threads or cores)


@contextmanager
def dispatched(
    items: list[Item],
    job_of: Callable[[Item], Job],
    record: Callable[[Item, Outcome], object],
    resources: Resources,
    folder: Path,
    stop: Callable[[], bool] | None,
) -> Iterator[Iterator[Item]]:
    """Run a job for each item, and yield the item once it is recorded. Workers must see `folder`.

    However the block ends, it waits for the jobs under way to stop, and records them too.
    """
    executor, workers, threads = resources.executor, resources.workers, resources.threads
    with ExitStack() as cleanup:
        if executor is None:
            workers, threads = divide_cores(usable_cores(), len(items), workers, threads)
            executor = cleanup.enter_context(Isolated(ThreadPoolExecutor(workers)))
            workers *= 2  # so that each finds its next job waiting
        dispatch = _Dispatch(executor, record, folder / f".stop-{uuid.uuid4().hex}")
        cleanup.callback(dispatch.finish)
        yield dispatch.run(items, job_of, threads or 1, workers or _BACKLOG, stop or bool)


class _Dispatch(Generic[Item]):
    """The jobs under way. A request to stop reaches their workers, of any kind, as a file."""

    def __init__(
        self, executor: Executor, record: Callable[[Item, Outcome], object], stop_file: Path
    ) -> None:
        self.executor, self.record, self.stop_file = executor, record, stop_file
        self.running: dict[Future[Outcome], Item] = {}
        self.ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    def run(
        self,
        items: list[Item],
        job_of: Callable[[Item], Job],
        threads: int,
        most: int,
        stop: Callable[[], bool],
    ) -> Iterator[Item]:
        waiting = deque(items)
        while (waiting or self.running) and not stop():
            while waiting and len(self.running) < most:
                item = waiting.popleft()
                future = self.executor.submit(_attempt, job_of(item), threads, self.stop_file)
                self.running[future] = item
                future.add_done_callback(self.ended.put)
            with suppress(queue.Empty):
                yield self._record(self.ended.get(timeout=_POLL))

    def finish(self) -> None:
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

    def _record(self, future: Future[Outcome]) -> Item:
        item = self.running.pop(future)
        try:
            outcome = future.result()
        except BrokenExecutor:
            raise
        except Exception as lost:  # the executor gave the job up
            outcome = _failure(lost)
        self.record(item, outcome)
        return item


def _attempt(job: Job, threads: int, stop_file: Path) -> Outcome:
    """Run a job in a worker, and return its answer or its error as an Outcome.

    The job is asked to stop once `stop_file` appears. The call may safely be repeated.
    """
    looked, asked = -_POLL, False

    def stop() -> bool:
        nonlocal looked, asked
        if not asked and time.monotonic() > looked + _POLL:
            # NFS remembers that a name was missing, but lists a folder afresh.
            looked, asked = time.monotonic(), stop_file.name in os.listdir(stop_file.parent)
        return asked

    try:
        if not stop_file.parent.is_dir():
            raise InputError(f"its worker does not see {stop_file.parent}; use a shared folder")
        return Outcome(None if stop() else job(threads, stop))
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> Outcome:
    is_ours = isinstance(error, InputError | WorkerDied)
    return Outcome(error=str(error) if is_ours else f"{type(error).__name__}: {error}")

"""Ordinary threads that run kernels without the GIL.

Numba's own threading layers are either unsafe to fork or unsafe to call concurrently.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from fastroute.native.arrays import Ints
from fastroute.native.intrinsics import fetch, fetch_add, yield_core
from fastroute.native.jit import inlined

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_SPINS = 2000  # a thread that has waited this long at a barrier may be keeping another off its core
_COUNTING = threading.Lock()  # guards every team's count of open `with` blocks


class Team:
    """The calling thread, which is thread 0, and up to `size - 1` helper threads.

    Helpers start when they are first needed, and end with the outermost `with` block. The team can
    then be used again. It does one job at a time, so a task must not hand work to its own team.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        # One executor a helper: threads that meet at a barrier must never queue behind each other.
        self._helpers: list[ThreadPoolExecutor] = []
        self._open_blocks = 0

    def __enter__(self) -> "Team":
        with _COUNTING:
            self._open_blocks += 1
        return self

    def __exit__(self, *_: object) -> None:
        with _COUNTING:
            self._open_blocks -= 1
            is_outermost = self._open_blocks == 0
        while is_outermost and self._helpers:
            self._helpers.pop().shutdown()

    def threads_for(self, work: int, grain: int) -> int:
        """Return how many threads this much work keeps busy, if each needs `grain` of it."""
        return max(1, min(self.size, work // grain))

    def run(
        self, work: Callable[[int], Answer], threads: int, abort: Callable[[], object] = lambda: 0
    ) -> list[Answer]:
        """Call `work(thread)` on that many threads at once, and return the answers by thread.

        If one of several fails, `abort` is called to end the others.
        """
        if threads <= 1:
            return [work(0)]

        def guarded(thread: int) -> Answer:
            try:
                return work(thread)
            except BaseException:
                abort()
                raise

        self._helpers += [ThreadPoolExecutor(1) for _ in range(threads - 1 - len(self._helpers))]
        others = []
        try:
            for thread in range(1, threads):
                others.append(self._helpers[thread - 1].submit(guarded, thread))
            return [work(0), *(other.result() for other in others)]
        except BaseException:
            abort()
            wait(others)
            raise

    def map(
        self,
        work: Callable[[Task, int], Answer],
        tasks: Sequence[Task],
        stop: Callable[[], bool] = lambda: False,
    ) -> list[Answer]:
        """Return `work(task, thread)` for each task, in the order of `tasks`.

        Once `stop()` is true no further task begins, and the answers of those left are None.
        """
        answers: list[Any] = [None] * len(tasks)
        queue = deque(range(len(tasks)))  # unlike an iterator, it is safe to share without the GIL

        def drain(thread: int) -> None:
            while True:
                try:
                    number = queue.popleft()
                except IndexError:
                    return
                answers[number] = work(tasks[number], thread)
                if thread == 0 and stop():
                    queue.clear()

        self.run(drain, min(self.size, len(tasks)), queue.clear)
        return answers

    def split(self, work: Callable[[slice], object], size: int, grain: int) -> None:
        """Call `work(part)` on slices of `range(size)`, one a thread and none below `grain`."""
        parts = self.threads_for(size, grain)
        self.run(lambda k: work(slice(k * size // parts, (k + 1) * size // parts)), parts)


@inlined
def meet(counters: Ints, arrivals: int) -> None:
    """Wait at a barrier: add 1 to `counters[0]`, and spin until that reaches `arrivals`."""
    fetch_add(counters, 0, 1)
    wait_for(counters, 0, arrivals)


@inlined
def wait_for(counters: Ints, index: int, value: int) -> None:
    """Spin until a counter, which other threads add to, reaches this value."""
    spins = 0
    while fetch(counters, index) < value:
        spins += 1
        if spins > _SPINS:
            yield_core()


class PerThread(dict[int, Answer]):
    """Each thread's own memory, made when it first asks.

    `make` must not refer to the owner. The cycle would keep its arrays until Python collects.
    """

    def __init__(self, make: Callable[[], Answer]) -> None:
        self._make = make

    def __missing__(self, thread: int) -> Answer:
        return self.setdefault(thread, self._make())

"""Many scenarios, one run file each. The files are the only record of what is done."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path

from fastroute.cluster.dispatch import Job, Outcome, Resources, dispatched, shard_of
from fastroute.studies.batch_folder import Folder, Row
from fastroute.studies.batch_job import Scenario, in_keys
from fastroute.studies.sweep import read_sweep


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
    resources = Resources(executor, workers, threads)
    return Batch(Path(sweep), Path(out), shard).run(resources, progress, stop)


class Batch:
    """One shard of a sweep, and what its folder lacks."""

    def __init__(self, sweep: Path, out: Path, shard: tuple[int, int] | None) -> None:
        scenarios = read_sweep(sweep)
        distinct: dict[str, Scenario] = {}
        for scenario in scenarios:  # those that mean the same share a run file
            distinct.setdefault(scenario.key, scenario)
        self.mine: list[Scenario] = shard_of(list(distinct.values()), shard)
        self.folder: Folder = Folder(out, scenarios)
        self.missing: list[Scenario] = list(filterfalse(self.folder.is_done, self.mine))

    def run(
        self,
        resources: Resources,
        progress: Callable[[Row, int, int], object] | None,
        stop: Callable[[], bool] | None,
    ) -> list[Row]:
        folder, missing, total = self.folder, self.missing, len(self.mine)
        faulty = [scenario for scenario in missing if scenario.error]
        sound = [scenario for scenario in missing if not scenario.error]
        folder.sweep_up(self.mine)
        with ExitStack() as cleanup:
            cleanup.callback(folder.write_summary)
            jobs = dispatched(sound, self._job, self._record, resources, folder.path, stop)
            ended = chain(faulty, cleanup.enter_context(jobs))
            for done, scenario in enumerate(ended, start=total - len(missing) + 1):
                row = folder.row(scenario)
                if progress:
                    progress(row, done, total)
        keys = {scenario.key for scenario in self.mine}
        return [folder.row(scenario) for scenario in folder.scenarios if scenario.key in keys]

    def _job(self, scenario: Scenario) -> Job:
        return partial(scenario.solve, self.folder.run_file(scenario))

    def _record(self, scenario: Scenario, outcome: Outcome) -> None:
        self.folder.record(scenario, in_keys(outcome.error))

"""Many scenarios, one run file each. The files are the only record of what is done."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path

from fastroute.base.errors import count, examples
from fastroute.base.notes import Note, warning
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
    table_only: bool = False,
) -> list[Row]:
    """Solve the scenarios of a sweep file that a folder lacks, and return the rows of its summary.

    Called again, it does only what is missing. It logs a warning, as a `Note` to the logger
    "fastroute", if runs have warnings ("runs_with_warning"), if trips were dropped
    ("dropped_trips"), and if the folder's runs come from different code ("mixed_versions").

    Parameters
    ----------
    sweep : path
        A TOML file with a `[base]` scenario, and a `[grid]` or `[[variations]]` or both.
    out : path
        The folder for `summary.csv`, and for a run file of each scenario in `runs/`.
    executor : concurrent.futures.Executor, optional
        Any executor whose workers see the same files. By default, local processes.
    shard : (int, int), optional
        `(k, n)` takes the k-th of n parts, from 0. By default, the whole sweep.
    workers : int, optional
        The most scenarios at once. By default, one a core for local processes.
    threads : int, optional
        The threads of each scenario. By default local workers share the usable cores, and those of
        an `executor` have one each.
    progress : callable, optional
        Called as `progress(row, done, total)` after each scenario.
    stop : callable, optional
        Polled during the batch. Once it returns true, the scenarios under way save their state
        and the call returns.
    table_only : bool, default False
        Keep each scenario's row of the summary, and no run file.

    Returns
    -------
    list of dict
        A row for each scenario of this shard. It has the `scenario` (from 1), the keys that vary,
        the `status` (a solve's, "pending" or "failed"), `relative_gap`, `limit_violation`,
        `total_cost`, `populations`, `horizon`, `iterations`, `seconds`, the run `file`, the
        `error`, the `vehicles` routed and the `dropped_vehicles`, and for each class
        `vehicles_NAME` and `total_cost_NAME`. Last come the kinds of the run's `warnings`, joined
        by spaces, and the `version`, `code`, `numba` and `processor` that solved it. What is not
        known is None.

    Raises
    ------
    InputError
        If the sweep cannot be read, or the folder cannot be written. A scenario that fails only
        gets the status "failed".

    Examples
    --------
    >>> with open("sweep.toml", "w") as file:
    ...     print('base = {network = "data/bridges", steady = true}', file=file)
    ...     print("grid = {demand_scale = [0.5, 1.0]}", file=file)
    >>> rows = fr.batch("sweep.toml", "results", workers=1)
    >>> [(row["demand_scale"], row["status"], round(row["vehicles"])) for row in rows]
    [(0.5, 'solved', 1075), (1.0, 'solved', 2150)]
    """
    resources = Resources(executor, workers, threads)
    study = Batch(Path(sweep), Path(out), shard, table_only=table_only)
    rows = study.run(resources, progress, stop)
    for note in study.warnings(rows):
        logging.getLogger("fastroute").warning(note)
    return rows


class Batch:
    """One shard of a sweep, with the scenarios that its folder has no answer for yet."""

    def __init__(
        self, sweep: Path, out: Path, shard: tuple[int, int] | None, *, table_only: bool = False
    ) -> None:
        scenarios = read_sweep(sweep)
        distinct: dict[str, Scenario] = {}
        for scenario in scenarios:  # those that mean the same share a run file
            distinct.setdefault(scenario.key, scenario)
        self.mine: list[Scenario] = shard_of(list(distinct.values()), shard)
        self.folder: Folder = Folder(out, scenarios, table_only=table_only)
        self.missing: list[Scenario] = list(filterfalse(self.folder.is_done, self.mine))

    def notes(self) -> Iterator[Note]:
        """Yield notes, before the batch runs, on stray run files and on ignored settings."""
        if foreign := self.folder.foreign_runs():
            text = f"keeping {count(foreign, 'run file')} that the sweep no longer asks for"
            yield Note("foreign_runs", text, files=foreign)
        if any("threads" in scenario.settings for scenario in self.mine):
            text = "a scenario's threads does not apply to a batch, which has its own --threads"
            yield Note("unused_run_option", text, option="threads")

    def warnings(self, rows: list[Row]) -> Iterator[Note]:
        """Yield warnings on these rows' runs, and one if different code solved the scenarios."""
        if short := [row["scenario"] for row in rows if row["dropped_vehicles"]]:
            text = f"trips without a route were dropped from {_listed(short)}, which lowers their "
            yield warning("dropped_trips", f"{text}cost; see dropped_vehicles", scenarios=short)
        by_kind = defaultdict(list)
        for row in rows:
            for kind in (row["warnings"] or "").split():
                by_kind[kind].append(row["scenario"])
        for kind, numbers in by_kind.items():
            text = f"{kind} in {_listed(numbers)}; `fastroute report` on a run file explains it"
            yield warning("runs_with_warning", text, warning=kind, scenarios=numbers)
        table = map(self.folder.row, self.folder.scenarios)
        made_by = Counter((row["version"], row["code"]) for row in table if row["horizon"])
        if len(made_by) > 1:
            yield _mixed_versions(made_by)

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
        return partial(
            scenario.solve, self.folder.run_file(scenario), self.folder.row_file(scenario)
        )

    def _record(self, scenario: Scenario, outcome: Outcome) -> None:
        self.folder.record(scenario, in_keys(outcome.error))


def _listed(numbers: list[int]) -> str:
    return f"{count(len(numbers), 'scenario')} ({examples(numbers)})"


def _mixed_versions(made_by: Counter[tuple[str | None, str | None]]) -> Note:
    """Return the warning that different code solved the scenarios.

    `made_by` counts the scenarios by (version, hash of the code).
    """
    versions, parts = [], []
    for (version, code), size in made_by.most_common():
        versions.append({"version": version, "code": code, "scenarios": size})
        parts.append(f"{size:,} by " + (f"{version} ({code})" if version else "an earlier release"))
    text = (
        f"the scenarios were solved by different code: {', '.join(parts)}. Part of a difference "
        "between them may come from that; delete a run file to solve it again"
    )
    return warning("mixed_versions", text, versions=versions)

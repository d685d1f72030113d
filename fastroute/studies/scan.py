"""A scan: the base, and then the game again for each link closed or with another capacity.

Its folder has the base's run file, and a journal of answers for each process that hands out work.
Both carry a hash of the game and the gap, so an answer never passes for that of another question.
"""

import hashlib
import json
import math
import os
import tempfile
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.analysis.project_ranking import ProjectRanking
from fastroute.analysis.ranking import Answer, Ranking
from fastroute.analysis.run import Run
from fastroute.analysis.totals import revenue
from fastroute.base.checks import number, switch
from fastroute.base.errors import InfeasibleBase, InputError, NoRouteError
from fastroute.base.notes import Note
from fastroute.cluster.dispatch import Job, Outcome, Resources, dispatched, shard_of
from fastroute.files import load_run
from fastroute.model.changes import Changes, edited, stacked
from fastroute.native.arrays import Ints
from fastroute.native.cores import usable_cores
from fastroute.problem.game import Game, require_game
from fastroute.readers.changes import read_projects
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.link_groups import Group, pass_on, read_groups
from fastroute.readers.timing import Timing
from fastroute.report.scan_page import page
from fastroute.result import Result, solution_of
from fastroute.solution.outcome import Status
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from fastroute.store.atomic import File, is_stream
from fastroute.store.csv_export import text_file
from fastroute.store.geojson import Shapes
from fastroute.store.stored_game import game_digest
from fastroute.store.tables import require_format, write_table
from fastroute.store.targets import check_targets, spare
from fastroute.studies.deadline import Deadline
from fastroute.studies.projects import Plans, plan
from fastroute.studies.solved_base import base_gap, primed, remembered

Row = dict[str, Any]


def scan(
    game: Game,
    links: Any = None,
    *,
    capacity_factor: float = 0.0,
    gap: float | None = None,
    out: File | None = None,
    executor: Executor | None = None,
    shard: tuple[int, int] | None = None,
    workers: int | None = None,
    threads: int | None = None,
    progress: Callable[[Row, int, int], object] | None = None,
    stop: Callable[[], bool] | None = None,
    time_limit: float | None = None,
    method: str = "default",
    projects: Any = None,
    pairs: bool = False,
) -> list[Row]:
    """Rank links by what it costs to close or resize each one, or projects by their benefit.

    The game as given is solved first, as the *base*. Each scenario then starts from the base, so
    no row depends on who solved what. A game with a `DelayFunction` or a `SmoothCost` cannot be
    scanned, since the workers read it from a file.

    Parameters
    ----------
    game : Game
        The base, in any time model. Its own changes stay in force.
    links : list, table or path, optional
        A list of ids, or a table or a path with `link` and perhaps `group`. The links of a group
        change together. By default, all that carry traffic and can congest.
    capacity_factor : float, default 0
        Multiplies each capacity. 0 closes the link.
    gap : float, optional
        The largest relative gap of each scenario. By default 1e-6, and with queues 1e-3.
    out : path, optional
        Where to write the table. The folder beside it, such as `ranks.scan` for
        `ranks.csv`, has the map and lets a later call go on. By default nothing is kept.
    executor : concurrent.futures.Executor, optional
        Any executor whose workers see the folder of `out`, or without `out` the current folder.
        By default, local processes.
    shard : (int, int), optional
        `(k, n)` takes the k-th of n parts of the links, from 0. By default, all of them.
    workers : int, optional
        The most scenarios at once. By default, one a core for local processes.
    threads : int, optional
        The most threads of each solve. By default the base has all usable cores, local workers
        share them, and those of an `executor` have one each.
    progress : callable, optional
        Called as `progress(row, done, total)` after each scenario.
    stop : callable, optional
        Polled during the scan. Once it returns true, the answers so far are written and returned.
    time_limit : float, optional
        The seconds after which the whole scan stops in the same way. By default there is no limit.
    method : {"default", "iforb"}, default "default"
        The step of each solve, as in `solve`.
    projects : table or path, optional
        A table of changes with the column `project`, and perhaps `cost`. Each project is then a
        scenario, in place of `links`. See docs/projects.md.
    pairs : bool, default False
        Adds a scenario for each two projects together.

    Returns
    -------
    list of dict
        The table's rows for this shard, the worst first; none if it stopped in the base. A row
        has the `link` or group, its `from` and `to` nodes, its `vehicles` in the base, the
        `total_cost` of the trips that still have a route, its `change` from the base (infinite if
        trips are stranded), the `stranded_vehicles`, the `status` (a solve's, "pending" or
        "failed"), and the `error` of any that failed. Costs are in the unit of `free_time`.
        Projects come with the largest `benefit` first, and also have `benefit_over_cost` and a
        pair's `interaction`.

    Raises
    ------
    InputError
        If an argument cannot be used, or the base is infeasible or stalls short of the gap.

    Examples
    --------
    >>> network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1, link=["fast", "slow"])
    >>> game = fr.Game(network, fr.Demand(1, 2, 30), steady=True, wardrop=True)
    >>> [(row["link"], round(row["change"])) for row in fr.scan(game, workers=1)]
    [('fast', 60), ('slow', 30)]
    """
    resources, game = Resources(executor, workers, threads), require_game(game, "scan")
    gap = game.lowered.default_gap if gap is None else gap
    settings = RunSettings(gap, time_limit=time_limit, method=method, stop=stop)
    require_one_question(links, capacity_factor, projects, pairs)
    groups = None if links is None else read_groups(links, game.network, ReadOptions(), None)
    plans = None if projects is None else read_plans(projects, game, pairs, ReadOptions(), None)
    with ExitStack() as cleanup:
        if out is None:
            out = Path(cleanup.enter_context(_scratch_folder(executor)), "scan.csv")
        else:
            spare(out, *(file for file in (links, projects) if isinstance(file, str | os.PathLike)))
        study = Scan(game, capacity_factor, settings, Path(out), shard, plans)
        if not study.solve_base(groups, None, threads):
            return []
        ranking = study.run(resources, progress)
        study.write(ranking)
    return study.shard_rows(ranking)


def require_one_question(links: Any, factor: float, projects: Any, pairs: bool) -> None:
    """Refuse the arguments of a scan of links together with those of a scan of projects."""
    if switch("pairs", pairs) and projects is None:
        raise InputError("pairs needs projects")
    if projects is not None and (links is not None or factor):
        raise InputError("a scan takes either projects, or links and a capacity factor")


def read_plans(
    source: Any, game: Game, pairs: bool, options: ReadOptions, notes: list[Note] | None
) -> Plans:
    """Return the scenarios of a table of projects. Its notes go to `notes`, or else to the log."""
    timing, own = Timing.of(game.network, game.options), list[Note]()
    projects = read_projects(source, game.network, timing, options, own)
    pass_on(own, notes)
    return plan(game, projects, pairs=pairs)


def _scratch_folder(executor: Executor | None) -> tempfile.TemporaryDirectory[str]:
    """Make a temporary folder that the workers see. Nodes share the current folder, not /tmp."""
    if executor is not None:
        with suppress(OSError):
            return tempfile.TemporaryDirectory(prefix=".fastroute-", dir=Path.cwd())
    return tempfile.TemporaryDirectory()


class Scan:
    """One shard of a scan, which solves the game again for each group of links, or each project.

    Call `solve_base` first. The time limit holds for the whole shard.
    """

    def __init__(
        self,
        game: Game,
        factor: float,
        settings: RunSettings,
        out: Path,
        shard: tuple[int, int] | None,
        plans: Plans | None = None,
    ) -> None:
        self.plans = plans
        self.game, self.settings, self.out, self.shard = game, settings, out, shard
        self.factor, self.seconds = number("capacity_factor", factor), 0.0
        self.deadline = Deadline(settings.time_limit, settings.stop)
        shard_of([], shard)
        check_targets([game], [out])
        require_format(out)
        if is_stream(out):
            raise InputError(f"cannot write {out}: a scan needs a file, to keep its folder beside")
        self.folder = out.absolute().with_name(f"{out.name.removesuffix('.csv')}.scan")
        self.page = self.folder / "map.html"
        self._key = _key(game_digest(game), settings)
        if game.network.hours == 1:  # which format 3 did not hold unless a heading said so
            older = _key(game_digest(game, but=["hours"]), settings)
            self._key = older if (self.folder / f"base-{older}.h5").exists() else self._key
        self._solved = plans.game if plans else game  # which has the projects' new links, closed
        key = self._key if self._solved is game else _key(game_digest(self._solved), settings)
        self.base_file = self.folder / f"base-{key}.h5"

    def solve_base(
        self,
        groups: list[Group] | None,
        progress: Callable[..., Any] | None,
        threads: int | None = None,
    ) -> bool:
        """Solve the base or load it from the folder, and list the scenarios still to do.

        Return False if the base was stopped. It is then saved, and the next call goes on with it.
        """
        threads = threads and min(threads, usable_cores())
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}") from None
        base = load_run(self.base_file, threads=threads) if self.base_file.exists() else None
        if base is None or base.status is Status.INTERRUPTED:
            gap = base_gap(self.game, self.settings.gap)
            settings = RunSettings(
                gap, method=self.settings.method, progress=progress, stop=self.deadline.is_due
            )
            base = Runner(self._solved, threads=threads).solve(settings, resume=base)
            base.save(self.base_file)
        if base.status is Status.INTERRUPTED:
            return False
        _require_equilibrium(base, self.settings.gap)
        self.base = Run(base)
        self._blank = self._ranking_of([])
        usage = self._blank.usage
        busy = np.flatnonzero((usage.vehicles > 0) & usage.congestible)
        self.groups = (
            self.plans.groups
            if self.plans
            else groups or [Group("", link) for link in busy[:, None]]
        )
        self.mine, self._answers = shard_of(self.groups, self.shard), self._read_journals()
        self.missing = [group for group in self.mine if not self._is_done(group)]
        return True

    def run(
        self, resources: Resources, progress: Callable[[Row, int, int], object] | None
    ) -> Ranking:
        """Solve this shard's missing scenarios, and return the ranking of all shards' answers."""
        began, total = time.perf_counter(), len(self.mine)
        self._journal = self.folder / f"answers-{self._key}-{uuid.uuid4().hex[:8]}.jsonl"
        jobs = self.missing, self._job, self._record, resources, self.folder, self.deadline.is_due
        with dispatched(*jobs) as ended:
            for done, group in enumerate(ended, start=total - len(self.missing) + 1):
                if progress:
                    progress(self._blank.row(group, self._answer(group)), done, total)
        self.seconds = time.perf_counter() - began
        return self._ranking()

    def write(self, ranking: Ranking) -> None:
        """Write the ranking's table and map, and write them again if more answers came meanwhile.

        They may have replaced the newer ones of another shard.
        """
        for _ in range(5):
            write_table(self.out, [ranking.table()], Shapes(self.base.network))
            with text_file(self.page) as file:
                file.write(page(ranking, self.out.stem))
            written, ranking = ranking, self._ranking()
            if ranking.statuses == written.statuses:
                return

    def shard_rows(self, ranking: Ranking) -> list[Row]:
        mine = set(map(id, self.mine))
        pairs = zip(ranking.rows, ranking.groups, strict=True)
        return [row for row, group in pairs if id(group) in mine]

    def _ranking(self) -> Ranking:
        self._answers |= self._read_journals()
        return self._ranking_of([(group, self._answer(group)) for group in self.groups])

    def _ranking_of(self, answers: list[tuple[Group, Answer]]) -> Ranking:
        if self.plans:
            return ProjectRanking(self.game, self.base, self.settings.gap, answers)
        return Ranking(self.base, self.settings.gap, self.factor, answers)

    def _name(self, group: Group) -> str:
        return group.key or f"{self.factor!r} {sorted(group.links.tolist())}"

    def _answer(self, group: Group) -> Answer:
        return self._answers.get(self._name(group), Answer())

    def _is_done(self, group: Group) -> bool:
        return self._answer(group).status not in ("pending", "failed")

    def _job(self, group: Group) -> Job:
        settings = self.settings.gap, self.settings.method
        return _Variant(self.base_file, *settings, group.links, self.factor, group.changes).solve

    def _record(self, group: Group, outcome: Outcome) -> None:
        answer = Answer("failed", error=outcome.error) if outcome.error else outcome.answer
        if answer is None:
            return
        self._answers[self._name(group)] = answer
        try:
            with self._journal.open("a", encoding="utf-8") as file:
                file.write(json.dumps([self._name(group), *answer]) + "\n")
        except OSError as error:
            raise InputError(f"cannot write {self._journal}: {error.strerror}") from None

    def _read_journals(self) -> dict[str, Answer]:
        answers: dict[str, Answer] = {}
        for journal in self.folder.glob(f"answers-{self._key}-*.jsonl"):
            for line in journal.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a kill may cut a line, which is then redone
                    name, status, cost, stranded, error, *tolls = json.loads(line)
                    if name not in answers or status != "failed":
                        answers[name] = Answer(
                            status, float(cost), float(stranded), error, *map(float, tolls)
                        )
        return answers


def _key(digest: str, settings: RunSettings) -> str:
    """Return the part of a file's name that tells which game and settings its answers are for."""
    meaning = json.dumps([digest, settings.gap, settings.method])
    return hashlib.sha256(meaning.encode()).hexdigest()[:16]


def _require_equilibrium(base: Result, gap: float) -> None:
    if base.status is Status.INFEASIBLE:
        raise InfeasibleBase
    if (reached := max(base.relative_gap, base.limit_violation)) <= gap:
        return
    # A base that has converged, but has no equilibrium where a cost jumps, can do no better.
    on_grid = (note.fields["grid_gap"] for note in base.warnings if note.kind == "grid_misleads")
    if min(on_grid, default=reached) > gap:
        raise InputError(f"the base stalls at a gap of {reached:.1e}; ask for a larger gap")


@dataclass(frozen=True)
class _Variant:
    """What a worker needs for one scenario."""

    base_file: Path
    gap: float
    method: str
    links: Ints
    factor: float
    changes: Changes | None  # a project's, in place of those two

    def solve(self, threads: int, stop: Callable[[], bool]) -> Answer | None:
        settings = RunSettings(self.gap, method=self.method, stop=stop)
        base = remembered(f"{self.base_file} {threads}", partial(self._base, settings, threads))
        if base is None:
            return None
        game, runner = base.game, base.branch()
        changes = (
            stacked(game.changes, self.changes)
            if self.changes
            else _changes(game, self.links, self.factor)
        )
        try:
            runner.game = game.replace(changes=changes)
        except NoRouteError:
            try:
                runner.game = game.replace(changes=changes, drop_unreachable=True)
            except NoRouteError:
                return Answer(Status.SOLVED.value, 0.0, float(game.vehicles.sum()))
        result = runner.solve(settings)
        if result.status is Status.INTERRUPTED:
            return None
        cost = math.nan if result.status is Status.INFEASIBLE else result.total_cost
        has_tolls = self.changes and result.game.lowered.roads.toll.any()  # else no flow is needed
        tolls = revenue(result.game, solution_of(result)) if has_tolls else 0.0
        return Answer(result.status.value, cost, runner.game.dropped - game.dropped, "", tolls)

    def _base(self, settings: RunSettings, threads: int) -> Runner | None:
        base = load_run(self.base_file, threads=threads)
        return primed(base.game, settings, threads, base)


def _changes(game: Game, links: Ints, factor: float) -> Changes:
    if factor:
        return edited(game.changes, game.network, links, "capacity", lambda _, old: factor * old)
    return edited(game.changes, game.network, links, "closed", lambda _, old: np.ones(old.size))

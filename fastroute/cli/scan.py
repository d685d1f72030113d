"""Rank links by what it would cost to close or resize each one, or projects by their benefit.

Running it again does only what is missing.
"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.base.notes import Note
from fastroute.cli import inputs
from fastroute.cli.flags import add_flags, applicable_options
from fastroute.cli.printing import columns, paragraphs, printable, terms
from fastroute.cli.progress import GapBar, Line, bar, duration, say
from fastroute.cli.scaffold import (
    BAD_INPUT,
    SOLVED,
    STOPPED,
    print_summary,
    say_notes,
    stopped_early,
)
from fastroute.cli.signals import Stop
from fastroute.cli.workers import SHOWN, add_worker_arguments, asked_threads, tally, with_workers
from fastroute.model.options import pick
from fastroute.readers.keywords import ReadOptions
from fastroute.solution.wording import readable, signed

if TYPE_CHECKING:
    from fastroute.analysis.project_ranking import ProjectRanking
    from fastroute.analysis.ranking import Ranking
    from fastroute.cluster.dispatch import Resources
    from fastroute.studies.scan import Scan

_TOP, _MOST_PROJECTS = 5, 20


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_game_arguments(parser)
    group = parser.add_argument_group("the scan")
    add = group.add_argument
    add("--out", metavar="TABLE.csv", required=True, help="the table; its map goes to TABLE.scan/")
    links = "a table with link, and perhaps group (default: all that carry traffic and can congest)"
    add("--links", metavar="FILE", help=links)
    factor = "multiply each capacity by F (default 0: close the link)"
    add("--capacity-factor", type=float, default=0.0, metavar="F", help=factor)
    add("--projects", metavar="FILE", help="a table of changes with project, and perhaps cost")
    add("--pairs", action="store_true", help="also solve each two projects together")
    gap = "of each scenario (default: as in solve)"
    add_flags(group, "method", "time_limit", "json", gap=gap)
    add_worker_arguments(parser)


def run(args: Namespace) -> int:
    return with_workers(args, _run)


def _run(args: Namespace, resources: "Resources", stop: Stop) -> int:
    scan = _begin(args, stop)
    if scan is None:
        return stopped_early(args, "in the base. To go on, run the same command", on_request=stop())
    if scan.base.result:  # those on the input were said when it was read
        say_notes(note for note in scan.base.result.warnings if note not in scan.game.notes)
    total, seen = len(scan.mine), Counter[str]()
    say(f"{count(total, 'scenario')}, {total - len(scan.missing):,} already done")

    def progress(row: dict[str, Any], done: int, total: int) -> None:
        seen[row["status"]] += 1
        if row["error"] and seen["failed"] <= SHOWN:
            say(printable(f"{row['link']} failed: {row['error']}"))
        line.show(f"{bar(done / total)}  {done:,} of {total:,} done")

    with Line() as line:
        ranking = scan.run(resources, progress)
    scan.write(ranking)
    statuses = Counter(row["status"] for row in scan.shard_rows(ranking))
    facts = _facts(scan, ranking, statuses)
    print_summary(args, facts, lambda: _describe(scan, ranking, statuses))
    return STOPPED if statuses["pending"] else BAD_INPUT if statuses["failed"] else SOLVED


def _begin(args: Namespace, stop: Stop) -> "Scan | None":
    """Read the input and solve the base. Return the scan, or None if the base was stopped."""
    from fastroute.readers.link_groups import read_groups
    from fastroute.solver.settings import RunSettings
    from fastroute.store.targets import spare
    from fastroute.studies.scan import Scan, read_plans, require_one_question

    require_one_question(args.links, args.capacity_factor, args.projects, args.pairs)
    spare(args.out, *inputs.input_files(args), *filter(None, [args.links, args.projects]))
    options = pick(applicable_options(args), ("gap", "method", "time_limit"))
    with stop.reading():
        game, groups = inputs.read_game_and_links(args, args.links, read_groups)
        plans, notes = None, list[Note]()
        if args.projects is not None:
            reading = ReadOptions(**inputs.given(args, ("encoding", "decimal", "speed_unit")))
            plans = read_plans(args.projects, game, args.pairs, reading, notes)
            say_notes(notes)
    settings = RunSettings(options.pop("gap", game.lowered.default_gap), **options, stop=stop)
    scan = Scan(game, args.capacity_factor, settings, Path(args.out), args.shard, plans)
    with Line() as line:
        is_solved = scan.solve_base(groups, GapBar(line, settings.gap), asked_threads(args))
    return scan if is_solved else None


def _facts(scan: "Scan", ranking: "Ranking", statuses: Counter[str]) -> dict[str, Any]:
    return {
        "scenarios": statuses.total(),
        "seconds": scan.seconds,
        "statuses": dict(statuses),
        "already_done": len(scan.mine) - len(scan.missing),
        "base_cost": ranking.base_cost,
        "resolution": ranking.noise,
        **{kind: rows.size for kind, rows in ranking.kinds.items()},
        "table": str(scan.out),
        "map": str(scan.out.with_name(scan.folder.name) / scan.page.name),
        "base": str(scan.out.with_name(scan.folder.name) / scan.base_file.name),
        "status": scan.deadline.status if statuses["pending"] else "scanned",
    }


def _describe(scan: "Scan", ranking: "Ranking", statuses: Counter[str]) -> str:
    from fastroute.analysis.project_ranking import ProjectRanking
    from fastroute.analysis.ranking import FIGURES, HEADINGS

    facts, others = (
        _facts(scan, ranking, statuses),
        ranking.statuses["pending"] - statuses["pending"],
    )
    done = f"{count(statuses.total(), 'scenario')} in {duration(scan.seconds)}: {tally(statuses)}."
    if statuses["pending"]:
        done += " To go on, run the same command."
    elif others:
        done += f" The table still lacks {others:,} of other shards."
    what = f"{ranking.statement['Scan']} The base costs {readable(ranking.base_cost)} in all."
    tables = (_top(ranking, kind, heading, FIGURES.get(kind)) for kind, heading in HEADINGS.items())
    return paragraphs(
        done,
        terms(ranking.statement | {"Scan": what}),
        *(_projects(ranking) if isinstance(ranking, ProjectRanking) else tables),
        ranking.caution,
        f"The table is {printable(facts['table'])}, and the map {printable(facts['map'])}.",
    )


def _projects(ranking: "ProjectRanking") -> Iterator[str]:
    for heading, rows in ranking.lists.items():
        if (shown := rows[: _MOST_PROJECTS if heading == "Projects" else _TOP]).size:
            names = [printable(name)[:50] for name in ranking.column("link")[shown]]
            cells = {f"{heading}, of {rows.size:,}": names} | ranking.cells(shown)
            yield columns([list(cells), *map(list, zip(*cells.values(), strict=True))])


def _top(ranking: "Ranking", kind: str, heading: str, figure: str | None) -> str:
    chosen, shown = ranking.kinds[kind], signed if figure == "change" else readable
    name = (figure or "").removesuffix("_vehicles")
    lines = [[f"{heading}, of {chosen.size:,}", "from", "to", "vehicles", name]]
    for row in (ranking.rows[position] for position in chosen[:_TOP]):
        ids = ["" if row[name] is None else str(row[name])[:30] for name in ("link", "from", "to")]
        lines.append([*ids, readable(row["vehicles"]), shown(row[figure]) if figure else ""])
    return columns(lines) if chosen.size else ""

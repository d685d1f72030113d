"""Rank links by what it would cost to close each one, or to change its capacity.

Running it again does only what is missing.
"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.cli import inputs
from fastroute.cli.main import BAD_INPUT, SOLVED, STOPPED
from fastroute.cli.printing import columns, paragraphs, print_json, printable, terms
from fastroute.cli.progress import Line, Rounds, bar, duration, say
from fastroute.cli.workers import SHOWN, add_worker_arguments, tally, with_workers
from fastroute.model.options import METHODS, pick
from fastroute.solution.wording import readable, signed

if TYPE_CHECKING:
    from fastroute.analysis.ranking import Ranking
    from fastroute.cluster.dispatch import Means
    from fastroute.studies.scan import Scan

_TOP = 5


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_game_arguments(parser)
    add = parser.add_argument_group("the scan").add_argument
    add("--out", metavar="TABLE.csv", required=True, help="the table; its map goes to TABLE.scan/")
    links = "a table with link, and perhaps group (default: all that carry traffic and can congest)"
    add("--links", metavar="FILE", help=links)
    factor = "multiply each capacity by F (default 0: close the link)"
    add("--capacity-factor", type=float, default=0.0, metavar="F", help=factor)
    add("--gap", type=float, metavar="G", help="of each scenario (default 1e-6; with queues 1e-3)")
    add("--method", choices=METHODS, help="iforb takes the paper's step")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add_worker_arguments(parser)


def run(args: Namespace) -> int:
    return with_workers(args, _run)


def _run(args: Namespace, means: "Means", stop: Callable[[], bool]) -> int:
    scan = _begin(args, stop)
    if scan is None:
        say("Stopped in the base. To go on, run the same command.")
        return STOPPED
    total, seen = len(scan.mine), Counter[str]()
    say(f"{count(total, 'scenario')}, {total - len(scan.missing):,} already done")

    def progress(row: dict[str, Any], done: int, total: int) -> None:
        seen[row["status"]] += 1
        if row["error"] and seen["failed"] <= SHOWN:
            say(printable(f"{row['link']} failed: {row['error']}"))
        line.show(f"{bar(done / total)}  {done:,} of {total:,} done")

    with Line() as line:
        ranking = scan.run(means, progress)
    scan.write(ranking)
    own = Counter(row["status"] for row in scan.own_rows(ranking))
    if args.json:
        print_json(_facts(scan, ranking, own))
    else:
        print(_describe(scan, ranking, own))
    return STOPPED if own["pending"] else BAD_INPUT if own["failed"] else SOLVED


def _begin(args: Namespace, stop: Callable[[], bool]) -> "Scan | None":
    """The scan with its base, unless that was stopped."""
    from fastroute.readers.link_groups import read_groups
    from fastroute.solver.settings import RunSettings
    from fastroute.store.targets import spare
    from fastroute.studies.scan import Scan

    spare(args.out, *inputs.input_files(args), *filter(None, [args.links]))
    game, groups = inputs.read_game_and_links(args, args.links, read_groups)
    options = pick(inputs.run_options(args), ("gap", "method"))
    settings = RunSettings(options.pop("gap", game.options.time.gap), **options, stop=stop)
    scan = Scan(game, args.capacity_factor, settings, Path(args.out), args.shard)
    with Line() as line:
        return scan if scan.solve_base(groups, Rounds(line, settings.gap)) else None


def _facts(scan: "Scan", ranking: "Ranking", own: Counter[str]) -> dict[str, Any]:
    return {
        "scenarios": own.total(),
        "seconds": scan.seconds,
        "statuses": dict(own),
        "already_done": len(scan.mine) - len(scan.missing),
        "base_cost": ranking.base_cost,
        "resolution": ranking.noise,
        **{kind: rows.size for kind, rows in ranking.kinds.items()},
        "table": str(scan.out),
        "map": str(scan.out.with_name(scan.folder.name) / scan.page.name),
        "base": str(scan.out.with_name(scan.folder.name) / scan.base_file.name),
    }


def _describe(scan: "Scan", ranking: "Ranking", own: Counter[str]) -> str:
    from fastroute.analysis.ranking import FIGURES, HEADINGS

    facts, others = _facts(scan, ranking, own), ranking.statuses["pending"] - own["pending"]
    done = f"{count(own.total(), 'scenario')} in {duration(scan.seconds)}: {tally(own)}."
    if own["pending"]:
        done += " To go on, run the same command."
    elif others:
        done += f" The table still lacks {others:,} of other shards."
    what = f"{ranking.action} of each link or group in turn. "
    what += f"The base costs {readable(ranking.base_cost)} in all."
    return paragraphs(
        done,
        terms({"Scan": what} | ranking.base.statement),
        *(_top(ranking, kind, heading, FIGURES.get(kind)) for kind, heading in HEADINGS.items()),
        ranking.caution,
        f"The table is {printable(facts['table'])}, and the map {printable(facts['map'])}.",
    )


def _top(ranking: "Ranking", kind: str, heading: str, figure: str | None) -> str:
    chosen, shown = ranking.kinds[kind], signed if figure == "change" else readable
    name = (figure or "").removesuffix("_vehicles")
    lines = [[f"{heading}, of {chosen.size:,}", "from", "to", "vehicles", name]]
    for row in (ranking.rows[position] for position in chosen[:_TOP]):
        ids = ["" if row[name] is None else str(row[name])[:30] for name in ("link", "from", "to")]
        lines.append([*ids, readable(row["vehicles"]), shown(row[figure]) if figure else ""])
    return columns(lines) if chosen.size else ""

"""Any command as a baseline. It runs without a shell and prints one JSON object last.

The object holds `seconds`, `relative_gap` and `total_cost`. If it also names a CSV file in `flows`
(population, step, link, vehicles) and perhaps one in `prices` (step, link, price), as
`fastroute export` writes them, then the gap is recomputed from those. It may give its own
`peak_mb`, and a `history` of [seconds, gap] pairs for the plot.
"""

import json
import resource
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bench.jobs import Job, Row, certified, failure, finish

_UNSET = {"demand_scale": 1, "length_weight": 0, "power": "", "limit_ratio": "", "fleet_size": ""}
PLACEHOLDERS = ("folder", "horizon", *_UNSET, "gap", "threads", "scratch")


def solve_external(job: Job) -> Row:
    if missing := [name for name in job.case.options if f"{{{name}}}" not in job.command]:
        raise NotImplementedError(f"the command takes no {', '.join(missing)}")
    with tempfile.TemporaryDirectory() as scratch:
        values: dict[str, Any] = {"folder": job.case.path, "gap": job.gap, "threads": job.threads}
        values |= _UNSET | {"scratch": scratch} | job.case.options
        if job.case.generate:
            game = job.case.game()
            values |= {"folder": _write_tntp(game, Path(scratch, "city")), "horizon": game.horizon}
        done = finish(_fill(job.command, values), job.timeout)
        if done is None:
            return {"status": "time_limit", "note": "killed"}
        try:
            said = json.loads(done.stdout[done.stdout.rfind("\n{") + 1 :])
            row: Row = {name: float(said[name]) for name in ("seconds", "total_cost")}
            row["gap"] = float(said["relative_gap"])
            row["history"] = [(float(at), float(gap)) for at, gap in said.get("history", ())]
            row["peak_mb"] = float(said.get("peak_mb", _children_peak_mb()))
        except (ValueError, KeyError, TypeError):
            return failure(done) if done.returncode else {"status": "failed", "note": "bad JSON"}
        if isinstance(said.get("flows"), str):
            return row | certified(_certify(job.case.game(), said), job.gap)
    status = "solved" if row["gap"] <= job.gap else "stalled"
    return row | {"status": status, "note": "self-reported gap"}


def _children_peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return peak * (1e-6 if sys.platform == "darwin" else 1024e-6)


def _fill(template: str, values: dict[str, Any]) -> list[str]:
    """The command's words. One that is only the placeholder of an unset option is left out."""
    words = shlex.split(template)
    for name, value in values.items():
        words = [word.replace(f"{{{name}}}", str(value)) for word in words]
    return [word for word in words if word]


def _certify(game: Any, said: dict[str, Any]) -> Any:
    from bench.pruned import sparse_prices
    from fastroute.model.columns import positions
    from fastroute.model.flows import make_flows
    from fastroute.solver.verify import certify

    def read(path: str) -> tuple[Any, Any, Any]:
        with open(path, encoding="utf-8-sig") as file:
            names = file.readline().strip().split(",")
            columns = np.loadtxt(file, delimiter=",", ndmin=2).reshape(-1, len(names)).T
        table = dict(zip(names, columns, strict=True))
        step, link = table["step"].astype(int), table["link"].astype(int)
        link = positions(game.network.links, link)
        if (link < 0).any() or (step < 0).any() or (step >= game.horizon).any():
            raise ValueError(f"{path} names an arc that the game does not have")
        return table, step, link

    table, step, link = read(said["flows"])
    population = table["population"].astype(int) - 1
    flows = make_flows(game.populations, population, step, link, table["vehicles"])
    price = np.zeros((game.horizon, game.network.links.size))
    if "prices" in said:
        table, step, link = read(said["prices"])
        price[step, link] = table["price"]
    return certify(game, flows, sparse_prices(price))


def _write_tntp(game: Any, folder: Path) -> Path:
    """Generated cities number their zones first, as TNTP does."""
    network, demand = game.network, game.demand
    zones, ends = network.is_zone.sum(), (network.nodes[network.tail], network.nodes[network.head])
    columns = (*ends, network.capacity, network.length, network.free_time, network.b, network.power)
    net = [f"<NUMBER OF ZONES> {zones}", f"<NUMBER OF NODES> {network.nodes.size}"]
    net += [f"<FIRST THRU NODE> {zones + 1}", f"<NUMBER OF LINKS> {network.links.size}"]
    net += ["<END OF METADATA>", "~ init_node term_node capacity length free_flow_time b power ;"]
    net += ["\t".join(map(str, link)) + "\t;" for link in zip(*columns, strict=True)]
    trips = [f"<NUMBER OF ZONES> {zones}", "<END OF METADATA>"]
    for origin in np.unique(demand.origin):
        rows = np.flatnonzero(demand.origin == origin)
        trips += [f"Origin {origin}"]
        trips += [f"{demand.destination[row]} : {demand.vehicles[row]};" for row in rows]
    folder.mkdir()
    for name, lines in (("net", net), ("trips", trips)):
        (folder / f"city_{name}.tntp").write_text("\n".join(lines) + "\n")
    return folder

"""The questions that the benchmark answers. Each function is a subcommand, and gives its rows."""

from argparse import Namespace
from dataclasses import replace
from itertools import product
from typing import Any

from bench.cases import SLICES, STEADY, Case, city, mixed_city, named, tntp_root
from bench.jobs import Job, Row, measure
from bench.report import plot_gaps, plot_scaling

MODELS = {"steps": {}, "steady": STEADY, "slices": SLICES}


def cases(args: Namespace) -> list[Row]:
    """Solvers and revisions against each other, with a plot of gap against time."""
    solvers = [{"solver": name} for name in args.solvers]
    solvers += [{"variant": name, "package": folder} for name, folder in args.packages.items()]
    rows = _compare(args, named(args.cases or ["steps" if tntp_root() else "generated"]), solvers)
    plot_gaps(rows, args.out / "cases")
    return rows


def scaling(args: Namespace) -> list[Row]:
    """Time and memory over a sixteenfold range of populations, of links and of horizon."""
    factors, size, populations = (1, 2, 4, 8, 16), args.size, 2 * args.size**2
    horizon = city("", size, populations=populations).game().horizon
    # A wider city also has longer trips; the horizon of the widest serves them all.
    longest = {"horizon": city("", 4 * size, populations=populations).game().horizon}
    curves = (
        [city("populations", 2 * size, populations=populations * k) for k in factors],
        [city("links", round(size * k**0.5), longest, populations=populations) for k in factors],
        [city("horizon", size, {"horizon": horizon * k}, populations=populations) for k in factors],
    )
    rows = [row for curve in curves for row in _growth(args, curve)]
    plot_scaling(rows, args.out / "scaling")
    return rows


def robustness(args: Namespace) -> list[Row]:
    """Default settings on each TNTP folder at three demands and on many cities, in each model."""
    root = tntp_root()
    folders = sorted({trips.parent.name for trips in root.glob("*/*_trips.tntp")}) if root else []
    scales = product(folders, (0.5, 1, 2))
    usable = {"drop_unreachable": True}  # Munich has trips without a route
    public = [Case(f"{name} x{x}", name, usable | {"demand_scale": x}) for name, x in scales]
    jobs = [
        replace(job, variant=model)
        for model in args.models
        for case in public + [mixed_city(seed, model != "steps") for seed in range(args.cities)]
        for job in _jobs(args, replace(case, options=case.options | MODELS[model]))
    ]
    return measure(jobs, args.repeats or 1)


def threads(args: Namespace) -> list[Row]:
    """One thread against several, with the serial share by Amdahl's law."""
    rows = _compare(args, _cases(args, "berlin"), [{"threads": 1}, {}])
    for row in rows:
        if row["threads"] > 1 and "ratio" in row:
            row["serial_share"] = (row["threads"] * row["ratio"] - 1) / (row["threads"] - 1)
    return rows


def mpi(args: Namespace) -> list[Row]:
    """One single-threaded process against several ranks, with what each holds and sends."""
    ranks = {"ranks": args.ranks, "threads": 1, "variant": f"{args.ranks} ranks"}
    variants = [{"threads": 1, "variant": "one process"}, ranks]
    return _compare(args, _cases(args, "chicago", "chicago-limits", "berlin"), variants)


def warm(args: Namespace) -> list[Row]:
    """Cold and warm starts after all demand grows by 5%, and after each population moves by 5%."""
    rows = []
    for change, label in (("all", "all +5%"), ("each", "each +-5%")):
        cold = {"demand_change": change, "variant": f"{label}, cold"}
        variants = [cold, cold | {"warm": True, "variant": f"{label}, warm"}]
        rows += _compare(args, _cases(args, "chicago"), variants)
    return rows


def checkpoints(args: Namespace) -> list[Row]:
    """A solve without checkpoints and with them. They are written to the folder in TMPDIR."""
    saving = {"checkpoint_every": args.every, "variant": f"every {args.every:g} s"}
    return _compare(args, _cases(args, "berlin"), [{"variant": "none"}, saving])


def _cases(args: Namespace, *public: str) -> list[Case]:
    return named(args.cases or (list(public) if tntp_root() else ["city"]))


def _jobs(args: Namespace, case: Case) -> list[Job]:
    settings = {"threads": args.threads, "timeout": args.timeout}
    return [Job(case, gap=gap, **settings) for gap in args.gap or [case.gap]]


def _compare(args: Namespace, cases: list[Case], variants: list[dict[str, Any]]) -> list[Row]:
    """Each variant on each case. `ratio` is a row's time over the first of its case and gap."""
    jobs = [replace(job, **v) for case in cases for job in _jobs(args, case) for v in variants]
    return _with_ratios(measure(jobs, args.repeats or 3))


def _growth(args: Namespace, curve: list[Case]) -> list[Row]:
    rows = _compare(args, curve, [{}])
    for row in rows:
        if "peak_mb" in row and "peak_mb" in rows[0]:
            row["memory_ratio"] = row["peak_mb"] / rows[0]["peak_mb"]
    return rows


def _with_ratios(rows: list[Row]) -> list[Row]:
    first = {(row["case"], row["target"]): row.get("seconds") for row in reversed(rows)}
    for row in rows:
        if "seconds" in row and (base := first[row["case"], row["target"]]):
            row["ratio"] = row["seconds"] / base
    return rows

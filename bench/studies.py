"""The questions that the benchmark answers. Each function is a subcommand, and gives its rows."""

from argparse import Namespace
from dataclasses import replace
from itertools import product
from typing import Any

from bench.cases import CASES, GENERATED, PUBLIC, Case, city, mixed_city, tntp_root
from bench.jobs import Job, Row, measure
from bench.report import plot_gaps, plot_scaling


def cases(args: Namespace) -> list[Row]:
    """Solvers against each other, with a plot of gap against time."""
    solvers = [{"solver": name} for name in args.solvers]
    solvers += [{"solver": name, "command": command} for name, command in args.baseline]
    chosen = args.cases or [case.name for case in (PUBLIC if tntp_root() else GENERATED)]
    rows = _compare(args, [CASES[name] for name in chosen], solvers)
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


def large(args: Namespace) -> list[Row]:
    """Sydney and chicago-regional with generated demand at gap 1e-4, and with a tenth of it."""
    rows = []
    for folder in ("Sydney", "chicago-regional") if tntp_root() else (None,):
        counts = (args.populations // 10, args.populations)
        demands = [{"populations": count, "load": args.load} for count in counts]
        extra = {} if folder else {"size": round(args.populations**0.5 / 4) + 4}
        curve = [Case(folder or "city", folder, generate=d | extra, gap=1e-4) for d in demands]
        rows += _growth(args, curve)
    return rows


def robustness(args: Namespace) -> list[Row]:
    """Default settings on each TNTP folder at three demands, and on many generated cities."""
    root = tntp_root()
    folders = sorted({trips.parent.name for trips in root.glob("*/*_trips.tntp")}) if root else []
    scales = product(folders, (0.5, 1, 2))
    usable = {"drop_unreachable": True}  # Munich has trips without a route
    public = [Case(f"{name} x{x}", name, usable | {"demand_scale": x}) for name, x in scales]
    every = public + [mixed_city(seed) for seed in range(args.cities)]
    return measure([job for case in every for job in _jobs(args, case)], args.repeats or 1)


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


def projector(args: Namespace) -> list[Row]:
    """The projector against warm-started OSQP, on a sample of the projections of a real solve."""
    from bench.projections import compare

    jobs = [job for case in _cases(args, "chicago") for job in _jobs(args, case)]
    return [row for job in jobs for row in compare(job, args.sample)]


def _cases(args: Namespace, *public: str) -> list[Case]:
    return [CASES[name] for name in args.cases or (public if tntp_root() else ["city"])]


def _jobs(args: Namespace, case: Case) -> list[Job]:
    settings = {"threads": args.threads, "timeout": args.timeout}
    return [Job(case, gap=gap, **settings) for gap in args.gap or [case.gap]]


def _compare(args: Namespace, cases: list[Case], variants: list[dict[str, Any]]) -> list[Row]:
    """Each variant on each case. `ratio` is a row's time over that of its case's first row."""
    jobs = [replace(job, **v) for case in cases for job in _jobs(args, case) for v in variants]
    return _with_ratios(measure(jobs, args.repeats or 3))


def _growth(args: Namespace, curve: list[Case]) -> list[Row]:
    rows = _compare(args, curve, [{}])
    for row in rows:
        if "peak_mb" in row and "peak_mb" in rows[0]:
            row["memory_ratio"] = row["peak_mb"] / rows[0]["peak_mb"]
    return rows


def _with_ratios(rows: list[Row]) -> list[Row]:
    first = {row["case"]: row.get("seconds") for row in reversed(rows)}
    for row in rows:
        if "seconds" in row and first[row["case"]]:
            row["ratio"] = row["seconds"] / first[row["case"]]
    return rows

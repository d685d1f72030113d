"""A batch's folder: `summary.csv`, and in `runs/` a run file, row or error for each scenario."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.files import load_run
from fastroute.model.options import pick
from fastroute.result import solution_of
from fastroute.store.atomic import remove_leftovers, require_writable
from fastroute.store.csv_export import text_file, write_csv
from fastroute.store.run_file import demand_totals, headline, travel_totals
from fastroute.studies.batch_job import Scenario

Row = dict[str, Any]

_FIGURES = (
    *("relative_gap", "limit_violation", "total_cost"),
    *("populations", "horizon", "iterations", "seconds"),
)
_PROVENANCE = ("version", "code", "numba", "processor")
_TRAVEL = ("vehicle_time", "delay", "vehicle_distance", "vehicle_hours", "delay_hours")
_LAST = ("warnings", *_PROVENANCE, *_TRAVEL)  # these columns come after those of the classes
_GAINS = ("price_of_anarchy", "gain_", "others_gain_")


class Folder:
    def __init__(self, path: Path, scenarios: list[Scenario], *, table_only: bool) -> None:
        self.path, self.scenarios, self._table_only = path.absolute(), scenarios, table_only
        self.summary, self.runs = self.path / "summary.csv", self.path / "runs"
        self._answers: dict[str, Row] = {}  # by key; once there, an answer never changes
        try:
            if self.summary.exists() and not self.runs.exists():
                raise InputError(f"{self.summary} is not that of a batch; choose another folder")
            self.runs.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        require_writable(self.summary)
        require_writable(self.run_file(scenarios[0]))

    def run_file(self, scenario: Scenario) -> Path:
        return self.runs / f"{scenario.key}.h5"

    def row_file(self, scenario: Scenario) -> Path | None:
        """Return the file that stands in for the run file if only the table is kept, or None."""
        return self.runs / f"{scenario.key}.row" if self._table_only else None

    def is_done(self, scenario: Scenario) -> bool:
        self._outcome(scenario)
        return scenario.key in self._answers

    def foreign_runs(self) -> int:
        """Return how many run files belong to no scenario of the sweep as it now is."""
        keys = {scenario.key for scenario in self.scenarios}
        return sum(file.stem not in keys for file in self.runs.glob("[!.]*.h5"))

    def sweep_up(self, scenarios: list[Scenario]) -> None:
        """Delete the half-written files of these scenarios' killed workers."""
        littered = {file.name.split(".")[1] for file in self.runs.glob(".*")}
        for scenario in scenarios:
            if scenario.key in littered:
                for file in filter(None, (self.run_file(scenario), self.row_file(scenario))):
                    remove_leftovers(file, time.time())

    def record(self, scenario: Scenario, error: str) -> None:
        """Store a scenario's error in a file, for whoever writes the summary; delete it if ""."""
        if not error:
            self._error_file(scenario).unlink(missing_ok=True)
            return
        with text_file(self._error_file(scenario)) as file:
            file.write(error.encode(errors="replace").decode())

    def row(self, scenario: Scenario) -> Row:
        columns = ("status", *_FIGURES, "file", "error", "vehicles", "dropped_vehicles")
        row = {"scenario": scenario.number} | scenario.label
        row |= dict.fromkeys(columns) | scenario.label | self._outcome(scenario)
        return {name: row.get(name) for name in _columns([row])}

    def write_summary(self) -> None:
        """Write the summary table, and write it again if its rows changed meanwhile.

        It may have replaced the newer table of another shard. While shards go on, a few tries will
        do, since each writes the table when it ends.
        """
        rows = list(map(self.row, self.scenarios))
        for _ in range(5):
            self._write(rows)
            written, rows = rows, list(map(self.row, self.scenarios))
            if rows == written:
                return
        self._write(rows)

    def _write(self, rows: list[Row]) -> None:
        table = {
            name: np.array([_cell(row.get(name)) for row in rows], object)
            for name in _columns(rows)
        }
        write_csv(self.summary, [table])

    def _error_file(self, scenario: Scenario) -> Path:
        return self.runs / f"{scenario.key}.error"

    def _outcome(self, scenario: Scenario) -> Row:
        if scenario.error:
            return {"status": "failed", "error": scenario.error}
        if scenario.key in self._answers:
            return self._answers[scenario.key]
        outcome: Row = {"status": "pending"}
        files = self.run_file(scenario), self.row_file(scenario)
        if file := next((file for file in files if file and file.exists()), None):
            try:
                run = headline(file)
                demand = _totals(file, run, scenario.is_answered_by(run))
            except InputError as error:
                return {"status": "failed", "error": f"{error}; delete it to solve it again"}
            outcome = {name: run[name] for name in _FIGURES}
            outcome |= {"status": str(run["status"])} | demand
            outcome["file"] = f"runs/{file.name}" if file == files[0] else None
            if run["warnings"] is not None:
                outcome["warnings"] = " ".join(dict.fromkeys(note.kind for note in run["warnings"]))
            outcome |= pick(run["provenance"] or {}, _PROVENANCE)
            outcome |= _gains(run["gains"]) if run["gains"] else {}
            if scenario.is_answered_by(run):
                self._answers[scenario.key] = outcome
                return outcome
        with suppress(FileNotFoundError):
            why = self._error_file(scenario).read_text(encoding="utf-8", errors="replace")
            outcome |= {"status": "failed", "error": why}
        return outcome


def _columns(rows: list[Row]) -> list[str]:
    """Return the rows' names in the table's order, which ends with the gains."""
    names = dict.fromkeys(name for row in rows for name in row if name not in _LAST)
    gains = [name for name in names if name.startswith(_GAINS)]
    return [*(name for name in names if name not in gains), *_LAST, *gains]


def _gains(gains: dict[str, Any]) -> Row:
    """Return the price of anarchy, and what routing as one saves each operator and the others."""
    row = {"price_of_anarchy": gains["price_of_anarchy"]}
    for operator in gains["operators"]:
        for column, cost in (("gain", "cost"), ("others_gain", "others_cost")):
            row[f"{column}_{operator['class']}"] = operator[f"{cost}_alone"] - operator[cost]
    return {name: None if np.isnan(value) else value for name, value in row.items()}


def _totals(file: Path, run: dict[str, Any], is_done: bool) -> Row:
    """Return a run's vehicles and travel, from its `headline` or else from the whole file."""
    totals, travel = run["demand"], run["travel"]
    if totals is None or (travel is None and is_done):  # as in files of earlier formats
        try:
            result = load_run(file, threads=1)
            totals = demand_totals(result.game, solution_of(result))
            travel = travel_totals(result.game, solution_of(result))
        except InputError:  # as on a machine too small for it; the scenario is done all the same
            totals = totals or {}
    row = {"vehicles": totals.get("vehicles"), "dropped_vehicles": totals.get("dropped")}
    for name, figures in totals.get("classes", {}).items():
        row |= {f"{figure}_{name}": value for figure, value in figures.items()}
    return row | (travel or {})


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}={_cell(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ("; " if value and isinstance(value[0], dict) else " ").join(map(_cell, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)

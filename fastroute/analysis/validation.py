"""Modelled against counted traffic."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.tables import link_ids
from fastroute.base.errors import count
from fastroute.base.notes import Note, unmarked, warning
from fastroute.native.arrays import Array, Floats, Ints, sums
from fastroute.readers.counts import Counts
from fastroute.solution.usage import largest
from fastroute.solution.wording import moment, readable
from fastroute.store.csv_export import Block, records

GOOD_GEH = 5.0
_BANDS = (0, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, np.inf)
_WORST = 10
_NEAR = 0.05  # of a screenline's count, as in the UK's TAG unit M3.1
_MOST_SPANS = 300  # a day in bins of five minutes
_OTHER_PERIOD = 3.0  # a ratio beyond this suggests counts for a day, and a model of an hour
FIT_HEADER = ("Counts", "RMSE", "GEH under 5", "R²", "Modelled over counted", "Slope")


def modelled(counts: Counts, run: Run) -> Floats:
    """Return the run's vehicles on the links, in the classes and in the time span of each count.

    Vehicles are taken to come evenly within a step.
    """
    owner, load = counts.owner, run.solution.class_load[:, :, counts.link]
    steps, tick = np.arange(load.shape[1])[:, None], run.game.options.tick
    share = np.minimum(counts.end[owner] / tick, steps + 1) - np.maximum(
        counts.start[owner] / tick, steps
    )
    return sums(owner, np.einsum("csm,sm,mc->m", load, share.clip(min=0), counts.classes[owner]))


def geh(one: Floats, other: Floats, hours: Floats | float) -> Floats:
    """Return the GEH statistic of two numbers of vehicles, each counted over `hours`.

    That is sqrt(2 (m - c)^2 / (m + c)) for the hourly flows m and c.
    """
    return abs(one - other) * np.sqrt(2 / ((one + other) * hours).clip(min=1e-300))


def r_squared(one: Floats, other: Floats) -> float:
    """Return the square of the correlation; NaN if either is constant or has under 3 values."""
    is_telling = one.size > 2 and np.ptp(one) and np.ptp(other)
    return float(np.corrcoef(one, other)[0, 1] ** 2) if is_telling else np.nan


def slope(counted: Floats, model: Floats) -> float:
    """Return the least-squares slope of modelled on counted vehicles; NaN where R2 has too few."""
    spread = counted - counted.mean()
    return (
        float(spread @ model / (spread @ spread))
        if counted.size > 2 and np.ptp(counted)
        else np.nan
    )


def fit_cells(fit: dict[str, Any]) -> list[str]:
    """Return the figures of a fit as text, in the order of `FIT_HEADER`."""
    forms = {"counts": ",", "rmse": ".1%", "geh_under_5": ".1%", "r_squared": ".3f", "ratio": ".3f"}
    forms["slope"] = "z.3f"
    return [
        "n/a" if np.isnan(fit[name]) else format(fit[name], form) for name, form in forms.items()
    ]


class Validation:
    """A run's vehicles at each count, and the measures of their fit."""

    def __init__(self, run: Run, counts: Counts, vehicles: Floats | None = None) -> None:
        self.run, self.counts = run, counts
        self.modelled = modelled(counts, run) if vehicles is None else vehicles
        self.geh = geh(self.modelled, counts.count, counts.hours)
        # A screenline is far larger than a link, and would flatter the fit or swamp it.
        self.is_pooled = ~counts.is_screenline | counts.is_screenline.all()

    def fit(self, rows: Any = slice(None)) -> dict[str, Any]:
        """Return the fit of these counts. Screenlines are left out, unless they are all."""
        rows = np.arange(self.geh.size)[rows]
        rows = rows if self.is_pooled[rows].sum() == 0 else rows[self.is_pooled[rows]]
        model, counted = self.modelled[rows], self.counts.count[rows]
        mean = counted.mean() or np.nan
        return {
            "counts": counted.size,
            "rmse": float(np.sqrt(np.mean((model - counted) ** 2)) / mean),
            "geh_under_5": float(np.mean(self.geh[rows] < GOOD_GEH)),
            "r_squared": r_squared(model, counted),
            "ratio": float(model.mean() / mean),
            "slope": slope(counted, model),
        }

    @cached_property
    def table(self) -> Block:
        """The table with a row a count. `from` and `to` are those of the count's first link."""
        counts, network = self.counts, self.run.network
        block = link_ids(network, self.first_link)
        if counts.link.size > counts.count.size:
            names = np.split(network.links[counts.link], counts.first[1:-1])
            block["link"] = np.array([" + ".join(map(str, ids)) for ids in names], object)
        block |= {"count": counts.count, "modelled": self.modelled}
        block |= {"difference": self.modelled - counts.count, "geh": self.geh}
        block |= {name: column for name, column in counts.texts.items() if any(column)}
        if counts.start.any() or np.isfinite(counts.end).any():
            block |= {
                "start": counts.start,
                "end": np.where(counts.end < np.inf, counts.end, np.nan),
            }
        if any(counts.texts["group"]):
            block["relative_difference"] = block["difference"] / np.where(
                counts.count > 0, counts.count, np.nan
            )
        return block

    @property
    def first_link(self) -> Ints:
        return self.counts.link[self.counts.first[:-1]]

    def label(self, row: int) -> str:
        """Return a count's name for a reader: its group or link, its class and its time span."""
        counts = self.counts
        texts = {name: column[row] for name, column in counts.texts.items()}
        link = f"link {self.table['link'][row]}"
        place = texts["group"] or (f"{texts['name']} ({link})" if texts["name"] else link)
        span = self._span(counts.start[row], counts.end[row]) if counts.end[row] < np.inf else ""
        return ", ".join(filter(None, (place, texts["class"], span)))

    def worst(self, most: int = _WORST) -> Ints:
        return largest(self.geh * self.is_pooled, most)

    @cached_property
    def bands(self) -> dict[str, dict[str, Any]]:
        band = np.searchsorted(_BANDS, self.counts.count, side="right")
        names = [
            f"{low:,} or more" if high == np.inf else f"{low:,} to {high:,}"
            for low, high in pairwise(_BANDS)
        ]
        return {
            names[number - 1]: self.fit(band == number)
            for number in np.unique(band[self.is_pooled])
        }

    @cached_property
    def classes(self) -> dict[str, dict[str, Any]]:
        """The fit for each set of classes that is counted; empty if every count is of all."""
        masks, kind = np.unique(self.counts.classes, axis=0, return_inverse=True)
        names = np.array(list(self.run.game.classes), object)
        if masks.all():
            return {}
        return {
            "all" if mask.all() else " + ".join(names[mask]): self.fit(kind.ravel() == number)
            for number, mask in reversed(list(enumerate(masks)))
        }

    @cached_property
    def spans(self) -> dict[tuple[float, float], Array]:
        """Which counts have each start and end, in order of time; empty unless there are two."""
        counts, ended = self.counts, self.counts.end < np.inf
        spans = sorted(
            set(zip(counts.start[ended].tolist(), counts.end[ended].tolist(), strict=True))
        )
        spans = spans if 1 < len(spans) <= _MOST_SPANS else []
        return {span: (counts.start == span[0]) & (counts.end == span[1]) for span in spans}

    @cached_property
    def over_time(self) -> dict[str, dict[str, Any]]:
        """The fit in each of the `spans`, by its name for a reader."""
        return {self._span(*span): self.fit(rows) for span, rows in self.spans.items()}

    @cached_property
    def totals(self) -> "Validation":
        """The same for the sum over the spans in which each place is counted."""
        return Validation(self.run, self.counts.totals(), sums(self.counts.places, self.modelled))

    @cached_property
    def groups(self) -> Ints:
        return np.flatnonzero(self.counts.texts["group"] != "")

    @property
    def screenlines(self) -> str:
        """A sentence on how many groups are within 5% of their counts; "" if there are none."""
        if not (size := self.groups.size):
            return ""
        near = int(np.count_nonzero(abs(self.table["relative_difference"][self.groups]) <= _NEAR))
        apart = (
            "" if self.counts.is_screenline.all() else " They are no part of the fit to the links."
        )
        return f"Within {_NEAR:.0%} of the count: {near:,} of {count(size, 'group')}.{apart}"

    @cached_property
    def notes(self) -> list[Note]:
        return [*self.counts.notes, *self._doubts()]

    @property
    def warnings(self) -> list[str]:
        """The notes that cast doubt on the fit, without their prefix."""
        doubts = (note for note in self.notes if note.is_warning)
        return [Note(note.kind, unmarked(note), **note.fields) for note in doubts]

    @property
    def statement(self) -> dict[str, str]:
        hours = self.counts.period
        period = f"The period is {readable(hours)} h." if hours else "The period is taken as 1 h."
        text = f"{count(self.counts.count.size, 'count')}. GEH is for hourly flows. {period}"
        return {"Counts": text} | self.run.statement

    def facts(self) -> dict[str, Any]:
        def rows(chosen: Array) -> list[dict[str, Any]]:
            return list(records({name: column[chosen] for name, column in self.table.items()}))

        return self.fit() | {
            "hours": self.counts.period,
            "bands": [{"band": name} | fit for name, fit in self.bands.items()],
            "groups": rows(self.groups),
            "classes": [{"class": name} | fit for name, fit in self.classes.items()],
            "worst": rows(self.worst()),
            "warnings": self.warnings,
            "spans": [
                {"start": start, "end": end} | self.fit(some)
                for (start, end), some in self.spans.items()
            ],
        }

    def _span(self, start: float, end: float) -> str:
        return f"{moment(start, self.run.game)} to {moment(end, self.run.game)}"

    def _doubts(self) -> Iterator[Note]:
        counts, run, ratio = self.counts, self.run, self.fit()["ratio"]
        if run.caveat:
            yield warning("unfinished_run", run.caveat, status=str(run.status))
        if counts.period is None:
            yield warning(
                "unknown_period",
                "the period is unknown, so GEH takes it for one hour; "
                "--hours gives the hours that the demand and the counts cover",
            )
        end = run.lowered.horizon * run.game.options.tick
        if late := int(np.count_nonzero(counts.start >= end)):
            text = (
                f"the span of {count(late, 'count')} starts after the last trip has ended; "
                "numbers run from the start of the period, and clock times have a colon"
            )
            yield warning("late_counts", text, counts=late)
        elif ratio <= 1 / _OTHER_PERIOD or ratio >= _OTHER_PERIOD:
            text = f"the model has {ratio:.3g} times the counted traffic; are both for one period?"
            yield warning("counts_of_other_period", text, ratio=ratio)
        if loaded := int(np.count_nonzero(run.network.background[np.unique(counts.link)])):
            text = f"the volumes leave out the background of {count(loaded, 'counted link')}"
            yield warning("counted_background", text, links=loaded)

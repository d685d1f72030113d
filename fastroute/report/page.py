"""The report: one HTML file with its data, styles and script inside."""

import json
import zlib
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from fastroute import __version__
from fastroute.analysis.tables import link_ids
from fastroute.analysis.usage import Usage, largest
from fastroute.model.errors import count
from fastroute.model.outcome import Status
from fastroute.native.arrays import Array, Ints
from fastroute.report.findings import MAP_STYLE, USUAL_SCALE, Findings
from fastroute.report.svg import figure
from fastroute.result import Result, sparse_prices

_ROWS = 12


def page(findings: Findings, title: str) -> str:
    result, game = findings.result, findings.game
    sizes = [
        count(game.populations, "population"),
        f"{_number(game.vehicles.sum()).removesuffix('.00')} vehicles",
        count(game.network.links.size, "link"),
        count(game.horizon, "step"),
    ]
    notes = "".join(f"<li>{escape(note)}</li>" for note in game.notes)
    return Template(_asset("page.html")).substitute(
        title=escape(title),
        version=__version__,
        sizes=" · ".join(sizes),
        status=result.status.replace("_", " "),
        verdict="good" if result.status is Status.SOLVED else "bad",
        warning=_warnings(result),
        name=findings.name,
        cards=_cards(findings),
        last_step=findings.steps - 1,
        about_map=_about_map(findings),
        comparison=_comparison(findings),
        delay=figure(findings.delay_by_step()),
        crowding=figure(findings.crowding()),
        bottlenecks=_bottlenecks(findings),
        prices=_prices(findings),
        convergence=figure(findings.convergence()),
        run=_run(result),
        notes=notes and f"<section><h2>Notes on the input</h2><ul>{notes}</ul></section>",
        # With no "<" in it, nothing in the data can end its script element.
        data=json.dumps(_map_data(findings), separators=(",", ":")).replace("<", "\\u003c"),
        style=_asset("page.css"),
        script=_asset("map.js"),
    )


def warning(result: Result) -> str:
    """What a reader must know about a result that is not solved."""
    if result.status is Status.SOLVED:
        return ""
    if result.status is Status.INFEASIBLE:
        return "no flow fits the limits, so these flows break some, and the prices are the proof"
    violation = f" and the limit violation {result.limit_violation:.1e}"
    return (
        f"the run ended early ({result.status.replace('_', ' ')}), so these flows are no certified "
        f"equilibrium: the relative gap is {result.relative_gap:.1e}"
    ) + (violation if result.limit_violation else "")


def _warnings(result: Result) -> str:
    doubts = [note for note in result.game.notes if note.startswith("warning: ")]
    texts = filter(None, [warning(result), *(note.removeprefix("warning: ") for note in doubts)])
    return "".join(f'<p class="warning">Warning: {escape(text)}.</p>' for text in texts)


def _about_map(findings: Findings) -> str:
    text = "The input has no coordinates, so the layout is schematic. " * findings.drawing.schematic
    if findings.scale != USUAL_SCALE:
        kind = "light" if findings.scale < USUAL_SCALE else "heavy"
        text += f"Most traffic is {kind}, so the colours end at {findings.scale:g} of capacity. "
    return text


def _cards(findings: Findings) -> str:
    result, base = findings.result, findings.baseline.total_cost
    saving = 1 - result.total_cost / base if base else 0.0
    cards = {
        "Total cost": _number(result.total_cost),
        "Mean trip cost": _number(result.total_cost / findings.game.vehicles.sum()),
        f"{'Saving' if saving > -5e-4 else 'Extra cost'} over shortest paths": f"{abs(saving):.1%}",
        "Relative gap": _small(result.relative_gap),
    }
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in cards.items())


def _comparison(findings: Findings) -> str:
    game = findings.game

    def column(usage: Usage) -> dict[str, str]:
        saturation = usage.saturation[usage.congestible]
        figures = {
            "Total cost": _number(usage.total_cost),
            "Mean trip cost": _number(usage.total_cost / game.vehicles.sum()),
            "Mean delay a trip": _number(usage.delay.sum() / game.vehicles.sum()),
            "Links over capacity in some step": f"{np.count_nonzero(saturation > 1):,}",
            "Highest load over capacity": _number(saturation.max(initial=0)),
        }
        if np.isfinite(game.limit).any():
            figures["Highest load over limit"] = _number((usage.peak / game.limit).max())
        return figures

    ours, theirs = column(findings.usage), column(findings.baseline)
    rows = ([name, ours[name], theirs[name]] for name in ours)
    return _table(["", findings.name, "Shortest paths"], rows)


def _bottlenecks(findings: Findings) -> str:
    usage = findings.usage
    links = largest(usage.delay, _ROWS)
    if not links.size:
        return '<p class="muted">No link delays anyone.</p>'
    columns = {
        "Delay": _column(usage.delay[links]),
        "Share of all delay": map("{:.1%}".format, usage.delay[links] / usage.delay.sum()),
        "Vehicles": _column(usage.vehicles[links]),
        "Peak load over capacity": _column(usage.saturation[links]),
        "At step": usage.peak_step[links],
        "Peak under shortest paths": _column(findings.baseline.saturation[links]),
    }
    return _link_table(findings, links, columns)


def _prices(findings: Findings) -> str:
    price, priced = findings.result.price, np.count_nonzero(findings.peak_price)
    links = largest(findings.peak_price, 2 * _ROWS)
    if not priced:
        why = "No limit binds" if np.isfinite(findings.game.limit).any() else "There are no limits"
        return f'<p class="muted">{why}, so no link has a price.</p>'
    columns = {
        "Highest price": _column(findings.peak_price[links]),
        "At step": price[:, links].argmax(axis=0),
        "Steps priced": np.count_nonzero(price[:, links], axis=0),
        "Limit a step": _column(findings.game.limit[links]),
        "Peak load": _column(findings.usage.peak[links]),
    }
    meaning = "A price is what each vehicle must be charged to keep a link within its limit."
    if findings.result.status is Status.INFEASIBLE:
        meaning = "The limits of these links cannot all hold."
    shown = f" The table has the highest {links.size} of {priced:,}." * int(priced > links.size)
    return f'<p class="muted">{meaning}{shown}</p>{_link_table(findings, links, columns)}'


def _run(result: Result) -> str:
    rows = [
        ("Iterations", f"{result.iterations:,}"),
        ("Seconds", _number(result.seconds)),
        ("Relative gap", _small(result.relative_gap)),
        ("Limit violation", _small(result.limit_violation)),
        ("Most that a population could save, per vehicle", _number(result.regret.max(initial=0))),
    ]
    return _table(["Certificate", ""], rows)


def _link_table(findings: Findings, links: Ints, columns: dict[str, Iterable[Any]]) -> str:
    rows = zip(*link_ids(findings.game, links).values(), *columns.values(), strict=True)
    return _table(["Link", "From", "To", *columns], rows, links.tolist())


def _table(header: list[str], rows: Iterable[Iterable[Any]], links: Sequence[int] = ()) -> str:
    """Rows that stand for `links` show them on the map when chosen."""
    lines = ["<thead><tr>", *(f"<th>{name}</th>" for name in header), "</tr></thead>"]
    for number, row in enumerate(rows):
        lines.append(f'<tr data-link="{links[number]}" tabindex="0">' if links else "<tr>")
        lines += [*(f"<td>{escape(str(cell))}</td>" for cell in row), "</tr>"]
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def _map_data(findings: Findings) -> dict[str, Any]:
    game, drawing, prices = findings.game, findings.drawing, sparse_prices(findings.result)
    arrays = {
        "start": _pack(drawing.start, "<u4"),
        "points": _pack(drawing.points, "<f4"),
        "capacity": _pack(game.lowered.roads.capacity, "<f8"),
        "congestible": _pack(findings.usage.congestible, "u1"),
        "priceStep": _pack(prices.step, "<u4"),
        "priceLink": _pack(prices.link, "<u4"),
        "price": _pack(prices.value, "<f8"),
    }
    for name, usage in (("run", findings.usage), ("baseline", findings.baseline)):
        # A byte an arc: its load in 255ths of its link's peak, and never 0 if anyone is there.
        load = usage.load[: findings.steps]
        level = np.rint(255 * load / np.where(usage.peak > 0, usage.peak, 1.0))
        arrays[f"{name}Level"] = _pack(np.maximum(level, load > 0), "u1")
        arrays[f"{name}Peak"] = _pack(usage.peak, "<f8")
    names = link_ids(game, np.arange(game.network.links.size))
    return {
        "arrays": arrays,
        # As text, because JavaScript rounds large numbers.
        "ids": {name: list(map(str, column.tolist())) for name, column in names.items()},
        "style": MAP_STYLE,
        "scale": findings.scale,
        "stepLength": game.options.step_length,
    }


def _pack(array: Array, dtype: str) -> tuple[str, str]:
    packed = zlib.compress(array.astype(dtype).tobytes())
    return np.dtype(dtype).name, b64encode(packed).decode()


def _number(value: float) -> str:
    if 1000 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value:.2f}" if 0.1 <= abs(value) < 1000 else f"{value:.3g}"


def _small(value: float) -> str:
    return f"{value:.1e}" if value else "0"


def _column(values: Array) -> Iterable[str]:
    """Numbers with the same decimals, so that their digits line up."""
    if not 0.1 <= values.max() < 1e13:
        return map(_number, values)
    return map(("{:,.0f}" if values.max() >= 1000 else "{:.2f}").format, values)


def _asset(name: str) -> str:
    return files("fastroute.report").joinpath(name).read_text(encoding="utf-8")

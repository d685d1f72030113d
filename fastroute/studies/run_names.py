"""What a run is called on a page: by its scenario if it is one of a batch, and else by its file."""

import csv
from itertools import takewhile
from pathlib import Path

from fastroute.store.atomic import File


def run_name(path: File) -> str:
    """Return the name of a run file's scenario in the batch's table beside it, or the file's stem.

    The settings that tell it from other scenarios of that `name` follow.
    """
    file = Path(path).absolute()
    rows = _rows(file.parents[1] / "summary.csv") if file.parent.name == "runs" else []
    own = next((row for row in rows if row.get("file") == f"runs/{file.name}"), None)
    if own is None:
        return file.stem
    namesakes = [row for row in rows if row.get("name") == own.get("name")]
    settings = [
        f"{key} {own[key]}"
        for key in takewhile(lambda key: key != "status", own)
        if key != "scenario" and own[key] and any(row[key] != own[key] for row in namesakes)
    ]
    name = ", ".join(filter(None, [own.get("name"), *settings]))
    return name or f"scenario {own.get('scenario')}"


def _rows(summary: Path) -> list[dict[str, str]]:
    try:
        with summary.open(encoding="utf-8-sig", newline="") as text:
            return list(csv.DictReader(text, restkey="", restval=""))
    except (OSError, ValueError, csv.Error):
        return []

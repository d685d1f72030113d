"""The known files that lie beside a network and were not read."""

from pathlib import Path

from fastroute.base.errors import InputError, examples
from fastroute.base.notes import Note, warning
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.text import find_files

_TURNS = r"(movements?|turns)\.(csv|xlsx|parquet)"
# What these files say would change the answer. `{}` is the file.
_WARNINGS = {
    _TURNS: "so its turn rules do not hold; --turns {} reads it",
    r"(link|movement|segment)_tod\.csv": "so nothing varies by time of day; --changes can say that",
    r"segments?\.csv": "so each link has its own lanes and speed throughout",
    r"(settings\.(csv|ya?ml)|demand_period\.csv|demand_file_list\.csv|agent_type\.csv)": (
        "so its periods, classes and demand files do not apply; --demand and --period give them"
    ),
    r"link_type\.csv": "so its defaults, delay functions and uses do not apply to the links",
    r"zones?\.csv": "so the demand's ids are taken from the nodes",
}
_MODES = r"mode_type\.csv"
_OTHERS = (
    r"(changes|config|geometry|lane|location|poi|nodes?|signal_\w+|syn_(zone|demand))\.csv"
    r"|(use_definition|use_groups?|time_set_definitions|curb_seg|segment_lane|lane_tod)\.csv"
    r"|demand\.(csv|omx|parquet|xlsx)|.*_(flow|trips)\.tntp|parameters\.yml|public_transport\.sqlite"
)


def unread_files(network: Path, options: ReadOptions, *, has_turns: bool) -> list[Note]:
    """Return notes on the known files in the network's folder that were not read.

    A file that would change the answer gets a warning. A file of turn rules does not if `has_turns`
    is false, since the user then said that there are none.
    """

    def unread(pattern: str) -> list[Path]:
        try:
            paths = find_files(network.parent, pattern)
        except InputError:  # a folder that cannot be listed
            return []
        return [path for path in paths if path.absolute() not in options.trace.used]

    notes, others = [], unread(_OTHERS)
    for pattern, effect in _WARNINGS.items():
        if pattern == _TURNS and not has_turns:
            others += unread(pattern)
        else:
            for path in unread(pattern):
                text = f"did not read {path.name}, {effect.format(path)}"
                notes.append(warning("unread_file", text, file=path.name))
    for path in unread(_MODES):
        text = f"did not read {path.name}; --classes-from mode_type reads its modes as classes"
        notes.append(Note("unread_modes", text, file=path.name))
    if names := [path.name for path in others]:
        text = f"did not read {examples(names, most=20)} beside the network"
        notes.append(Note("other_files", text, files=names))
    return notes

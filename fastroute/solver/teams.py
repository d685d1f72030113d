"""How many threads a piece of work gets."""

from fastroute.base.checks import whole
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team

MAX_THREADS = 1024


def checked_threads(threads: int | None) -> int:
    """Return the threads that were asked for, or one for each usable core."""
    return usable_cores() if threads is None else whole("threads", threads, 1, MAX_THREADS)


def team_of(threads: int | None) -> Team:
    """Return a team of the threads that were asked for, but no more than there are cores."""
    return Team(min(checked_threads(threads), usable_cores()))

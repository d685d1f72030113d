"""Whether the horizon binds: who would have a cheaper walk if there were more steps."""

import numpy as np

from fastroute.result import Result, assignment, sparse_prices
from fastroute.solution.outcome import Status
from fastroute.solver.latency.columns.protocol import Effort
from fastroute.solver.latency.paper.full_sets import needs_full_sets
from fastroute.solver.latency.starts import as_given, first_columns
from fastroute.solver.latency.traffic import Traffic
from fastroute.solver.teams import MAX_THREADS, team_of


def longer_horizon(result: Result) -> tuple[int, float]:
    """Return how many populations a longer horizon gives a cheaper route, and their saving.

    The saving is the most that they can save together.
    """
    lowered, threads = result.game.lowered, min(result.settings.get("threads") or 1, MAX_THREADS)
    must_arrive = not (lowered.time.by_routes or lowered.epsilon or needs_full_sets(lowered))
    if not must_arrive or result.status is Status.INFEASIBLE:
        return 0, 0.0
    from fastroute.solver.latency.columns.walks.oracle import WalkOracle

    team = team_of(threads)
    with first_columns(result.game, team, as_given(lowered, assignment(result).flows)) as columns:
        traffic = Traffic(lowered, team)
        traffic.set_multipliers(sparse_prices(result))
        columns.put_on(traffic)
        walks = columns.oracle
        assert isinstance(walks, WalkOracle)
        walks.begin(traffic.costs, Effort())
        parts = columns.each_task(lambda n, k: walks.saving_with_time(n, k, columns.sets(n, k)))
    saving = np.concatenate(parts)
    return int(np.count_nonzero(saving)), float(saving.sum())

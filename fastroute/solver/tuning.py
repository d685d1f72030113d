"""The constants that steer convergence. They change how fast a solve ends, not what it certifies.

tests/solver/test_convergence.py pins the rounds and sweeps that they lead to.
"""

from typing import NamedTuple


class StepTuning(NamedTuple):
    """What master/pas_step.py needs. Every sweep passes it to a kernel, so it is kept small."""

    outrun: float = 0.5  # a step backtracks if a secant is this share above its metric
    projection_slack: float = 0.3  # the share of its duality gap that a projection may leave
    barrier: float = 0.5  # a metric gains this times `reduced cost / flow`,
    smoothing: float = 5e-4  # where that flow counts this share of the PAS's vehicles more
    passes: int = 3  # of shifts around cycles (master/cycles.py),
    shift_slack: float = 0.1  # or fewer, once only this share of the PAS's excess is left
    worthwhile: float = 0.5  # a segment needs this share of the mean excess to be shifted


class QueueTuning(NamedTuple):
    """The model with queues (queues/engine.py)."""

    damping: float = 1.5  # the first and the least
    most_damping: float = 200.0
    risen: float = 1.02  # after a round in which the gap rose by this factor,
    rise: float = 1.4  # the damping is multiplied by this,
    fall: float = 0.95  # and after any other by this
    sweeps: tuple[int, int] = (1, 10)  # the least and the most in a round:
    effort: float = 1.5  # `effort * (overhead + nodes) / arcs`
    overhead: float = 3e4
    accuracy: float = 100.0  # a loading ends once no lag changes by this many slices times the gap
    progress: float = 0.9  # of the least gap so far
    patience: int = 40  # rounds without progress, after which the run has stalled
    near: float = 0.01  # below this gap, searches are exact and queues that do not clear never will

    # What a round of a large game leaves out (queues/control.py)
    lagging: int = 6  # after so many rounds without progress, it is nothing
    turns: int = 3  # it searches the graph for one in so many trees,
    least_searched: int = 128  # but for no fewer than this
    calm: float = 0.1  # below this gap, only every other round looks for new queues
    busy: float = 0.7  # choices list the links whose inflow reaches this share of their rate
    least_excess: float = 0.9  # a trip stays as it is below this share of the mean excess,
    least_regret: float = 20.0  # if it would also save less than so many times the gap

    # With operators (queues.operator_engine.py)
    penalty: float = 4.0  # slices by which a link's prices rise if twice its rate arrives
    dual: float = 0.75  # the weight of a round's prices in their mean, at the least damping
    adjoint: float = 0.1  # an adjoint's passes end below this many slices a vehicle times the gap
    polish: float = 0.1  # a tiny game goes on towards this share of its gap, for `patience` rounds


class AutoTuning(NamedTuple):
    """Algorithm 1's steps under `alpha="auto"` (paper/textbook/steps.py)."""

    aim: float = 0.4  # for the step times the local Lipschitz constant,
    most: float = 0.7  # above which a step is taken back,
    deepest_cut: float = 0.1  # and cut to no less than this share
    growth: float = 0.1  # the share by which a step may grow in one iteration
    span: float = 1e6  # how far it may stray from its natural size
    coupling: float = 0.3  # the most for the local `alpha * beta * norm(A)**2`
    imbalance: float = 4.0  # the prices may move so many times as far as the flows, in squares;
    settling: float = 0.99  # whenever they move more, the growth is multiplied by this,
    least_growth: float = 0.002  # down to this


class Tuning(NamedTuple):
    """Kernels take it as an argument, so other values of the same types need no compiling."""

    # Rounds (methods/rounds.py). One sweeps until the excess in the working sets meets its aim.
    reduction: float = 0.1  # the aim over the gap, or less where sweeps are cheap
    last_aim: float = 0.4  # the least aim over the tolerance, and the share of an aim left undone
    overloaded: float = 0.1  # the gap above which roads count as overloaded
    fall: float = 0.5  # a sweep is trusted to cut the excess to this share at best
    most_sweeps: int = 500
    rest: int = 8  # a PAS with negligible excess is looked at in one of so many sweeps
    # Once this ratio of work, best responses to a sweep, passes `cheap`, the aim falls with it:
    # (overhead + arcs held and searched) / (sweep_overhead + arcs + segment_work * segments).
    overhead: float = 12_500.0
    sweep_overhead: float = 3000.0
    cheap: float = 0.25
    segment_work: float = 20.0
    # The safeguard rises a level after `patience * (1 + level)` rounds without progress.
    progress: tuple[float, float] = (0.97, 0.5)  # of the least error so far, or of the least cost
    patience: int = 8
    levels: int = 6  # beyond the last, the run has stalled

    # Steps (methods/).
    blocks: int = 128
    # A block takes as long as its largest PAS. From `many_arcs` on, a block therefore holds
    # `together` PASs of the size that an arc lies in on average, as long as `few_blocks` remain.
    # That is for routes alone: walks would need a third more sweeps.
    many_arcs: int = 1_000_000
    together: int = 20
    few_blocks: int = 16
    # Along routes, shifts around cycles stand in for the projection in a round's first sweeps, if
    # destinations x edges is at least `worth_shifting`. Smaller games need fewer sweeps without.
    shifting: int = 50
    worth_shifting: int = 200_000
    stride: int = 2  # sweeps between momentum steps
    iforb: tuple[float, float] = (2.0, 0.3)  # its metric over the default's, and its inertia
    step: StepTuning = StepTuning()

    queues: QueueTuning = QueueTuning()
    operators: QueueTuning = QueueTuning(risen=1.05, rise=1.2)  # whose gap swings with the prices
    auto: AutoTuning = AutoTuning()

    # The smallest fleets are pooled (small_fleets.py), if that is at least `many_fleets`, while
    # sum(vehicles * fleet size) / (all vehicles * median capacity) <= own_terms * gap.
    many_fleets: int = 50_000
    own_terms: float = 5.0

    # Multipliers (master/multipliers.py).
    penalty: float = 0.3  # the first, over a road's natural one
    penalty_range: tuple[float, float] = (0.1, 1e13)  # over the first
    margin: float = 30.0  # in tolerances: the most by which loads aim below their limits
    answered: float = 0.5  # an excess above this share of the prices paid shows missing routes
    window: int = 2  # the dual steps in which a residual should halve, and the rounds a violation
    doublings: tuple[int, int] = (6, 2)  # of a penalty in a round: near the limits, and far
    far_residual: float = 0.02
    lagging: float = 0.1  # a residual below this share of the worst, or the tolerance, is met
    strict_factor: float = 4.0  # by which a strict round expects the residual to fall

    # Walks (columns/walks/grow.py). `spread` = sqrt(a commodity's own terms / negligible excess).
    branches: int = 10  # it takes in `branches * spread` ways beside its best walk,
    most_branches: int = 500
    width: float = 2.0  # which may cost `width * spread` own terms more,
    most_width: float = 8.0
    worthwhile: float = 0.3  # and must gain this share of what the best walk does
    early: float = 0.1  # the share of them that may branch off at once, near the origin
    swamping: float = 0.3  # under overload, the width over the least cost, if own terms exceed it
    roaming: int = 12  # a search gives up after so many labels a held arc,
    part: float = 1 / 16  # and starts again on this part of its budget,
    more: float = 2.5  # and then on so many times as much
    # The corridor (columns/walks/corridor.py).
    large: float = 1e6  # the arcs that a round searches, from which on a game has one
    corridor: float = 0.1  # the first, over the mean trip on empty roads
    widening: float = 1.4  # each round
    corridor_rounds: int = 4


TUNING = Tuning()

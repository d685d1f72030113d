"""Every constant that steers convergence."""

from typing import NamedTuple


class Tuning(NamedTuple):
    reduction: float = 0.1
    most_reduction: float = 0.25
    easing: float = 0.4
    cheap: float = 2.0
    lag: float = 3.0
    work: tuple[float, float, float, float] = (12.0, 8.0, 100_000.0, 3000.0)
    last_aim: float = 0.4
    negligible: float = 0.4
    growth: float = 1.0
    overloaded: float = 0.1
    rest: int = 8
    many: int = 500
    fall: float = 0.5
    first_sweeps: int = 8
    most_sweeps: int = 500
    blocks: int = 128
    stride: int = 2
    momentum_blocks: int = 8
    drag: float = 0.3
    iforb_stiffness: float = 2.0
    iforb_inertia: float = 0.3
    labour: int = 200
    progress: tuple[float, float] = (0.97, 0.5)
    strict_rounds: int = 4
    patience: int = 8
    gentle: int = 2
    levels: int = 6
    projection_slack: float = 0.3
    barrier: float = 0.5
    barrier_floor: float = 5e-4
    regret: float = 5e-4
    gradual: int = 9
    outrun: float = 0.5
    safe: float = 0.25
    penalty: float = 0.3
    penalty_range: tuple[float, float] = (0.1, 1e13)
    violation_reduction: float = 0.03
    margin: float = 30.0
    margin_share: float = 0.2
    enough_gap: float = 0.7
    enough_violation: float = 0.9
    answered: float = 0.5
    window: int = 2
    stuck: float = 0.9
    doublings: tuple[int, int] = (6, 2)
    far_residual: float = 0.02
    lagging: float = 0.1
    strict_energy: float = 2.0
    floor: float = 0.01
    strict_aim: float = 0.2
    strict_aim2: float = 0.01
    strict_factor: float = 4.0
    worthwhile: float = 0.3
    branches: int = 10
    most_branches: int = 500
    width: float = 2.0
    most_width: float = 8.0
    swamping: float = 0.3
    roaming: int = 12
    far: float = 2.0
    part: float = 1 / 16
    more: float = 2.5
    early: float = 0.1
    corridor: float = 0.1
    widening: float = 1.4
    corridor_rounds: int = 4
    large: float = 1e6
    proof_first: int = 4
    proof_rarer: int = 16
    proof_stuck: float = 0.7
    proof_close: int = 50


TUNING = Tuning()

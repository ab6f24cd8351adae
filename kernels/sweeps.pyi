from typing import final

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.stages import Floats, Policy, Stages, Terminal

VALUE: int
SCALE: int
CURVED: int
SLOPE: int
MULTIPLIER: int
WEIGHT: int
BEND: int

def convexify(curvature: Floats, stages: Stages, described: Floats, damping: float) -> None: ...
def backward_sweep(
    stages: Stages, terminal: Terminal, policy: Policy, precision: float, caution: float
) -> float: ...
def excess(values: Floats, limits: Floats) -> Floats: ...
def describe(carried: NDArray[np.intp], values: Floats, limits: Floats, multipliers: Floats) -> Floats: ...
def augmented(excesses: Floats, multipliers: Floats, stiffness: float, ceilings: Floats) -> float: ...

@final
class Steering:
    def __init__(
        self,
        course: Floats,
        length: float,
        stages: Stages,
        policy: Policy,
        described: Floats,
        adjoints: Floats,
        states: Floats,
    ) -> None: ...
    def correct(self, t: int, state: Floats) -> None: ...

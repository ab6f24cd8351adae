from typing import final

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.pattern import Pattern

@final
class Fronts:
    pattern: Pattern
    factor_size: int
    work_size: int
    widest: int
    flops: float
    def __init__(self, pattern: Pattern, ends: NDArray[np.intc], depths: NDArray[np.intc]) -> None: ...

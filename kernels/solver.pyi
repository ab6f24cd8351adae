from typing import final

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.fronts import Fronts

SMALLEST_BLAS_FRONT: int

@final
class Solver:
    fronts: Fronts
    def __init__(self, fronts: Fronts) -> None: ...
    def factor(self, values: NDArray[np.float64], factor: NDArray[np.float64]) -> None: ...
    def solve(
        self, factor: NDArray[np.float64], x: NDArray[np.float64], transposed: bool = False
    ) -> None: ...

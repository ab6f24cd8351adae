from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._kernels.stepper import Stepper

_Floats: TypeAlias = NDArray[np.float64]

@final
class Adjoint:
    own: ArrayLike
    def __init__(
        self, run: Stepper, width: int, curvature: bool, slots: int, lead: Adjoint | None = None
    ) -> None: ...
    def aim(
        self, probes: NDArray[Any], periods: NDArray[Any], port_weights: _Floats | None, slopes: _Floats
    ) -> None: ...
    def step(self, period: int, step: int, phases: int) -> None: ...
    def pull_back(
        self, blocks: _Floats, weights: _Floats, curvature: _Floats | None, earliest: int
    ) -> None: ...

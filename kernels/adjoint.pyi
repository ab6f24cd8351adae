from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.stepper import Stepper

_Floats: TypeAlias = NDArray[np.float64]

@final
class Adjoint:
    def __init__(self, run: Stepper, width: int, curvature: bool) -> None: ...
    def pull_back(
        self,
        probes: NDArray[Any],
        periods: NDArray[Any],
        slopes: _Floats,
        port_weights: _Floats | None = None,
        blocks: _Floats | None = None,
        weights: _Floats | None = None,
        curvature: _Floats | None = None,
    ) -> None: ...
    def own_responses(self) -> _Floats: ...

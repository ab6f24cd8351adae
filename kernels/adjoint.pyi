from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._kernels.aquifer import ByAquifer
from remedcore._kernels.terms import Terms

_Floats: TypeAlias = NDArray[np.float64]

@final
class Adjoint:
    own: ArrayLike
    mu: ArrayLike
    nu: ArrayLike
    block: ArrayLike
    def __init__(
        self,
        terms: Terms,
        width: int,
        curvature: bool,
        lead: Adjoint | None = None,
        aquifer: ByAquifer | None = None,
    ) -> None: ...
    def aim(
        self,
        probes: NDArray[Any],
        periods: NDArray[Any],
        port_weights: _Floats | None,
        slopes: _Floats,
        summed: _Floats | None = None,
    ) -> None: ...
    def multiply_out(self, multipliers: _Floats, rows: NDArray[Any], earliest: int) -> None: ...
    def step(self, period: int, step: int, phases: int) -> None: ...
    def pull_back(
        self, blocks: _Floats, weights: _Floats, curvature: _Floats | None, earliest: int
    ) -> None: ...

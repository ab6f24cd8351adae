from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._kernels.terms import Terms

_Floats: TypeAlias = NDArray[np.float64]

@final
class Tangent:
    sums: ArrayLike
    def __init__(self, terms: Terms, columns: int, whole: bool) -> None: ...
    def restart(self) -> None: ...
    def advance(
        self,
        period: int,
        steps: range,
        column: int,
        multipliers: _Floats | None = None,
        chosen: NDArray[Any] | None = None,
    ) -> None: ...
    def read(self, probes: NDArray[Any], readings: _Floats, port_heads: _Floats) -> None: ...

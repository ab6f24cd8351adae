from typing import final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._kernels.terms import Terms

@final
class ByAquifer:
    by_conductivity: ArrayLike
    by_capacity: ArrayLike
    by_filling: ArrayLike
    def __init__(self, terms: Terms, width: int, lead: ByAquifer | None = None) -> None: ...
    def through_steady(
        self, head: NDArray[np.float64], factor: NDArray[np.float64] | None, adjoints: NDArray[np.float64]
    ) -> None: ...

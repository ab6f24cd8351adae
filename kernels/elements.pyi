from enum import IntEnum
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

THINNEST_SHARE: float

class Scheme(IntEnum):
    GALERKIN = 0
    SUPG = 1
    UPWIND = 2

@final
class Elements:
    total: int
    vector_size: int
    unconfined: bool
    def __init__(
        self,
        *,
        cells: NDArray[Any],
        slots: NDArray[np.intc],
        shape: NDArray[np.float64],
        products: NDArray[np.float64],
        fineness: float,
        geometry: NDArray[np.float64],
    ) -> None: ...
    def filled(self, material: NDArray[np.float64], unconfined: bool, rest: Elements | None) -> Elements: ...
    def conduct(
        self, head: NDArray[np.float64], outflow: NDArray[np.float64], matrix: NDArray[np.float64]
    ) -> None: ...
    def add_mass(self, density: NDArray[np.float64], matrix: NDArray[np.float64]) -> None: ...

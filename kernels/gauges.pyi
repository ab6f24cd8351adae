from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.elements import Elements
from remedcore._kernels.equations import Solute

class Gauge:
    def __init__(self, solute: Solute, nodes: NDArray[Any], base: NDArray[np.float64]) -> None: ...

@final
class Stock(Gauge):
    def __init__(
        self,
        solute: Solute,
        nodes: NDArray[Any],
        base: NDArray[np.float64],
        fixed: NDArray[np.float64],
        sorbent: NDArray[np.float64],
        immobile: bool,
    ) -> None: ...

@final
class Crossing(Gauge):
    def __init__(
        self,
        solute: Solute,
        nodes: NDArray[Any],
        base: NDArray[np.float64],
        elements: Elements,
        rows: NDArray[Any],
        columns: NDArray[Any],
        places: NDArray[Any],
        cumulative: bool,
    ) -> None: ...

@final
class Intake(Gauge):
    def __init__(
        self,
        solute: Solute,
        nodes: NDArray[Any],
        base: NDArray[np.float64],
        owners: NDArray[Any],
        ports: int,
        cumulative: bool,
        least: float,
    ) -> None: ...

from typing import Any

from numpy.typing import NDArray

from remedcore._kernels.solver import Solver

__all__ = ["Factor"]

class Factor:
    size: int
    entries: int
    def __init__(self) -> None: ...

def _factor(
    solver: Solver,
    slots: NDArray[Any],
    order: NDArray[Any],
    values: NDArray[Any],
    factor: NDArray[Any],
    column: NDArray[Any],
) -> Factor: ...

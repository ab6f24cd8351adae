from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

WIDTH: int

@final
class Pattern:
    size: int
    entries: int
    start: ArrayLike
    column: ArrayLike
    mirror: ArrayLike
    diagonal: ArrayLike
    def __init__(self, start: NDArray[Any], column: NDArray[Any]) -> None: ...
    def slots(self, cells: NDArray[Any]) -> NDArray[np.intc]: ...

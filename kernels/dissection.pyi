from typing import Any

import numpy as np
from numpy.typing import NDArray

def dissect(
    start: NDArray[Any], column: NDArray[Any], axes: NDArray[np.float64], leaf: int
) -> tuple[NDArray[np.intc], NDArray[np.intc], NDArray[np.intc]]: ...

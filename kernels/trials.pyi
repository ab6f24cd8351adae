from typing import Any

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.stepper import Stepper

def try_rates(
    run: Stepper,
    candidates: NDArray[np.float64],
    periods: NDArray[Any],
    states: NDArray[np.float64],
    adjoints: NDArray[np.float64],
    changes: NDArray[np.float64],
    port_heads: NDArray[np.float64],
) -> None: ...

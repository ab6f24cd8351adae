from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

class Law(IntEnum):
    CONSTANT = 0
    UPSTREAM = 1
    HARMONIC = 2
    LOGARITHMIC = 3
    ARITHMETIC = 4
    SERIES = 5
    DEWATERED = 6

def wet_thickness(
    head: _Floats,
    bottom: _Floats,
    least: _Floats,
    full: _Floats,
    rounding: float,
    wet: _Floats,
    slope: _Floats,
) -> None: ...
def conduct(
    ends: NDArray[Any],
    law: NDArray[Any],
    table: _Floats,
    gain: _Floats | None,
    barrier: _Floats | None,
    lean: _Floats | None,
    head: _Floats,
    wet: _Floats,
    wet_slope: _Floats,
    dry: NDArray[np.uint8],
    across: _Floats,
    net: _Floats,
    slopes: _Floats | None,
) -> None: ...

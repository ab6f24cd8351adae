from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

class Form(IntEnum):
    TWO_POINT = 0
    TENSOR = 1
    AT_FACES = 2

def speeds(
    ends: NDArray[Any], table: _Floats, across: _Floats, wet: _Floats, speed: _Floats, slopes: _Floats | None
) -> None: ...
def disperse(
    form: Form,
    ends: NDArray[Any],
    table: _Floats,
    properties: _Floats,
    wet: _Floats,
    velocity: _Floats,
    size: _Floats,
    speed: _Floats,
    blocked: NDArray[np.uint8],
    floor: float,
    main: _Floats,
    cross: _Floats,
    plume: _Floats | None = None,
    gradient: _Floats | None = None,
    slopes: _Floats | None = None,
) -> None: ...

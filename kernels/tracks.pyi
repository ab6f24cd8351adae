from enum import IntEnum
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

class Fate(IntEnum):
    MOVING = -1
    LEFT = -2

@final
class Tracker:
    def __init__(
        self, points: _Floats, triangles: NDArray[Any], neighbours: NDArray[Any], width: _Floats
    ) -> None: ...
    def advance(
        self,
        velocity: _Floats,
        radii: _Floats,
        sinks: _Floats,
        duration: float,
        places: _Floats,
        triangles: NDArray[Any],
        fates: NDArray[Any],
        record: bool,
    ) -> list[_Floats]: ...

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._kernels.equations import Equations, Rows
from remedcore._kernels.gauges import Gauge
from remedcore._kernels.transport import Transport

_Floats: TypeAlias = NDArray[np.float64]

class Phase(IntEnum):
    FLOW = 1
    PREPARE = 2
    TRANSPORT = 4

@final
class Stepper:
    floor: float
    states: ArrayLike
    rates: ArrayLike
    port_heads: ArrayLike
    readings: ArrayLike
    unsettled: ArrayLike
    unsorbed: ArrayLike
    transports: tuple[Transport, ...]
    def __init__(
        self,
        equations: Equations,
        *,
        ports: Rows,
        sign: _Floats,
        injected: _Floats,
        probes: Rows,
        gauges: Sequence[Gauge],
        floor: float,
        rows: int,
        slots: int,
        fallback: Callable[[_Floats], object],
        lead: Stepper | None,
    ) -> None: ...
    def advance(self, period: int) -> None: ...
    def step(self, period: int, step: int, phases: int) -> None: ...
    def matrices(self, solute: int, period: int, step: int, state: _Floats) -> tuple[_Floats, _Floats]: ...

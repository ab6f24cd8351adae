from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.elements import Elements
from remedcore._kernels.fronts import Fronts

_Floats: TypeAlias = NDArray[np.float64]

@final
class Held:
    def __init__(self, nodes: NDArray[Any], values: _Floats) -> None: ...

@final
class Stress:
    def __init__(
        self,
        *,
        heads: Held,
        concentrations: Held,
        inlets: Held,
        exchange_nodes: NDArray[Any],
        exchanges: _Floats,
        water_load: _Floats,
        solute_load: _Floats | None,
        reaction: _Floats | None,
        elements: Elements | None,
    ) -> None: ...

@final
class Hydraulics:
    fronts: Fronts
    def __init__(
        self,
        *,
        fronts: Fronts,
        elements: Elements,
        linear: bool,
        stiffness: _Floats,
        storage: _Floats,
        tank_nodes: NDArray[Any],
        tanks: _Floats,
    ) -> None: ...

@final
class Newton:
    worst: int
    def __init__(self, hydraulics: Hydraulics, slots: int) -> None: ...
    def steady(self, stress: Stress, load: _Floats, head: _Floats) -> bool: ...

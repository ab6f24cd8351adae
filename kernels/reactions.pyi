from typing import final

from remedcore._kernels.equations import Equations, Solute

@final
class Scratch:
    def __init__(self, equations: Equations, width: int) -> None: ...

@final
class Reactions:
    def __init__(self, solute: Solute) -> None: ...

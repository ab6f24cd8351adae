from typing import final

from remedcore._kernels.stepper import Stepper

@final
class Terms:
    def __init__(self, run: Stepper, slots: int) -> None: ...

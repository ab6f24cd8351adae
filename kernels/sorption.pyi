from typing import final

from remedcore._kernels.transport import Transport

@final
class Sorption(Transport):
    cuts: int
    iterations: int
    most_iterations: int

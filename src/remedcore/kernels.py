"""The compiled assembly and solver, for other codes. Every argument is checked."""

from pathlib import Path as _Path

from remedcore._api.assembling import Assembler
from remedcore._api.solving import Solver

__all__ = ["Assembler", "Solver", "get_include"]


def get_include() -> str:
    """Return the folder to put on Cython's include path, for ``from remedcore.ckernels cimport Factor``."""
    return str(_Path(__file__).parents[1])

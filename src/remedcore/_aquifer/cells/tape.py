"""Linear steps between named blocks of columns, which can be taken forwards or, transposed, backwards.

So the tangent and the adjoint of a run are one piece of code, and cannot disagree.
"""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.solving import Matrix, Wide
from remedcore._arrays import Floats
from remedcore._kernels.links import add_product, add_scaled

# A block that is missing is zero.
Blocks: TypeAlias = dict[Hashable, Floats]
# An array scales the rows, and a `Matrix` or a `Wide` one is solved with.
Factor: TypeAlias = Floats | csr_array | Matrix | Wide


class Tape:
    def __init__(self) -> None:
        self._steps: list[tuple[Hashable, Factor | None, Hashable | None]] = []

    def add(self, target: Hashable, *terms: tuple[Factor | None, Hashable]) -> None:
        """Add each factor times its source. One that is None, or zero, is left out."""
        for factor, source in terms:
            if isinstance(factor, csr_array) and factor.indices.dtype != np.intc:
                parts = factor.data, factor.indices.astype(np.intc), factor.indptr.astype(np.intc)
                factor = csr_array(parts, factor.shape)
            values = factor.data if isinstance(factor, csr_array) else factor
            if values is not None and (not isinstance(values, np.ndarray) or values.any()):
                self._steps.append((target, factor, source))

    def set(self, target: Hashable, *terms: tuple[Factor | None, Hashable]) -> None:
        """The target may be among the sources."""
        if any(source == target for _, source in terms):
            self.set("spare", *terms)
            self._steps.append((target, None, "spare"))
        else:
            self._steps.append((target, None, None))
            self.add(target, *terms)

    def forward(self, blocks: Blocks) -> None:
        for target, factor, source in self._steps:
            if factor is None:
                _move(blocks, target, source)
            elif source in blocks:
                _add(blocks, target, factor, blocks[source], False)

    def backward(self, blocks: Blocks) -> None:
        for target, factor, source in reversed(self._steps):
            if factor is None and source is None:
                blocks.pop(target, None)
            elif factor is None:
                _move(blocks, source, target)
            elif target in blocks:
                _add(blocks, source, factor, blocks[target], True)


def _move(blocks: Blocks, target: Hashable, source: Hashable) -> None:
    blocks.pop(target, None)
    if source in blocks:
        blocks[target] = blocks.pop(source)


def _add(blocks: Blocks, target: Hashable, factor: Factor, block: Floats, transposed: bool) -> None:
    if isinstance(factor, Matrix | Wide):
        found = factor.solve(block, transposed)
        blocks[target] = blocks[target] + found if target in blocks else found
        return
    if target not in blocks:
        blocks[target] = np.zeros((factor.shape[-1 if transposed else 0], block.shape[1]))
    if isinstance(factor, csr_array):
        add_product(factor.indptr, factor.indices, factor.data, transposed, block, blocks[target])
    else:
        add_scaled(factor, block, blocks[target])

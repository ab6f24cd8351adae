"""Solve for heads on a grid so deep that a factor would cost too much: Notay's aggregation multigrid."""

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.solving import Graph, Matrix, gathered
from remedcore._arrays import Floats, Indices
from remedcore._kernels.links import pair

# A level is factored if it has no more cells than this, or if it keeps more than this share of them.
_COARSEST, _STALLED = 10_000, 0.6
# Iterations end at this share of the residual, or at this count: on the finest level, and on the others.
_FINEST, _COARSER = (1e-3, 30), (0.25, 2)


def _paired(matrix: Matrix) -> tuple[Indices, Matrix]:
    """Return each cell's group, and the groups' matrix. The cells that are not free make up the last."""
    graph, group = matrix.graph, np.full(matrix.graph.size, -1, np.intp)
    count = pair(*graph.columns[:2], matrix.by_columns, matrix.free.view(np.uint8), group)
    group[group < 0] = count
    (first, second), (upper, lower) = group[graph.ends], matrix.off
    diagonal = gathered(group, matrix.diagonal, count + 1)
    diagonal += gathered(first, (upper + lower) * (first == second), count + 1)
    low, high = np.minimum(first, second), np.maximum(first, second)
    own = (low < high) & (high < count)
    # As one complex number, the two entries of the faces between two groups are summed at once.
    both = np.where(first < second, upper + 1j * lower, lower + 1j * upper)
    faces = csr_array((both[own], (low[own], high[own])), (count + 1, count + 1)).tocoo()
    off, free = np.array([faces.data.real, faces.data.imag]), np.arange(count + 1) < count
    return group, Matrix(Graph(count + 1, np.array([faces.row, faces.col]), None), diagonal, off, free)


class Multigrid:
    """It mends a residual by a sweep, by a solve among groups of about four cells, and by a sweep back."""

    def __init__(self, matrix: Matrix, end: tuple[float, int] = _FINEST) -> None:
        self._matrix, self._end = matrix, end
        first, coarse = _paired(matrix)
        second, coarse = _paired(coarse)
        self._group, self._groups = second[first], coarse.graph.size
        last = self._groups <= _COARSEST or self._groups > _STALLED * matrix.graph.size
        self._coarse = coarse if last else Multigrid(coarse, _COARSER)
        self._forth = np.flatnonzero(matrix.free)
        self._back = self._forth[::-1].copy()

    def _cycle(self, known: Floats) -> tuple[Floats, Floats]:
        """Return an estimate, and the matrix times that."""
        matrix, left, found = self._matrix, known.copy(), np.zeros(len(known))
        matrix.sweep(self._forth, np.zeros(len(known)), left, found, 0)
        found += self._coarse.solve(gathered(self._group, left, self._groups))[self._group]
        left = known - matrix.times(found)
        matrix.sweep(self._back, np.zeros(len(known)), left, found, 0)
        return found, (known - left) * matrix.free

    def solve(self, known: Floats) -> Floats:
        """Nearly, by conjugate directions."""
        (share, most), left, found = self._end, known * self._matrix.free, np.zeros(len(known))
        enough, earlier = share**2 * (left @ left), list[tuple[Floats, Floats, float]]()
        for _ in range(most):
            if left @ left <= enough:
                break
            way, effect = self._cycle(left)
            for old, its_effect, size in earlier[-3:]:
                overlap = (old @ effect) / size
                way -= overlap * old
                effect -= overlap * its_effect
            if not (size := float(way @ effect)):
                break
            length = (way @ left) / size
            found += length * way
            left -= length * effect
            earlier = [*earlier[-2:], (way, effect, size)]
        return found

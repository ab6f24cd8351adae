"""Linear equations on a graph of cells: by a factor, by sweeps, or by iterating with either."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.buffers import zeros
from remedcore._kernels.fronts import Fronts
from remedcore._kernels.links import add_up, multiply, relax
from remedcore._kernels.solver import Solver
from remedcore._mesh.ordering import analysed

# A graph of fewer cells is always factored.
_FEW = 2000
# Iterations on a graph of more cells end sooner.
_MANY = 5000
# A deep graph has at least so many cells, and so many times the cube of its layers.
_DEEP = 80_000, 1e8
# The work of a factor for each cell, in that of mending one cell in a sweep: what it has whatever its size,
# and what goes with the root of the size. A solve by it takes a share of that.
_FACTOR_WORK, _SOLVE_SHARE = (20.0, 0.3), 0.12
_MEMORY, _RECALL, _MOST_ITERATIONS = 6, 4, 60


def gathered(cells: Indices, values: Floats, size: int) -> Floats:
    """Add up values in their cells."""
    return np.asarray(np.bincount(cells, values, size), float)


class Analysis(NamedTuple):
    """The order of elimination, and where the entries on and off the diagonal stand in that."""

    order: Indices
    number: Indices
    fronts: Fronts
    diagonal: Indices
    off: Indices


class Graph:
    """Cells, and the `ends` (2, faces) of the faces between them."""

    def __init__(self, size: int, ends: Indices, points: Floats | None) -> None:
        self.size, self.ends, self._points = size, np.ascontiguousarray(ends, np.intp), points
        self.large = size > _MANY

    def summed(self, by_end: Floats) -> Floats:
        """Add up values (2, faces) in the cells."""
        first, second = np.asarray(by_end, float)
        add_up(self.ends, first, second, found := np.zeros(self.size))
        return found

    def by_ends(self, values: Floats, each: int = 1) -> csr_array:
        """Return the matrix with a row for each face, from its (faces, 2 * each) values at its two cells."""
        count = self.ends.shape[1]
        return csr_array((values.ravel(), *self._layouts(each)), (count, each * self.size))

    @cached_property
    def _layouts(self) -> Callable[[int], tuple[Indices, Indices]]:
        ends, known = self.ends, dict[int, tuple[Indices, Indices]]()

        def layout(each: int) -> tuple[Indices, Indices]:
            if each not in known:
                columns = (each * ends.T[:, :, None] + np.arange(each)).astype(np.intc).ravel()
                known[each] = columns, np.arange(0, len(columns) + 1, 2 * each, dtype=np.intc)
            return known[each]

        return layout

    @cached_property
    def divergence(self) -> csr_array:
        """It gives each cell's net outflow from what crosses the faces."""
        return csr_array(self.by_ends(np.tile([1.0, -1.0], self.ends.shape[1])).T)

    @cached_property
    def convergence(self) -> csr_array:
        return csr_array(-self.divergence)

    @cached_property
    def columns(self) -> tuple[Indices, Indices, Indices]:
        """The entries off the diagonal, column by column: where each starts, their rows, and their places."""
        places = np.argsort(self.ends[::-1].ravel(), kind="stable")
        start = np.append(0, np.bincount(self.ends.ravel(), minlength=self.size).cumsum())
        return start.astype(np.intc), self.ends.ravel()[places].astype(np.intc), places

    @cached_property
    def analysis(self) -> Analysis:
        own = np.arange(self.size)
        rows, columns = np.append(own, self.ends), np.append(own, self.ends[::-1])
        entries = csr_array((np.arange(1.0, len(rows) + 1), (rows, columns)), (self.size, self.size))
        order, fronts = analysed(csr_array(entries.astype(bool)), self._points)
        entries = csr_array(entries[order][:, order])
        entries.sort_indices()
        places = np.empty(len(rows), np.intp)
        places[entries.data.astype(np.intp) - 1] = np.arange(len(rows))
        return Analysis(order.astype(np.intp), np.argsort(order), fronts, *np.split(places, [self.size]))

    @cached_property
    def deep(self) -> bool:
        """Whether multigrid finds heads sooner. A factor's work goes by (cells times layers) ** 1.5."""
        if self._points is None or self.size < _DEEP[0]:
            return False
        layers = self.size / len(np.unique(self._points[:, 0] + 1j * self._points[:, 1]))
        return bool(self.size * layers**3 > _DEEP[1])

    @property
    def factor_work(self) -> float:
        return float(self.size * (_FACTOR_WORK[0] + _FACTOR_WORK[1] * self.size**0.5))

    @property
    def factor_size(self) -> int:
        """About how many bytes a factor takes, without analysing the graph."""
        return int(8 * (self.size + 2 * self.ends.shape[1]) * max(np.log2(self.size + 1) ** 2 / 12, 4))


class Matrix:
    """`off[s]` has the entries in the rows `ends[s]`. The cells that are not `free` do not change."""

    def __init__(self, graph: Graph, diagonal: Floats, off: Floats, free: Flags) -> None:
        self.graph, self.diagonal, self.off, self.free = graph, diagonal, off, free & (diagonal != 0)
        self._spent = 0.0 if graph.size >= _FEW else np.inf
        self._by_columns: list[Floats] = []

    def plus(self, diagonal: Floats, free: Flags) -> "Matrix":
        found = Matrix(self.graph, self.diagonal + diagonal, self.off, free)
        found._by_columns = self._by_columns
        return found

    def times(self, x: Floats) -> Floats:
        found = self.diagonal * x
        multiply(self.graph.ends, self.off, x, found)
        return found

    def is_like(self, other: "Matrix") -> bool:
        return np.array_equal(self.free, other.free) and all(
            (np.abs(own - theirs) <= 1e-12 * np.abs(own)).all()
            for own, theirs in ((self.diagonal, other.diagonal), (self.off, other.off))
        )

    def sparse(self) -> csr_array:
        ends, size = self.graph.ends, self.graph.size
        off = csr_array((self.off.ravel(), (ends.ravel(), ends[::-1].ravel())), (size, size))
        return csr_array(off + diags_array(self.diagonal))

    @cached_property
    def _factor(self) -> tuple[Solver, Floats]:
        _, _, fronts, diagonal, off = self.graph.analysis
        values, solver, factor = np.empty(fronts.pattern.entries), Solver(fronts), zeros(fronts.factor_size)
        # The hair on the diagonal keeps a closed basin's factor finite.
        values[diagonal] = np.where(self.free, self.diagonal * (1 + 1e-14), 1.0)
        values[off] = (self.off * self.free[self.graph.ends].all(axis=0)).ravel()
        solver.factor(values, factor)
        return Solver(fronts), factor

    def shared(self) -> "Matrix":
        """Return a twin with the same factor, for another thread to solve with."""
        twin = Matrix(self.graph, self.diagonal, self.off, self.free)
        if not self.graph.deep:
            vars(twin)["_factor"] = Solver(self.graph.analysis.fronts), self._factor[1]
        return twin

    def solve(self, known: Floats, transposed: bool = False) -> Floats:
        """By the factor, for one column or for a block."""
        (solver, factor), analysis = self._factor, self.graph.analysis
        found = known.take(analysis.order, axis=0)
        found[self._held] = 0
        solver.solve(factor, found.reshape(len(found), -1), transposed)
        return found.take(analysis.number, axis=0)

    @cached_property
    def _held(self) -> Indices:
        return np.asarray(self.graph.analysis.number[~self.free])

    @property
    def by_columns(self) -> Floats:
        if not self._by_columns:
            self._by_columns.append(self.off.take(self.graph.columns[2]))
        return self._by_columns[0]

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(self.free / np.where(self.free, self.diagonal, 1))

    def sweep(self, cells: Indices, allowed: Floats, residual: Floats, x: Floats, most: float) -> float:
        """Mend x and its residual, at least once and till the `most` work is done. Return the work."""
        return relax(
            *self.graph.columns[:2], self.by_columns, self._inverse, cells, allowed, residual, x, most
        )

    def swept(self, known: Floats, order: Callable[[], Indices], allowed: Floats) -> Floats:
        """Solve until each residual is `allowed`: by sweeps, till they have wasted what a factor costs."""
        graph, found = self.graph, np.zeros(len(known))
        if (left := graph.factor_work - self._spent) > 0 and "_factor" not in vars(self):
            cells = order()
            work = self.sweep(cells[self.free[cells]], allowed, known.copy(), found, left)
            self._spent += max(work - _SOLVE_SHARE * graph.factor_work, 0)
            if work <= left and np.isfinite(found.sum()):
                return found
        return self.solve(known)


class Mixer:
    """Anderson's acceleration of x += step(x), which for linear equations is much like GMRES."""

    def __init__(self, size: int) -> None:
        self._steps, self._ends = np.empty((2, _MEMORY, size))
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._count = 0
        self._last: tuple[Floats, Floats] | None = None

    def forget(self) -> None:
        self._count, self._last = 0, None

    def interrupt(self) -> None:
        """Turn to other equations with nearly the same matrix, for which what was learnt still holds."""
        self._last = None

    def next(self, x: Floats, step: Floats) -> Floats:
        end, last = x + step, self._last
        self._last = step, end
        if last and (size := float(np.linalg.norm(change := step - last[0]))):
            at, self._count = self._count % _MEMORY, self._count + 1
            self._steps[at], self._ends[at] = change / size, (end - last[1]) / size
            known = min(self._count, _MEMORY)
            self._products[at, :known] = self._products[:known, at] = self._steps[:known] @ self._steps[at]
        if not (known := min(self._count, _MEMORY)):
            return end
        products = self._products[:known, :known] + 1e-10 * np.eye(known)
        return np.asarray(end - np.linalg.solve(products, self._steps[:known] @ step) @ self._ends[:known])


class Forecast:
    """The next of some fields whose changes fade at a few rates: each is a like sum of those before it."""

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._changes, self._products, self._count = np.empty((0, 0)), np.zeros((_RECALL, _RECALL)), 0

    def after(self, field: Floats) -> Floats | None:
        """Take in the latest. Return None unless the sum would have foreseen most of its change."""
        last, self._last = self._last, field
        if last is None:
            return None
        if not self._count:
            self._changes = np.empty((_RECALL, len(field)))
        at, self._count = self._count % _RECALL, self._count + 1
        changes = self._changes[: self._count]
        np.subtract(field, last, out=changes[at])
        self._products[at, : len(changes)] = self._products[: len(changes), at] = changes @ changes[at]
        back = (at - np.arange(len(changes))) % _RECALL
        sizes = np.sqrt(self._products[back, back])
        if len(changes) < 2 or not sizes.all():
            return None
        products = self._products[back][:, back] / np.outer(sizes, sizes)
        weights = np.linalg.solve(products[1:, 1:] + 1e-13 * np.eye(len(back) - 1), products[0, 1:])
        if not weights @ products[0, 1:] > 0.5:
            return None
        shares = np.zeros(len(changes))
        shares[back[:-1]] = weights * sizes[0] / sizes[1:]
        change = shares @ changes
        return field + change if change @ change < 4 * sizes[0] ** 2 else None


class Wide:
    """A matrix with more entries than the graph has faces. It is solved by iterating with the narrow part."""

    def __init__(self, narrow: Matrix, rest: csr_array) -> None:
        self._narrow, self._rest = narrow, rest

    def solve(self, known: Floats, transposed: bool = False) -> Floats:
        first = self._narrow.solve(known, transposed)
        sizes = np.abs(first).max(axis=0) + 1e-300
        first /= sizes
        x, mixer, rest = first, Mixer(first.size), self._rest.T if transposed else self._rest
        for _ in range(_MOST_ITERATIONS):
            step = first - self._narrow.solve(rest @ x, transposed) - x
            if np.abs(step).max() < 1e-8:
                return np.asarray((x + step) * sizes)
            x = mixer.next(x.ravel(), step.ravel()).reshape(x.shape)
        free, found = np.flatnonzero(self._narrow.free), np.zeros(known.shape)
        matrix = csr_array(self._narrow.sparse() + self._rest)[free][:, free]
        found[free] = splu((matrix.T if transposed else matrix).tocsc()).solve(known[free])
        return found

"""The refactorable sparse solver, for a caller's own matrices."""

from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, eye_array, issparse
from scipy.sparse.linalg import splu

from remedcore._aquifer.ports import padded
from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming
from remedcore._kernels import solver
from remedcore._kernels.buffers import zeros
from remedcore._mesh.ordering import analysed
from remedcore._resources import Resources
from remedcore._threads import one_blas_thread
from remedcore.ckernels import Factor, _factor

_RESIDUAL = 1e-11
# A solution whose terms are this many times the right-hand side is all rounding.
_SINGULAR = 1e14


class Solver:
    """A sparse LU factor for matrices that change while their pattern does not. It is ordered once.

    Pivots are static, as suits flow and transport. Each solve checks its residual, and falls back on SuperLU.

    Parameters
    ----------
    matrix
        Square, real and sparse. Its stored entries, zeros too, are the pattern.
    points
        Each unknown's place, (size, 2) or (size, 3), which gives a better ordering than the pattern alone.
    """

    def __init__(self, matrix: Any, points: ArrayLike | None = None) -> None:
        self._given = given = _checked(matrix)
        self._in_order = matrix.format == "csr" and np.array_equal(matrix.indices, given.indices)
        size, places = given.shape[0], None
        if points is not None:
            with blaming("points"):
                if (places := finite(points, 2)).shape not in ((size, 2), (size, 3)):
                    raise InputError(f"expected the shape {size, 2} or {size, 3}; found {places.shape}")
        ones = csr_array((np.ones(given.nnz), given.indices, given.indptr), shape=given.shape)
        order, fronts = analysed(csr_array(ones + ones.T + eye_array(size)), places)
        Resources().require(8.0 * (fronts.factor_size + fronts.work_size), "this matrix's factor")
        self._order, pattern = order.astype(np.intp), fronts.pattern
        self._values, self._factor = zeros(pattern.entries), zeros(fronts.factor_size)
        self._ordered = csr_array(
            (self._values, np.array(pattern.column), np.array(pattern.start)), shape=given.shape
        )
        number = np.argsort(self._order)
        self._slots = np.searchsorted(_keys(self._ordered), _keys(given, number)).astype(np.intp)
        self._solver, self._lock = solver.Solver(fronts), Lock()
        self._pivoted: tuple[Floats, Any] | None = None
        self._renew(given.data)

    @property
    def matrix(self) -> csr_array:
        """The latest matrix, with sorted indices."""
        return csr_array(
            (self._values[self._slots], self._given.indices.copy(), self._given.indptr.copy()),
            shape=self._given.shape,
        )

    @property
    def factor(self) -> Factor:
        """The same factor, for Cython code that cimports ``remedcore.ckernels``."""
        return _factor(
            self._solver, self._slots, self._order, self._values, self._factor, zeros(len(self._order))
        )

    def refactor(self, matrix: Any) -> None:
        """Take a matrix within the first one's pattern, or just new `data` if that was sorted CSR."""
        if issparse(matrix):
            given, values = _checked(matrix), np.zeros(len(self._slots))
            if given.shape != self._given.shape:
                raise InputError(f"matrix: expected the shape {self._given.shape}; found {given.shape}")
            if np.array_equal(given.indptr, self._given.indptr) and np.array_equal(
                given.indices, self._given.indices
            ):
                values = given.data
            else:
                given.eliminate_zeros()
                if not np.isin(wanted := _keys(given), known := _keys(self._given)).all():
                    raise InputError("matrix: it has entries outside the first one's pattern")
                values[np.searchsorted(known, wanted)] = given.data
        else:
            with blaming("matrix"):
                if not self._in_order:
                    raise InputError("bare values have no known order unless the first matrix was sorted CSR")
                if len(values := finite(matrix, 1)) != len(self._slots):
                    raise InputError(
                        f"expected a sparse matrix, or {len(self._slots)} values; found {len(values)}"
                    )
        self._renew(values)

    def _renew(self, values: Floats) -> None:
        with self._lock, one_blas_thread():
            self._values[self._slots] = values
            self._solver.factor(self._values, self._factor)

    def solve(self, right: ArrayLike, *, transposed: bool = False) -> Floats:
        """Solve for one right-hand side (size,), or for a block (size, columns)."""
        with blaming("right"):
            given, size = finite(right, None), len(self._order)
            if given.ndim not in (1, 2) or len(given) != size or not given.size:
                raise InputError(f"expected the shape ({size},) or ({size}, columns); found {given.shape}")
        columns = given.reshape(size, -1)[self._order]
        block = zeros(size, 1 if columns.shape[1] == 1 else padded(columns.shape[1]))
        found = block[:, : columns.shape[1]]
        found[:] = columns
        with self._lock, one_blas_thread(), np.errstate(all="ignore"):
            self._solver.solve(self._factor, block, bool(transposed))
            self._ordered.data = self._values
            matrix = self._ordered.T if transposed else self._ordered
            scale = np.abs(matrix.diagonal()) @ np.abs(found) + np.abs(columns).sum(axis=0)
            if not (
                (np.abs(matrix @ found - columns).sum(axis=0) <= _RESIDUAL * scale) & (scale < 1e300)
            ).all():
                found = self._with_pivots().solve(columns, "T" if transposed else "N")
            if (np.abs(matrix.diagonal()) @ np.abs(found) > _SINGULAR * np.abs(columns).sum(axis=0)).any():
                raise InputError("matrix: it is singular, to within rounding")
        solution = np.empty_like(columns)
        solution[self._order] = found
        return solution.reshape(given.shape)

    def _with_pivots(self) -> Any:
        if self._pivoted is None or not np.array_equal(self._pivoted[0], self._values):
            try:
                self._pivoted = self._values.copy(), splu(self._ordered.tocsc())
            except RuntimeError:
                raise InputError("matrix: it is singular") from None
        return self._pivoted[1]


def _keys(matrix: csr_array, number: Any = None) -> Any:
    """Number the entries row by row, with rows and columns renumbered if asked."""
    rows, columns = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    return (
        rows * matrix.shape[0] + columns
        if number is None
        else number[rows] * matrix.shape[0] + number[columns]
    )


def _checked(matrix: Any) -> csr_array:
    """Return a tidy copy. SciPy's own conversions trust the indices, so those are checked first."""
    with blaming("matrix"):
        if (
            not bool(issparse(matrix))
            or matrix.ndim != 2
            or matrix.shape[0] != matrix.shape[1]
            or not matrix.shape[0]
        ):
            raise InputError(f"expected a square SciPy sparse matrix; found {str(matrix)[:80]!r}")
        if matrix.dtype.kind not in "fiub":
            raise InputError(f"expected real numbers; found {matrix.dtype}")
        try:
            own = matrix.copy()
            if hasattr(own, "check_format"):
                own.check_format(full_check=True)
            elif own.format == "coo":
                own = coo_array((own.data, (own.row, own.col)), shape=own.shape)
        except (ValueError, TypeError) as error:
            raise InputError(f"its indices are not valid: {error}") from None
        found = csr_array(own, dtype=np.float64)
        found.sum_duplicates()
        finite(found.data, 1)
    return found

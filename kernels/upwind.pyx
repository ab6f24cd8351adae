"""Discrete upwinding: the least symmetric diffusion that leaves no positive entry off the diagonal."""

from libc.math cimport sqrt

from remedcore._kernels.pattern cimport Pattern

# Squared softness of the maxima. Rounding their corners only ever adds diffusion.
cdef double SOFT = 0.01


cdef void upwind(Pattern pattern, double* matrix, double* slopes) noexcept nogil:
    """Add d >= max(0, k_ij, k_ji) along each edge. Unless NULL, slopes[ij] becomes dd / dk_ij."""
    cdef Py_ssize_t row, entry, back
    cdef double even, odd, spread, larger, reach, added, by_larger, by_even, by_odd
    for row in range(pattern.size):
        for entry in range(pattern.diagonal[row] + 1, pattern.start[row + 1]):
            back = pattern.mirror[entry]
            even, odd = (matrix[entry] + matrix[back]) / 2, (matrix[entry] - matrix[back]) / 2
            spread = sqrt(odd * odd + SOFT * even * even + 1e-280)
            larger = even + spread
            reach = sqrt(larger * larger + SOFT * odd * odd + 1e-280)
            added = (larger + reach) / 2
            matrix[entry] -= added
            matrix[back] -= added
            matrix[pattern.diagonal[row]] += added
            matrix[pattern.diagonal[pattern.column[entry]]] += added
            if slopes:
                by_larger = added / reach
                by_even = by_larger * (1 + SOFT * even / spread)
                by_odd = odd * (by_larger / spread + SOFT / (2 * reach))
                slopes[entry], slopes[back] = (by_even + by_odd) / 2, (by_even - by_odd) / 2

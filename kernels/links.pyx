"""Matrices that have an entry for each cell and two for each face, and products with blocks of columns."""

from libc.math cimport fabs

from remedcore._kernels.lanes cimport LANES, flush_subnormals, hot, restore_subnormals, vec


def multiply(
    const Py_ssize_t[:, ::1] ends, const double[:, ::1] off, const double[::1] x, double[::1] out
):
    """Add the entries off the diagonal times x. `off[s]` has those in the rows `ends[s]`."""
    cdef Py_ssize_t f
    with nogil:
        for f in range(ends.shape[1]):
            out[ends[0, f]] += off[0, f] * x[ends[1, f]]
            out[ends[1, f]] += off[1, f] * x[ends[0, f]]


def add_up(const Py_ssize_t[:, ::1] ends, const double[:] first, const double[:] second, double[::1] out):
    """Add two values for each face to its two cells."""
    cdef Py_ssize_t f
    with nogil:
        for f in range(ends.shape[1]):
            out[ends[0, f]] += first[f]
            out[ends[1, f]] += second[f]


def pair(
    const int[::1] start, const int[::1] neighbour, const double[::1] column, const unsigned char[::1] free,
    Py_ssize_t[::1] group,
):
    """Put each `free` cell in a group with the single neighbour to which it is most bound. If none is
    bound at all strongly, it joins its strongest neighbour's group.

    `group` must be -1 before. Return how many there are.
    """
    cdef Py_ssize_t i, j, entry, single, taken, count = 0
    cdef double to_single, to_taken
    with nogil:
        for i in range(group.shape[0]):
            if group[i] >= 0 or not free[i]:
                continue
            single, taken, to_single, to_taken = i, i, 0, 0
            for entry in range(start[i], start[i + 1]):
                j = neighbour[entry]
                if group[j] >= 0:
                    if -column[entry] > to_taken:
                        taken, to_taken = j, -column[entry]
                elif free[j] and -column[entry] > to_single:
                    single, to_single = j, -column[entry]
            if to_single < 0.25 * to_taken:
                group[i] = group[taken]
            else:
                group[i] = group[single] = count
                count += 1
    return count


def relax(
    const int[::1] start, const int[::1] neighbour, const double[::1] column, const double[::1] inverse,
    const Py_ssize_t[::1] order, const double[::1] allowed, double[::1] residual, double[::1] x, double most,
):
    """Gauss-Seidel sweeps, which pass over each cell whose residual is `allowed`.

    `column` has the entries off the diagonal, column by column, and `inverse` those of the diagonal. Return
    the work in cells that were mended; if that is above `most`, the sweeps have not ended.
    """
    cdef Py_ssize_t at, i, entry, mended = 1
    cdef double change, work = 0
    with nogil:
        while mended and work <= most:
            mended = 0
            for at in range(order.shape[0]):
                i = order[at]
                if fabs(residual[i]) > allowed[i]:
                    change, residual[i] = residual[i] * inverse[i], 0
                    x[i] += change
                    for entry in range(start[i], start[i + 1]):
                        residual[neighbour[entry]] -= column[entry] * change
                    mended += 1
            work += mended + 0.2 * order.shape[0]
    return work


def add_scaled(const double[::1] scale, const double[:, ::1] x, double[:, ::1] out):
    """Add each row of a block times its scale."""
    with nogil:
        mode = flush_subnormals()
        _add_scaled(&scale[0], x.shape[0], x.shape[1] // LANES, <const vec*>&x[0, 0], <vec*>&out[0, 0])
        restore_subnormals(mode)


cdef hot _add_scaled(
    const double* scale, Py_ssize_t rows, Py_ssize_t width, const vec* x, vec* out
) noexcept nogil:
    cdef Py_ssize_t i, v
    for i in range(rows):
        for v in range(i * width, (i + 1) * width):
            out[v] += scale[i] * x[v]


def add_product(
    const int[::1] start, const int[::1] column, const double[::1] values, bint transposed,
    const double[:, ::1] x, double[:, ::1] out,
):
    """Add a matrix of compressed rows, or its transpose, times a block."""
    with nogil:
        mode = flush_subnormals()
        _add_product(
            &start[0], &column[0], &values[0], start.shape[0] - 1, transposed, x.shape[1] // LANES,
            <const vec*>&x[0, 0], <vec*>&out[0, 0],
        )
        restore_subnormals(mode)


cdef hot _add_product(
    const int* start, const int* column, const double* values, Py_ssize_t rows, bint transposed,
    Py_ssize_t width, const vec* x, vec* out,
) noexcept nogil:
    cdef Py_ssize_t i, entry, v
    cdef vec held
    for i in range(rows):
        for v in range(width):
            if transposed:
                held = x[i * width + v]
                for entry in range(start[i], start[i + 1]):
                    out[column[entry] * width + v] += values[entry] * held
            else:
                held = out[i * width + v]
                for entry in range(start[i], start[i + 1]):
                    held += values[entry] * x[column[entry] * width + v]
                out[i * width + v] = held

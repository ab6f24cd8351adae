"""Small dense quadratic programs, solved by a primal active set."""

from libc.math cimport copysign, fabs, sqrt


cdef void hold_at_bounds(const Program* program, const double* x) noexcept nogil:
    """Start a working set with the bounds that x is on."""
    cdef Py_ssize_t i
    for i in range(program.size):
        program.working[i] = (
            AT_LOWER if x[i] <= program.lower[i] else AT_UPPER if x[i] >= program.upper[i] else FREE
        )
    for i in range(program.count):
        program.working[program.size + i] = FREE


cdef void invert(const Program* program) noexcept nogil:
    """Invert the positive definite Hessian on the free variables, and along each row that binds."""
    cdef Py_ssize_t size = program.size, i, j, k
    cdef const double* working = program.working
    cdef double* inverse = program.inverse
    cdef double pivot, share
    for i in range(size):
        for j in range(size):
            inverse[i * size + j] = (
                program.hessian[i * size + j] if working[i] == FREE and working[j] == FREE else 0.0
            )
    for k in range(size):
        if working[k] != FREE:
            continue
        pivot = 1 / max(inverse[k * size + k], 1e-14 * program.hessian[k * size + k])
        inverse[k * size + k] = 1.0
        for j in range(size):
            inverse[k * size + j] *= pivot
        for i in range(size):
            share = inverse[i * size + k]
            if i != k and share != 0:
                inverse[i * size + k] = 0.0
                for j in range(size):
                    inverse[i * size + j] -= share * inverse[k * size + j]
    for k in range(program.count):
        if working[size + k] != FREE:
            _bind(size, program.rows + k * (size + 2), inverse, program.spare)


cdef void _bind(Py_ssize_t size, const double* row, double* inverse, double* spare) noexcept nogil:
    """Take a row's direction out of an inverse. A variable that this pins gets exact zeros."""
    cdef Py_ssize_t i, j
    cdef double reach = 0
    cdef bint pinned
    for i in range(size):
        spare[i] = 0.0
        for j in range(size):
            spare[i] += inverse[i * size + j] * row[j]
        reach += row[i] * spare[i]
    for i in range(size if reach > 0 else 0):
        pinned = spare[i] * spare[i] / reach >= (1 - 1e-11) * inverse[i * size + i]
        for j in range(0 if pinned else i, size):
            inverse[i * size + j] = 0.0 if pinned else inverse[i * size + j] - spare[i] * spare[j] / reach
            inverse[j * size + i] = inverse[i * size + j]


cdef Py_ssize_t _price_rows(const Program* program, const double* gradient, double* net) noexcept nogil:
    """Write the gradient less what the binding rows bear. Return one that should let go, or -1."""
    cdef Py_ssize_t size = program.size, count = program.count, width = count + 1, i, r, other
    cdef const double* binds = program.working + size
    cdef const double* row
    cdef double* normal = program.spare + size
    cdef double share, price
    for i in range(size):
        net[i] = gradient[i]
    for i in range(count * width):
        normal[i] = 0.0
    for r in range(count):
        row = program.rows + r * (size + 2)
        for i in range(size if binds[r] != FREE else 0):
            if program.working[i] == FREE:
                normal[r * width + count] -= row[i] * gradient[i]
                for other in range(count):
                    if binds[other] != FREE:
                        normal[r * width + other] += row[i] * program.rows[other * (size + 2) + i]
    for r in range(count):
        for other in range(count if normal[r * width + r] > 0 else 0):
            share = normal[other * width + r] / normal[r * width + r]
            for i in range(width if other != r else 0):
                normal[other * width + i] -= share * normal[r * width + i]
    for r in range(count):
        if normal[r * width + r] > 0:
            row, price = program.rows + r * (size + 2), normal[r * width + count] / normal[r * width + r]
            if price < 0 and row[size] < row[size + 1]:
                return r
            for i in range(size):
                net[i] += price * row[i]
    return -1


cdef Py_ssize_t _stride(
    const Program* program, const double* x, const double* gradient, double* step, double* length
) noexcept nogil:
    """Write Newton's step, and the share of it that is free. Return the bound or row that ends it, or -1."""
    cdef Py_ssize_t size = program.size, blocker = -1, i, j
    cdef const double* row
    cdef double move, room, used
    length[0] = 1.0
    for i in range(size):
        move = 0.0
        if program.working[i] == FREE:
            for j in range(size):
                move -= program.inverse[i * size + j] * gradient[j]
            room = (program.lower[i] if move < 0 else program.upper[i]) - x[i]
            if fabs(room) < length[0] * fabs(move):
                length[0], blocker = fabs(room / move), i
        step[i] = move
    for j in range(program.count):
        row, move, used = program.rows + j * (size + 2), 0.0, 0.0
        for i in range(size if program.working[size + j] == FREE else 0):
            move += row[i] * step[i]
            used += row[i] * x[i]
        room = max(row[size + 1] - used if move > 0 else used - row[size], 0.0)
        if room < length[0] * fabs(move):
            length[0], blocker = room / fabs(move), size + j
    return blocker


cdef void minimise(const Program* program, double* x, double* gradient) noexcept nogil:
    """Go on from a feasible x with its gradient, working set and inverse, and leave all at the solution.

    A bound is met exactly.
    """
    cdef Py_ssize_t size = program.size, blocker, loose, i, j, _
    cdef const double* lower = program.lower
    cdef const double* upper = program.upper
    cdef double* working = program.working
    cdef double* step = program.spare
    cdef double length, moved, noise, worst
    for _ in range(6 * (size + program.count) + 6):
        blocker = _stride(program, x, gradient, step, &length)
        for i in range(size):
            if step[i] != 0:
                moved, noise = x[i] + length * step[i], 1e-12 * length * fabs(step[i])
                x[i] = (
                    lower[i] if moved < lower[i] + noise else upper[i] if moved > upper[i] - noise else moved
                )
                for j in range(size):
                    gradient[j] += length * step[i] * program.hessian[i * size + j]
        if blocker >= size:
            working[blocker] = AT_UPPER
        elif blocker >= 0:
            working[blocker] = AT_LOWER if step[blocker] < 0 else AT_UPPER
            x[blocker] = lower[blocker] if step[blocker] < 0 else upper[blocker]
        else:
            loose, worst = _price_rows(program, gradient, step), 0.0
            for i in range(size if loose < 0 else 0):
                if working[i] * step[i] > worst and lower[i] < upper[i]:
                    worst, blocker = working[i] * step[i], i
            if loose < 0 and blocker < 0:
                return
            working[blocker if loose < 0 else size + loose] = FREE
        invert(program)


cdef inline void _turn(
    Py_ssize_t size, double* first, double* second, Py_ssize_t skip, double cos, double sin
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double a, b
    for k in range(size):
        a, b = first[k * skip], second[k * skip]
        first[k * skip], second[k * skip] = cos * a - sin * b, sin * a + cos * b


cdef void make_positive(Py_ssize_t size, double* matrix, double floor, double* vectors) noexcept nogil:
    """Give a symmetric matrix the absolute values of its eigenvalues, plus `floor` (Jacobi's method)."""
    cdef Py_ssize_t i, j, k, _
    cdef double first, second, both, ratio, tangent, cos, value
    cdef bint turned
    for i in range(size):
        for j in range(size):
            vectors[i * size + j] = i == j
    for _ in range(12):
        turned = False
        for i in range(size):
            for j in range(i):
                first, second, both = matrix[i * size + i], matrix[j * size + j], matrix[i * size + j]
                if fabs(both) <= 1e-4 * (floor + sqrt(fabs(first * second))):
                    continue
                turned, ratio = True, (second - first) / (2 * both)
                tangent = copysign(1.0, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio))
                cos = 1 / sqrt(1 + tangent * tangent)
                _turn(size, matrix + i, matrix + j, size, cos, tangent * cos)
                _turn(size, vectors + i, vectors + j, size, cos, tangent * cos)
                _turn(size, matrix + i * size, matrix + j * size, 1, cos, tangent * cos)
        if not turned:
            break
    for k in range(size):
        value = sqrt(fabs(matrix[k * size + k]) + floor)
        for i in range(size):
            vectors[i * size + k] *= value
    for i in range(size):
        for j in range(size):
            value = 0.0
            for k in range(size):
                value += vectors[i * size + k] * vectors[j * size + k]
            matrix[i * size + j] = value

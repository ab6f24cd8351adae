"""Multifrontal LU on a fixed pattern, with static pivots: A = L U, L with a unit diagonal."""

cimport cython
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from remedcore._kernels.fronts cimport Front, Fronts, Panel
from remedcore._kernels.lanes cimport (
    LANES, after_lane, flush_subnormals, gather, hot, padded, prefetch, restore_subnormals, splat, total,
    transpose, vec,
)

from remedcore._kernels.buffers import zeros

# Updates of at least this many rows go to BLAS; below it the call costs more than it saves.
cdef enum:
    BLAS_ROWS = 64

SMALLEST_BLAS_FRONT = <int>BLAS_ROWS


@cython.final
cdef class Solver:
    """One thread's workspace for factoring and solving. A factor is `fronts.factor_size` doubles."""

    def __init__(self, Fronts fronts):
        self.fronts = fronts
        self.work = zeros(fronts.work_size)
        self.line = zeros(padded(fronts.widest))

    def factor(self, const double[::1] values, double[::1] factor):
        """Write the factor of the matrix with these entries."""
        with nogil:
            mode = flush_subnormals()
            self.decompose(&values[0], &factor[0])
            restore_subnormals(mode)

    def solve(self, const double[::1] factor, double[:, ::1] x, bint transposed=False):
        """Solve in place. `x` is one column, or a block."""
        with nogil:
            mode = flush_subnormals()
            self.substitute(&factor[0], &x[0, 0], x.shape[1], transposed)
            restore_subnormals(mode)

    cdef void decompose(self, const double* values, double* factor) noexcept nogil:
        _decompose(self.fronts, values, factor, &self.work[0])

    cdef void substitute(
        self, const double* factor, double* x, Py_ssize_t width, bint transposed
    ) noexcept nogil:
        if width == 1:
            _solve_column(self.fronts, factor, x, transposed, &self.line[0])
        else:
            _solve_block(self.fronts, factor, <vec*>x, width // LANES, transposed)


cdef hot _decompose(Fronts tree, const double* values, double* factor, double* work) noexcept nogil:
    cdef const int* source = &tree.source[0]
    cdef const int* target = &tree.target[0]
    cdef Py_ssize_t f, c, entry, first, end = 0, panel = 0
    cdef Front* front
    cdef double* dense
    for f in range(tree.front_count):
        front = &tree.fronts[f]
        dense = work + front.work
        memset(dense, 0, (front.size + 3) * front.stride * sizeof(double))
        first, end = end, front.entries
        for entry in range(first, end):
            dense[target[entry]] = values[source[entry]]
        c = front.child
        while c >= 0:
            _extend_add(&tree.fronts[c], &tree.place[0], work, dense, front.stride)
            c = tree.fronts[c].sibling
        while panel < front.panels:
            _eliminate(&tree.panels[panel], dense, front.stride, factor)
            dense += tree.panels[panel].pivots * (front.stride + 1)
            panel += 1


cdef inline void _extend_add(
    const Front* child, const int* places, const double* work, double* dense, Py_ssize_t stride
) noexcept nogil:
    """Add what is left of a child to its parent, a whole vector at a time where columns adjoin."""
    cdef const int* place = places + child.rows + child.pivots
    cdef const double* rest = work + child.work + child.pivots * (child.stride + 1)
    cdef Py_ssize_t count = child.size - child.pivots, step = child.stride
    cdef Py_ssize_t i
    for i in range(0, count - 3, 4):
        _add_rows(4, place + i, place, count, rest + i * step, step, dense, stride)
    for i in range(count - count % 4, count):
        _add_rows(1, place + i, place, count, rest + i * step, step, dense, stride)


cdef inline void _add_rows(
    const int rows, const int* row_place, const int* place, Py_ssize_t count, const double* rest,
    Py_ssize_t step, double* dense, Py_ssize_t stride,
) noexcept nogil:
    cdef double* target[4]
    cdef Py_ssize_t r, to, j = 0
    for r in range(rows):
        target[r] = dense + row_place[r] * stride
    while j < count:
        to = place[j]
        if j + LANES <= count and place[j + LANES - 1] == to + LANES - 1:
            for r in range(rows):
                (<vec*>(target[r] + to))[0] += (<const vec*>(rest + r * step + j))[0]
            j += LANES
        else:
            for r in range(rows):
                target[r][to] += rest[r * step + j]
            j += 1


cdef inline void _eliminate(
    const Panel* panel, double* dense, Py_ssize_t stride, double* factor
) noexcept nogil:
    """Factor a panel by Crout's rule, and take it from the rest of its front."""
    cdef Py_ssize_t pivots = panel.pivots, size = panel.size, width = panel.stride
    cdef double* upper = factor + panel.factor
    cdef double* lower = upper + pivots * width
    cdef double* inverse = lower + pivots * width
    cdef Py_ssize_t i, j, first
    cdef double scale
    # The last rows may overrun into the inverse pivots and the next panel, which are not yet written.
    for i in range((pivots + LANES - 1) // LANES):
        for j in range(i, width // LANES):
            transpose(dense + (j * stride + i) * LANES, stride, lower + (i * width + j) * LANES, width)
    for i in range(pivots):
        first = i // LANES * LANES
        j = first
        while j + 2 * LANES <= width:
            _crout(2, i, j, width, dense + i * stride, upper, lower)
            j += 2 * LANES
        if j < width:
            _crout(1, i, j, width, dense + i * stride, upper, lower)
        inverse[i] = scale = 1 / upper[i * width + i]
        for j in range(i // LANES, width // LANES):
            (<vec*>(lower + i * width))[j] *= scale
        (<vec*>(upper + i * width + first))[0] = after_lane((<vec*>(upper + i * width + first))[0], i - first)
        (<vec*>(lower + i * width + first))[0] = after_lane((<vec*>(lower + i * width + first))[0], i - first)
    _update(pivots, size, width, upper, lower, dense, stride)


cdef inline void _crout(
    const int span, Py_ssize_t i, Py_ssize_t j, Py_ssize_t width, const double* row, double* upper,
    double* lower,
) noexcept nogil:
    cdef vec u[2]
    cdef vec l[2]
    cdef Py_ssize_t p, v
    for v in range(span):
        u[v], l[v] = (<const vec*>(row + j))[v], (<vec*>(lower + i * width + j))[v]
    for p in range(i):
        for v in range(span):
            u[v] -= lower[p * width + i] * (<vec*>(upper + p * width + j))[v]
            l[v] -= upper[p * width + i] * (<vec*>(lower + p * width + j))[v]
    for v in range(span):
        (<vec*>(upper + i * width + j))[v], (<vec*>(lower + i * width + j))[v] = u[v], l[v]


cdef inline void _update(
    Py_ssize_t pivots, Py_ssize_t size, Py_ssize_t width, double* upper, double* lower, double* dense,
    Py_ssize_t stride,
) noexcept nogil:
    cdef int rest = size - pivots, depth = pivots, panel_stride = width, dense_stride = stride
    cdef double one = 1, minus_one = -1
    cdef Py_ssize_t i, j
    if rest >= BLAS_ROWS:
        dgemm(
            "N", "T", &rest, &rest, &depth, &minus_one, upper + pivots, &panel_stride, lower + pivots,
            &panel_stride, &one, dense + pivots * (stride + 1), &dense_stride,
        )
        return
    for i in range(pivots, size, 4):
        j = pivots // LANES * LANES
        while j + 3 * LANES <= width:
            _tile(3, pivots, width, upper + j, lower + i, dense + i * stride + j, stride)
            j += 3 * LANES
        if j + 2 * LANES <= width:
            _tile(2, pivots, width, upper + j, lower + i, dense + i * stride + j, stride)
        elif j < width:
            _tile(1, pivots, width, upper + j, lower + i, dense + i * stride + j, stride)


cdef inline void _tile(
    const int span, Py_ssize_t pivots, Py_ssize_t width, const double* upper, const double* lower,
    double* dense, Py_ssize_t stride,
) noexcept nogil:
    cdef vec sums[4][3]
    cdef Py_ssize_t p, r, v
    for r in range(4):
        for v in range(span):
            sums[r][v] = (<vec*>(dense + r * stride))[v]
    for p in range(pivots):
        for r in range(4):
            for v in range(span):
                sums[r][v] -= lower[p * width + r] * (<const vec*>(upper + p * width))[v]
    for r in range(4):
        for v in range(span):
            (<vec*>(dense + r * stride))[v] = sums[r][v]


# Consecutive pivots of a panel, as one pass of a solve sees them.
cdef struct Group:
    const double* part     # their rows of L transposed or of U, from the first one's diagonal
    const double* inverse  # their inverse pivots, in the pass that divides by them
    const int* rows
    Py_ssize_t size, width


cdef inline void _open_group(
    const Panel* panel, const int* rows, const double* factor, bint upper, Py_ssize_t first, Group* group
) noexcept nogil:
    cdef Py_ssize_t half = panel.pivots * panel.stride
    group.part = factor + panel.factor + (0 if upper else half) + first * (panel.stride + 1)
    group.inverse = factor + panel.factor + 2 * half + first if upper else NULL
    group.rows, group.size, group.width = rows + panel.rows + first, panel.size - first, panel.stride


cdef inline void _look_ahead(Fronts tree, Py_ssize_t n, const double* factor, bint upper) noexcept nogil:
    """Ask for the start of a coming panel's half: passes skip the other, which fools the hardware."""
    cdef Py_ssize_t half, at
    if 0 <= n < tree.panel_count:
        half = tree.panels[n].pivots * tree.panels[n].stride
        factor += tree.panels[n].factor + (0 if upper else half)
        for at in range(0, min(half, 256), 8):
            prefetch(factor + at)


cdef hot _solve_column(
    Fronts tree, const double* factor, double* x, bint transposed, double* line
) noexcept nogil:
    cdef Py_ssize_t n
    for n in range(tree.panel_count):
        _look_ahead(tree, n + 2, factor, transposed)
        _pass_line(True, &tree.panels[n], &tree.rows[0], factor, x, transposed, line)
    for n in range(tree.panel_count - 1, -1, -1):
        _look_ahead(tree, n - 2, factor, not transposed)
        _pass_line(False, &tree.panels[n], &tree.rows[0], factor, x, transposed, line)


cdef inline void _pass_line(
    const bint down, const Panel* panel, const int* all_rows, const double* factor, double* x,
    bint transposed, double* line,
) noexcept nogil:
    """Gather a panel's rows of one column into `line`, so that vectors can run along the factor's rows."""
    cdef const int* rows = all_rows + panel.rows
    cdef Py_ssize_t g, i, j, groups = (panel.pivots + 3) // 4, whole = panel.size // LANES
    cdef Group group
    for j in range(whole):
        (<vec*>line)[j] = gather(x, rows + j * LANES)
    for j in range(whole * LANES, panel.stride):
        line[j] = x[rows[j]] if j < panel.size else 0
    for g in range(groups):
        i = 4 * (g if down else groups - 1 - g)
        _open_group(panel, all_rows, factor, down == transposed, i, &group)
        if panel.pivots - i >= 4:
            _pass_run(down, 4, group, panel.stride - i, line + i, x + rows[i])
        elif panel.pivots - i == 3:
            _pass_run(down, 3, group, panel.stride - i, line + i, x + rows[i])
        elif panel.pivots - i == 2:
            _pass_run(down, 2, group, panel.stride - i, line + i, x + rows[i])
        else:
            _pass_run(down, 1, group, panel.stride - i, line + i, x + rows[i])
    if down:
        for j in range(panel.pivots, panel.size):
            x[rows[j]] = line[j]


cdef inline void _pass_run(
    const bint down, const int count, Group group, Py_ssize_t length, double* line, double* own
) noexcept nogil:
    cdef double held[4]
    cdef vec sums[4]
    cdef vec value
    cdef Py_ssize_t i, j
    if down:
        for i in range(count):
            held[i] = line[i]
            for j in range(i):
                held[i] -= group.part[j * group.width + i] * held[j]
            if group.inverse:
                held[i] *= group.inverse[i]
        for j in range(count // LANES, length // LANES):
            value = (<vec*>line)[j]
            for i in range(count):
                value -= held[i] * (<const vec*>(group.part + i * group.width))[j]
            (<vec*>line)[j] = value
    else:
        for i in range(count):
            held[i], line[i], sums[i] = own[i], 0, splat(0.0)
        for j in range(length // LANES - 1, count // LANES - 1, -1):
            value = (<vec*>line)[j]
            for i in range(count):
                sums[i] += value * (<const vec*>(group.part + i * group.width))[j]
        for i in range(count - 1, -1, -1):
            held[i] -= total(sums[i])
            for j in range(count - 1, i, -1):
                held[i] -= group.part[i * group.width + j] * held[j]
            if group.inverse:
                held[i] *= group.inverse[i]
            line[i] = held[i]
    for i in range(count):
        own[i] = held[i]


cdef hot _solve_block(
    Fronts tree, const double* factor, vec* x, Py_ssize_t stride, bint transposed
) noexcept nogil:
    cdef Py_ssize_t n
    for n in range(tree.panel_count):
        _look_ahead(tree, n + 2, factor, transposed)
        _pass_panel(True, &tree.panels[n], &tree.rows[0], factor, x, stride, transposed)
    for n in range(tree.panel_count - 1, -1, -1):
        _look_ahead(tree, n - 2, factor, not transposed)
        _pass_panel(False, &tree.panels[n], &tree.rows[0], factor, x, stride, transposed)


cdef inline void _pass_panel(
    const bint down, const Panel* panel, const int* rows, const double* factor, vec* x, Py_ssize_t stride,
    bint transposed,
) noexcept nogil:
    cdef Py_ssize_t g, i, left, groups = (panel.pivots + 3) // 4
    cdef Group group
    for g in range(groups):
        i = 4 * (g if down else groups - 1 - g)
        _open_group(panel, rows, factor, down == transposed, i, &group)
        left = panel.pivots - i
        if left >= 4:
            _pass_group(down, 4, &group, x, stride)
        elif left == 3:
            _pass_group(down, 3, &group, x, stride)
        elif left == 2:
            _pass_group(down, 2, &group, x, stride)
        else:
            _pass_group(down, 1, &group, x, stride)


cdef inline void _pass_group(
    const bint down, const int count, const Group* group, vec* x, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t v = 0
    while v < stride:
        if stride - v == 1:
            _pass_strip(down, count, 1, group[0], x + v, stride)
            v += 1
        elif stride - v == 3:
            _pass_strip(down, count, 3, group[0], x + v, stride)
            v += 3
        else:
            _pass_strip(down, count, 2, group[0], x + v, stride)
            v += 2


cdef inline void _pass_strip(
    const bint down, const int count, const int span, Group group, vec* x, Py_ssize_t stride
) noexcept nogil:
    """Hold `count` rows by `span` vectors of x in registers while the later rows stream past."""
    cdef vec held[4][3]
    cdef vec value
    cdef vec* own = x + group.rows[0] * stride
    cdef vec* other
    cdef double weights[4]
    cdef Py_ssize_t i, j, v
    for i in range(count):
        for v in range(span):
            held[i][v] = own[i * stride + v]
    if down:
        for i in range(count):
            for v in range(span):
                for j in range(i):
                    held[i][v] -= group.part[j * group.width + i] * held[j][v]
                if group.inverse:
                    held[i][v] *= group.inverse[i]
    for j in range(count, group.size):
        other = x + group.rows[j] * stride
        for i in range(count):
            weights[i] = group.part[i * group.width + j]
        for v in range(span):
            value = other[v]
            for i in range(count):
                if down:
                    value -= weights[i] * held[i][v]
                else:
                    held[i][v] -= weights[i] * value
            if down:
                other[v] = value
    if not down:
        for i in range(count - 1, -1, -1):
            for v in range(span):
                for j in range(i + 1, count):
                    held[i][v] -= group.part[i * group.width + j] * held[j][v]
                if group.inverse:
                    held[i][v] *= group.inverse[i]
    for i in range(count):
        for v in range(span):
            own[i * stride + v] = held[i][v]

"""Derivatives of a finished run by its rates, pushed forward: a block with a column for each rate.

With the terms of `terms.pyx`, and w a port's weights, a step takes the block (dh, dc) to

    E dh1 = C dh0 - sign w          A dc1 = B dc0 - G dh - what injection and the filling add

Given the adjoint mu of one sum of outputs, that sum's second derivative is -mu . R'' along the same block.
The second derivatives of stabilisation, the water table, sorption and the gauges are left out: curvature
steers a search but does not move its optimum.
"""

cimport cython
from libc.string cimport memcpy, memmove, memset

from remedcore._kernels.gauges cimport Gauge
from remedcore._kernels.lanes cimport LANES, flush_subnormals, hot, padded, restore_subnormals, vec
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.reactions cimport Scratch

import numpy as np

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Tangent:
    """One thread's workspace for up to so many `columns`. The second derivative is -(sums + sums').

    Unless it goes through the `whole` run, it is restarted in each period and serves for curvature alone.
    Heads that remember no earlier period are kept for the present rates only, from column `low` on; where
    flow is linear, those responses are found once for all periods that are alike.
    """

    def __init__(self, Terms terms, Py_ssize_t columns, bint whole):
        self.terms, self.run, self.equations = terms, terms.run, terms.equations
        self.pattern, self.ports, self.size = terms.pattern, terms.run.ports, terms.size
        self.whole, self.known = whole, -1
        self.remembers = whole and (self.equations.moving or np.any(self.equations.pace))
        self.rows = self.equations.plume_rows + self.run.gauges.shape[0]
        widest = padded(columns)
        head_block = self.size * (widest if self.remembers else padded(self.ports.count))
        turns = np.add.reduceat(self.equations.renews, np.asarray(self.equations.first_step)[:-1]).max()
        self.responses = zeros(2 if self.remembers else 1 + turns, head_block)
        self.moved, self.product = zeros(2, head_block * (self.equations.solutes > 0) + 1)
        self.scratch = Scratch(self.equations, widest)
        self.plumes, self.mean = zeros(2, self.rows * widest + LANES), zeros(self.rows * widest + 1)
        self.by_head = zeros(self.equations.solutes * self.pattern.entries * whole)
        self.sums = zeros(widest + LANES, widest + LANES)

    cpdef void restart(self) noexcept nogil:
        """Forget all columns."""
        self.width, self.heads = 0, &self.responses[0, 0]
        self.plume, self.earlier = &self.plumes[0, 0], &self.plumes[1, 0]
        self.sums[:, :] = 0

    def advance(
        self, Py_ssize_t period, steps, Py_ssize_t column, const double[:, ::1] multipliers=None,
        const int[::1] chosen=None,
    ):
        """Take a range of a period's steps. Its rates are the columns from `column` on, past earlier ones'.

        Step s adds to the curvature with multipliers[chosen[s]], unless chosen[s] is negative.
        """
        cdef Py_ssize_t first = steps.start, end = steps.stop, step, row
        self.terms.live[:] = True
        with nogil:
            mode = flush_subnormals()
            try:
                if first == self.equations.first_step[period]:
                    self.open_period(period, column)
                for step in range(first, end):
                    row = -1 if chosen is None else chosen[step]
                    self.step(period, step, NULL, &multipliers[row, 0] if row >= 0 else NULL)
            finally:
                restore_subnormals(mode)

    def read(self, const int[::1] probes, double[:, ::1] readings, double[:, ::1] port_heads):
        """Add the derivatives of some probes' readings and of the ports' heads, at the present time."""
        cdef Py_ssize_t at
        with nogil:
            for at in range(probes.shape[0]):
                self.read_row(self.run.probes, probes[at], &readings[at, 0])
            for at in range(self.ports.count):
                self.read_row(self.ports, at, &port_heads[at, 0])

    cdef void read_row(self, Rows rows, Py_ssize_t row, double* out) noexcept nogil:
        cdef Py_ssize_t at, j, node, end = self.column + self.ports.count
        for at in range(rows.start[row], rows.start[row + 1]):
            node = rows.column[at]
            if node < self.size:
                for j in range(self.low, end):
                    out[j] += rows.weight[at] * self.heads[node * self.span + j - self.low]
            else:
                for j in range(end):
                    out[j] += rows.weight[at] * self.plume[(node - self.size) * self.width + j]

    cdef void open_period(self, Py_ssize_t period, Py_ssize_t column) noexcept nogil:
        cdef const int* first = &self.equations.first_step[0]
        cdef Py_ssize_t width = padded(column + self.ports.count), steps = first[period + 1] - first[period]
        cdef Py_ssize_t i, mine, theirs
        _widen(self.plume, self.rows, self.width, width)
        if self.remembers:
            _widen(self.heads, self.size, self.width, width)
            self.low, self.span, self.cached = 0, width, False
        else:
            self.low, self.span = column, padded(self.ports.count)
            self.turn, self.heads = 0, &self.responses[0, 0]
            self.cached = self.known >= 0 and first[self.known + 1] - first[self.known] == steps
            for i in range(steps if self.cached else 0):
                mine, theirs = first[period] + i, first[self.known] + i
                self.cached &= self.equations.flow_kind[mine] == self.equations.flow_kind[theirs]
                self.cached &= self.equations.renews[mine] == self.equations.renews[theirs]
            self.known = period if self.equations.hydraulics.linear else -1
        self.column, self.width = column, width

    cdef int step(
        self, Py_ssize_t period, Py_ssize_t step, const double* by_head, const double* multipliers
    ) except -1 nogil:
        """`by_head` is each solute's G if that is known, and `multipliers` its mu. Either may be NULL."""
        cdef Py_ssize_t width = self.width, count = self.size * width, at, solute, row
        cdef double theta = self.equations.flow_theta
        cdef void* transport
        self.step_flow(<Stress>self.equations.stress(period), period, step)
        if not self.equations.solutes:
            return 0
        cdef const double* moved = self.heads
        if theta != 1:
            moved = &self.moved[0]
            blend(self.size * self.span, theta, self.heads, 1 - theta, self.earlier_heads, &self.moved[0])
        theta = self.equations.theta[step]
        self.terms.open_step(period, step)
        if not by_head:
            by_head = &self.by_head[0]
            self.terms.by_head(&self.by_head[0], NULL, NULL)

        self.plume, self.earlier = self.earlier, self.plume
        cdef Plumes plumes = self.scratch.between(self.earlier, self.plume, width)
        self.scratch.clear(width)
        for at in range(self.equations.solutes):
            solute = self.equations.order[at]
            if not self.terms.live[solute]:
                continue
            transport, row = self.run.transport(solute), solute * count
            self.step_transport(<Transport>transport, &plumes, moved, by_head + solute * self.pattern.entries)
            if multipliers != NULL or (self.whole and self.run.gauges.shape[0] > 0):
                blend(count, theta, self.plume + row, 1 - theta, self.earlier + row, &self.mean[row])
            if multipliers:
                self.add_curvature(<Transport>transport, moved, multipliers + solute * self.size)
        if self.whole:
            self.step_gauges(period, step, moved)
        return 0

    cdef int step_transport(
        self, Transport transport, const Plumes* plumes, const double* moved, const double* by_head
    ) except -1 nogil:
        cdef Py_ssize_t period = self.terms.now.period, step = self.terms.now.step, node, j
        cdef Py_ssize_t width = self.width, span = self.span, count = self.size * width
        cdef void* stress = transport.solute.stress(period)
        cdef double* plume = plumes.after + transport.solute.mobile * width
        cdef const double* carried = plumes.before + transport.solute.mobile * width
        cdef double theta = self.equations.theta[step]
        cdef bint swells = self.remembers and self.equations.moving, reacts = transport.solute.reactive
        cdef bint added = self.whole or reacts or step != self.equations.first_step[period]
        if swells:
            self.swell(transport, plumes)
        if reacts:
            transport.reactions.begin(plumes, swells)
        elif swells:
            blend(count, 1, carried, theta, plumes.shift, plumes.spare)
        if added:
            self.pattern.multiply_block(
                &transport.carries[transport.slot, 0], False, plumes.spare if reacts or swells else carried,
                width, 1, swells, plume,
            )
        if span == width and not self.low:
            self.pattern.multiply_block(by_head, False, moved, span, -1, added, plume)
        else:
            self.pattern.multiply_block(by_head, False, moved, span, -1, False, &self.product[0])
            for node in range(self.size):
                for j in range(self.ports.count):
                    plume[node * width + self.low + j] += self.product[node * span + j]
        self.add_injection(
            &self.terms.concentration[transport.solute.mobile], &transport.injected[0], plume + self.column,
            width,
        )
        (<Stress>stress).concentrations.release(plume, width)
        for node in range((<Stress>stress).concentrations.count if reacts or swells else 0):
            j = (<Stress>stress).concentrations.nodes[node] * width
            blend(width, theta - 1, plumes.shift + j, 0, plumes.shift + j, plume + j)
        transport.solve(plume, width, False)
        if reacts:
            transport.reactions.finish(plumes)
        elif swells:
            blend(count, 1, plume, 1 - theta, plumes.shift, plume)
        return 0

    cdef void step_flow(self, Stress stress, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t span = self.span, port, at
        self.earlier_heads = self.heads
        if not self.equations.renews[step]:
            return
        self.turn = self.heads == &self.responses[0, 0] if self.remembers else self.turn + 1
        self.heads = &self.responses[self.turn, 0]
        if self.cached:
            return
        self.terms.carry_flow(step, self.earlier_heads, span, self.heads)
        for port in range(self.ports.count):
            for at in range(self.ports.start[port], self.ports.start[port + 1]):
                self.heads[self.ports.column[at] * span + self.column - self.low + port] -= (
                    self.run.sign[port] * self.ports.weight[at]
                )
        stress.heads.release(self.heads, span)
        self.run.solver.substitute(self.terms.factor_flow(period, step), self.heads, span, False)

    cdef void swell(self, Transport transport, const Plumes* plumes) noexcept nogil:
        """For a change dr in the filling, write what decay takes, and the shift -dr (c1 - c0) / k."""
        cdef Py_ssize_t width = self.width, first = transport.solute.mobile, node, j
        cdef const double* before = self.terms.now.before
        cdef const double* after = self.terms.now.after
        cdef const double* capacity = transport.capacity()
        cdef double* slope = &self.terms.filling_slope[0]
        cdef double* right = plumes.after + first * width
        cdef double* shift = plumes.shift
        cdef double lag = self.equations.lag[self.terms.now.step], stored, decayed
        transport.solute.fill(before, &self.terms.filling[0], slope)
        for node in range(self.size):
            for j in range(node * width, (node + 1) * width):
                shift[j] = lag * slope[node] * self.earlier_heads[j]
        transport.solute.fill(after, &self.terms.filling[0], slope)
        for node in range(self.size):
            stored = (before[self.size + first + node] - after[self.size + first + node]) / capacity[node]
            decayed = transport.solute.decay[node] * self.terms.concentration[first + node]
            for j in range(node * width, (node + 1) * width):
                shift[j] += (1 - lag) * slope[node] * self.heads[j]
                right[j], shift[j] = decayed * shift[j], stored * shift[j]
            if transport.solute.products.shape[0]:
                transport.reactions.feed(node, right + node * width, plumes)
            for j in range(node * width, (node + 1) * width):
                right[j] = -right[j]

    cdef void step_gauges(self, Py_ssize_t period, Py_ssize_t step, const double* moved) noexcept nogil:
        cdef Py_ssize_t width = self.width, first = self.equations.plume_rows, at, i, j, node
        cdef const double* plume
        cdef const double* heads
        cdef double* row
        cdef double scale
        cdef void* gauge
        for at in range(self.run.gauges.shape[0]):
            gauge, row = <void*>self.run.gauges[at], self.plume + (first + at) * width
            if (<Gauge>gauge).cumulative:
                memcpy(row, self.earlier + (first + at) * width, width * sizeof(double))
                plume, heads, scale = &self.mean[0], moved, self.equations.duration[step]
            elif step + 1 == self.equations.first_step[period + 1]:
                memset(row, 0, width * sizeof(double))
                plume, heads, scale = self.plume, self.heads, 1
            else:
                continue
            self.terms.open_gauge(at)
            plume += (<Gauge>gauge).field * width
            for j in range((<Gauge>gauge).by_rate.shape[0]):
                row[self.column + j] += scale * (<Gauge>gauge).by_rate[j]
            for i in range((<Gauge>gauge).nodes.shape[0]):
                node = (<Gauge>gauge).nodes[i]
                for j in range(width):
                    row[j] += scale * (<Gauge>gauge).weights[i] * plume[node * width + j]
                for j in range(min(self.span, width - self.low)):
                    row[self.low + j] += scale * (<Gauge>gauge).by_head[i] * heads[node * self.span + j]

    cdef void add_curvature(
        self, Transport transport, const double* moved, const double* multipliers
    ) noexcept nogil:
        cdef void* stress = transport.solute.stress(self.terms.now.period)
        cdef const double* mean = &self.mean[transport.solute.mobile * self.width]
        cdef Py_ssize_t span = self.span, low = self.low, stride = self.sums.shape[1]
        cdef double* product = &self.product[0]
        cdef double* mixed = &self.terms.first[0]
        self.terms.bend(transport, multipliers)
        self.pattern.multiply_block(&self.terms.second[0], False, moved, span, 0.5, False, product)
        _add_products(self.size, moved, span, product, span, &self.sums[low, low], stride)
        self.terms.add_inflows(<Stress>stress, multipliers, False, mixed, &self.terms.second[0])
        self.pattern.multiply_block(mixed, False, moved, span, 1, False, product)
        self.add_injection(multipliers, NULL, product + self.column - low, span)
        _add_products(self.size, mean, self.width, product, span, &self.sums[0, low], stride)

    cdef void add_injection(
        self, const double* field, const double* injected, double* out, Py_ssize_t width
    ) noexcept nogil:
        """Add w (injected - field) to each injecting port's column; or w field, if that is NULL."""
        cdef Py_ssize_t port, at, node
        for port in range(self.ports.count):
            if self.run.sign[port] < 0:
                for at in range(self.ports.start[port], self.ports.start[port + 1]):
                    node = self.ports.column[at]
                    out[node * width + port] += self.ports.weight[at] * (
                        injected[port] - field[node] if injected else field[node]
                    )


cdef void _widen(double* block, Py_ssize_t rows, Py_ssize_t old, Py_ssize_t new) noexcept nogil:
    """Give a block more columns, of zeros, in place."""
    cdef Py_ssize_t row
    if not old:
        memset(block, 0, rows * new * sizeof(double))
    for row in range(rows - 1 if 0 < old < new else -1, -1, -1):
        memmove(block + row * new, block + row * old, old * sizeof(double))
        memset(block + row * new + old, 0, (new - old) * sizeof(double))


cdef hot _add_products(
    Py_ssize_t size, const double* left, Py_ssize_t rows, const double* right, Py_ssize_t columns,
    double* out, Py_ssize_t stride,
) noexcept nogil:
    """out += left' right, in runs of nodes that stay in cache."""
    cdef Py_ssize_t top, node, group, i, v, r
    cdef vec sums[LANES]
    for top in range(0, size, 128):
        for group in range(rows // LANES):
            i = group * LANES
            for v in range(columns // LANES):
                for r in range(LANES):
                    sums[r] = (<vec*>(out + (i + r) * stride))[v]
                for node in range(top, min(top + 128, size)):
                    for r in range(LANES):
                        sums[r] += left[node * rows + i + r] * (<const vec*>(right + node * columns))[v]
                for r in range(LANES):
                    (<vec*>(out + (i + r) * stride))[v] = sums[r]

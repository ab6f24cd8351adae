"""Derivatives of a finished run: a block of adjoint vectors pulled back through its steps.

With A c1 = B c0 + load the transport step, G its residual's derivative by the moving heads, and
E h1 = C h0 + ... the flow step, adjoints (l_h, l_c) on the new state become

    mu = A^-T l_c          l_c <- B' mu
    nu = E^-T (l_h - flow_theta G' mu)          l_h <- C nu - (1 - flow_theta) G' mu

with C symmetric, and mu and nu zero at fixed nodes. These also give the derivatives by the rates.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.elements cimport CURVATURE, HEAD, OPERATOR, UPWIND, Job
from remedcore._kernels.lanes cimport (
    LANES, flush_subnormals, hot, padded, restore_subnormals, splat, total, vec,
)
from remedcore._kernels.pattern cimport Pattern, blend
from remedcore._kernels.stepper cimport FLOW, PREPARE, TRANSPORT, Equations, Rows, Stepper
from remedcore._kernels.upwind cimport upwind

import numpy as np

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Adjoint:
    """One thread's workspace for pulling blocks of up to `width` columns back through a run.

    Workspaces with the same `lead` share its block, as their steppers share a run.
    """

    cdef Stepper run
    cdef Equations equations
    cdef Pattern pattern
    cdef Rows ports
    cdef Py_ssize_t size, width, span, known
    cdef const int[::1] probes, periods
    cdef const double[:, ::1] port_weights
    cdef double[:, :, ::1] slopes
    cdef double[::1] block, mu, nu, head, concentration, change, first, second
    cdef double[::1] moved, tangent, earlier, mean, product, sums
    cdef double[:, ::1] by_head, multipliers, responses

    def __init__(self, Stepper run, Py_ssize_t width, bint curvature, Adjoint lead=None):
        self.run, self.equations, self.ports = run, run.equations, run.ports
        self.pattern = run.equations.pattern
        size, entries = self.pattern.size, self.pattern.entries
        self.size, self.span, self.known = size, padded(run.ports.count), -1
        self.block = zeros(run.states.shape[1] * width) if lead is None else lead.block
        self.mu, self.nu = zeros(2, size * width)
        self.head, self.concentration, self.change = zeros(3, size)
        self.first, self.second = zeros(2, entries)
        kept = np.diff(run.equations.first_step).max() if curvature else 1
        self.by_head, self.multipliers = zeros(kept, entries), zeros(kept, size)
        tangents = size * self.span if curvature else 0
        self.responses = zeros(kept + 1, tangents)
        self.moved, self.tangent, self.earlier, self.mean, self.product = zeros(5, tangents)
        self.sums = zeros(self.span * self.span)

    def aim(
        self, const int[::1] probes, const int[::1] periods, const double[:, ::1] port_weights,
        double[:, :, ::1] slopes,
    ):
        """Say what to differentiate by the rates; the results are added to slopes (periods, ports, width).

        Column j is the reading of probes[j] at the end of periods[j]. Unless `port_weights` is None, the
        column after those is the sum of port_weights * port_heads.
        """
        self.probes, self.periods, self.port_weights, self.slopes = probes, periods, port_weights, slopes
        self.width = slopes.shape[2]
        memset(&self.block[0], 0, self.run.states.shape[1] * self.width * sizeof(double))

    def step(self, Py_ssize_t period, Py_ssize_t step, int phases):
        """Pull back through some phases of a step, in the order PREPARE, TRANSPORT, FLOW."""
        cdef bint last = step + 1 == self.equations.first_step[period + 1]
        with nogil:
            mode = flush_subnormals()
            try:
                if phases & PREPARE and self.equations.transport:
                    self.prepare(period, step, 0)
                if phases & TRANSPORT and self.equations.transport:
                    if last:
                        self.seed(period, True)
                    self.through_transport(step)
                if phases & FLOW:
                    if last:
                        self.seed(period, False)
                    self.through_flow(period, step, 0)
            finally:
                restore_subnormals(mode)

    def pull_back(self, double[:, :, ::1] blocks, const double[::1] weights, double[:, :, ::1] curvature):
        """Pull back through all steps, and keep the block at each period's end: (periods, state, width).

        Unless `curvature` is None, the second derivative of the columns' sum with `weights`, by each
        period's own rates, is added to it.
        """
        cdef Py_ssize_t period, step, first, kept, count = self.run.states.shape[1] * self.width
        cdef bint curved = curvature is not None
        with nogil:
            mode = flush_subnormals()
            try:
                for period in range(blocks.shape[0] - 1, -1, -1):
                    self.seed(period, True)
                    self.seed(period, False)
                    memcpy(&blocks[period, 0, 0], &self.block[0], count * sizeof(double))
                    first = self.equations.first_step[period]
                    for step in range(self.equations.first_step[period + 1] - 1, first - 1, -1):
                        kept = step - first if curved else 0
                        if self.equations.transport:
                            self.prepare(period, step, kept)
                            self.through_transport(step)
                            if curved:
                                self.mix(&weights[0], kept)
                        self.through_flow(period, step, kept)
                    if curved:
                        self.add_curvature(period, &curvature[period, 0, 0])
            finally:
                restore_subnormals(mode)

    def own_responses(self):
        """Return d(port head at a period's end) / d(that period's rate): (periods, ports, ports)."""
        found = np.zeros((self.run.rates.shape[0], self.ports.count, self.ports.count))
        cdef double[:, :, ::1] out = found
        cdef Py_ssize_t period, port, other, at, steps
        with nogil:
            for period in range(out.shape[0]):
                steps = self.respond(period)
                for port in range(self.ports.count):
                    for at in range(self.ports.start[port], self.ports.start[port + 1]):
                        for other in range(self.ports.count):
                            out[period, port, other] += self.ports.weight[at] * self.responses[
                                steps, self.ports.column[at] * self.span + other
                            ]
        return found

    cdef void seed(self, Py_ssize_t period, bint solute) noexcept nogil:
        """Add what is read at a period's end to one half of the block."""
        cdef Py_ssize_t j
        for j in range(self.probes.shape[0]):
            if self.periods[j] == period:
                self.add_row(self.run.probes, self.probes[j], j, 1, solute)
        if self.port_weights is not None:
            for j in range(self.ports.count):
                self.add_row(self.ports, j, self.probes.shape[0], self.port_weights[period, j], solute)

    cdef void add_row(
        self, Rows rows, Py_ssize_t row, Py_ssize_t column, double weight, bint solute
    ) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(rows.start[row], rows.start[row + 1]):
            if (rows.column[at] >= self.size) == solute:
                self.block[rows.column[at] * self.width + column] += weight * rows.weight[at]

    cdef int prepare(self, Py_ssize_t period, Py_ssize_t step, Py_ssize_t kept) except -1 nogil:
        self.run.recall(period, step)
        self.linearize(step, &self.by_head[kept, 0])
        return 0

    cdef int through_transport(self, Py_ssize_t step) except -1 nogil:
        cdef Py_ssize_t count = self.size * self.width
        cdef double* mu = <double*>memcpy(&self.mu[0], &self.block[count], count * sizeof(double))
        self.run.solve(step, mu, self.width, True)
        _release(self.equations.fixed_concentrations, mu, self.width)
        self.pattern.multiply_block(
            &self.run.carries[self.run.slot_of(step), 0], True, mu, self.width, 1, False, &self.block[count]
        )
        return 0

    cdef void mix(self, const double* weights, Py_ssize_t kept) noexcept nogil:
        _mix(self.size, self.width // LANES, <vec*>&self.mu[0], <vec*>weights, &self.multipliers[kept, 0])

    cdef void through_flow(self, Py_ssize_t period, Py_ssize_t step, Py_ssize_t kept) noexcept nogil:
        cdef Py_ssize_t width = self.width, kind = self.equations.flow_kind[step], port, at, node, j
        cdef double theta = self.equations.flow_theta, weight
        cdef double* heads = &self.block[0]
        cdef double* slopes = &self.slopes[period, 0, 0]
        cdef double* mu = &self.mu[0]
        cdef double* nu = <double*>memcpy(&self.nu[0], heads, self.size * width * sizeof(double))
        if self.equations.transport:
            self.pattern.multiply_block(&self.by_head[kept, 0], True, mu, width, -theta, True, nu)
        self.run.solver.substitute(&self.equations.flow_factor[kind, 0], nu, width, True)
        _release(self.equations.fixed_heads, nu, width)
        self.pattern.multiply_block(&self.equations.flow_carry[kind, 0], False, nu, width, 1, False, heads)
        if self.equations.transport and theta != 1:
            self.pattern.multiply_block(&self.by_head[kept, 0], True, mu, width, theta - 1, True, heads)
        for port in range(self.ports.count):
            for at in range(self.ports.start[port], self.ports.start[port + 1]):
                weight, node = self.ports.weight[at], self.ports.column[at]
                for j in range(width):
                    slopes[port * width + j] -= self.run.sign[port] * weight * nu[node * width + j]
                if self.run.sign[port] < 0 and self.equations.transport:
                    weight *= self.concentration[node] - self.run.injected[port]
                    for j in range(width):
                        slopes[port * width + j] -= weight * mu[node * width + j]

    cdef void open_step(self, Py_ssize_t step, Job* job) noexcept nogil:
        cdef const double* before = self.run.state(step) + self.size
        cdef const double* after = self.run.state(step + 1) + self.size
        cdef double theta = self.equations.theta[step], pace = 1 / self.equations.duration[step]
        self.run.moving_head(step, &self.head[0])
        blend(self.size, theta, after, 1 - theta, before, &self.concentration[0])
        blend(self.size, pace, after, -pace, before, &self.change[0])
        job.scheme, job.floor = self.equations.scheme, self.run.floor
        job.head, job.concentration, job.other = &self.head[0], &self.concentration[0], &self.change[0]

    cdef void linearize(self, Py_ssize_t step, double* by_head) noexcept nogil:
        cdef Py_ssize_t inlet, node
        cdef double excess
        cdef Job job
        self.open_step(step, &job)
        if job.scheme == UPWIND:
            job.form, job.matrix, job.upwinding = OPERATOR, self.cleared(&self.first[0]), &self.second[0]
            self.equations.elements.assemble(&job)
            upwind(self.pattern, job.matrix, &self.second[0])
        job.form, job.matrix = HEAD, self.cleared(by_head)
        self.equations.elements.assemble(&job)
        for inlet in range(self.equations.inlets.shape[0]):
            node = self.equations.inlets[inlet]
            excess = self.concentration[node] - self.equations.inlet_concentration[inlet]
            self.add_inlet(inlet, excess, by_head)

    cdef double* cleared(self, double* matrix) noexcept nogil:
        return <double*>memset(matrix, 0, self.pattern.entries * sizeof(double))

    cdef void add_inlet(self, Py_ssize_t inlet, double weight, double* matrix) noexcept nogil:
        cdef Py_ssize_t at, node = self.equations.inlets[inlet]
        if self.equations.inflow(inlet, &self.head[0]) > 0:
            for at in range(self.pattern.start[node], self.pattern.start[node + 1]):
                matrix[at] += weight * self.equations.stiffness[at]

    cdef Py_ssize_t respond(self, Py_ssize_t period) noexcept nogil:
        """Find how the heads answer each port through a period; return the number of its steps."""
        cdef const int* first = &self.equations.first_step[0]
        cdef const int* kinds = &self.equations.flow_kind[0]
        cdef Py_ssize_t steps = first[period + 1] - first[period], i, port, at, kind
        cdef bint same = self.known >= 0 and first[self.known + 1] - first[self.known] == steps
        cdef double* response
        for i in range(steps):
            same = same and kinds[first[self.known] + i] == kinds[first[period] + i]
        if same:
            return steps
        for i in range(steps):
            kind, response = kinds[first[period] + i], &self.responses[i + 1, 0]
            self.pattern.multiply_block(
                &self.equations.flow_carry[kind, 0], False, &self.responses[i, 0], self.span, 1, False,
                response,
            )
            for port in range(self.ports.count):
                for at in range(self.ports.start[port], self.ports.start[port + 1]):
                    response[self.ports.column[at] * self.span + port] -= (
                        self.run.sign[port] * self.ports.weight[at]
                    )
            _release(self.equations.fixed_heads, response, self.span)
            self.run.solver.substitute(&self.equations.flow_factor[kind, 0], response, self.span, False)
        self.known = period
        return steps

    cdef int add_curvature(self, Py_ssize_t period, double* out) except -1 nogil:
        """Add -sum over steps of mu . R'' along the tangents of the period's own rates.

        Stabilisation's own second derivatives are left out: curvature steers the search but does not
        move the optimum.
        """
        cdef Py_ssize_t span = self.span, count = self.size * span, ports = self.ports.count
        cdef Py_ssize_t i, j, step, slot, inlet
        cdef double theta
        cdef double* moved = &self.moved[0]
        cdef double* tangent = &self.tangent[0]
        cdef double* earlier = &self.earlier[0]
        cdef double* product = &self.product[0]
        cdef double* sums = <double*>memset(&self.sums[0], 0, span * span * sizeof(double))
        cdef Job job
        memset(earlier, 0, count * sizeof(double))
        for i in range(self.respond(period) if self.equations.transport else 0):
            step, theta = self.equations.first_step[period] + i, self.equations.flow_theta
            slot = self.run.recall(period, step)
            self.open_step(step, &job)
            blend(count, theta, &self.responses[i + 1, 0], 1 - theta, &self.responses[i, 0], moved)
            self.pattern.multiply_block(&self.by_head[i, 0], False, moved, span, -1, False, tangent)
            if i:
                self.pattern.multiply_block(
                    &self.run.carries[slot, 0], False, earlier, span, 1, True, tangent
                )
            self.add_injection(job.concentration, -1, True, tangent)
            _release(self.equations.fixed_concentrations, tangent, span)
            self.run.solve(step, tangent, span, False)
            theta = self.equations.theta[step]
            blend(count, theta, tangent, 1 - theta, earlier, &self.mean[0])
            tangent, earlier = earlier, tangent

            job.form, job.other = CURVATURE, &self.multipliers[i, 0]
            job.matrix, job.second = self.cleared(&self.first[0]), self.cleared(&self.second[0])
            self.equations.elements.assemble(&job)
            for inlet in range(self.equations.inlets.shape[0]):
                self.add_inlet(inlet, job.other[self.equations.inlets[inlet]], job.matrix)
            self.pattern.multiply_block(job.matrix, False, moved, span, 1, False, product)
            self.add_injection(job.other, 1, False, product)
            _add_products(self.size, span // LANES, &self.mean[0], <vec*>product, <vec*>sums)
            self.pattern.multiply_block(job.second, False, moved, span, 0.5, False, product)
            _add_products(self.size, span // LANES, moved, <vec*>product, <vec*>sums)
        for i in range(ports):
            for j in range(ports):
                out[i * ports + j] -= sums[i * span + j] + sums[j * span + i]
        return 0

    cdef void add_injection(self, const double* field, double scale, bint excess, double* out) noexcept nogil:
        """Add scale w field to each injecting port's column, less its own concentration if `excess`."""
        cdef Py_ssize_t port, at, node
        for port in range(self.ports.count):
            if self.run.sign[port] < 0:
                for at in range(self.ports.start[port], self.ports.start[port + 1]):
                    node = self.ports.column[at]
                    out[node * self.span + port] += (
                        scale * self.ports.weight[at] * (field[node] - excess * self.run.injected[port])
                    )


cdef inline void _release(const int[::1] fixed, double* block, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(fixed.shape[0]):
        memset(block + fixed[at] * width, 0, width * sizeof(double))


cdef hot _mix(
    Py_ssize_t size, Py_ssize_t stride, const vec* block, const vec* mix, double* out
) noexcept nogil:
    cdef Py_ssize_t node, v
    cdef vec value
    for node in range(size):
        value = splat(0.0)
        for v in range(stride):
            value += block[node * stride + v] * mix[v]
        out[node] = total(value)


cdef hot _add_products(
    Py_ssize_t size, Py_ssize_t stride, const double* left, const vec* right, vec* out
) noexcept nogil:
    """out += left' right, in runs of nodes that stay in cache."""
    cdef Py_ssize_t top, node, group, i, v, r
    cdef vec sums[LANES]
    for top in range(0, size, 128):
        for group in range(stride):
            i = group * LANES
            for v in range(stride):
                for r in range(LANES):
                    sums[r] = out[(i + r) * stride + v]
                for node in range(top, min(top + 128, size)):
                    for r in range(LANES):
                        sums[r] += left[node * stride * LANES + i + r] * right[node * stride + v]
                for r in range(LANES):
                    out[(i + r) * stride + v] = sums[r]

"""Derivatives of a finished run: a block of adjoint vectors pulled back through its steps.

With A c1 = B c0 + load the transport step, G its residual's derivative by the moving heads, and
E h1 = C h0 + ... the flow step, adjoints (l_h, l_c) on the new state become

    mu = A^-T l_c          l_c <- B' mu
    nu = E^-T (l_h - flow_theta G' mu)          l_h <- C' nu - (1 - flow_theta) G' mu

with mu and nu zero at fixed nodes. They also give the derivatives by the ports' rates.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.elements cimport CURVATURE, HEAD, OPERATOR, UPWIND, Job
from remedcore._kernels.lanes cimport (
    LANES, flush_subnormals, hot, padded, restore_subnormals, splat, total, vec,
)
from remedcore._kernels.pattern cimport Pattern, blend
from remedcore._kernels.solver cimport Solver
from remedcore._kernels.stepper cimport Equations, Rows, Stepper
from remedcore._kernels.upwind cimport upwind

import numpy as np

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Adjoint:
    """The workspace for pulling blocks of up to `width` columns back through a stepper's history."""

    cdef Stepper run
    cdef Equations equations
    cdef Pattern pattern
    cdef Rows ports
    cdef Solver solver
    cdef Py_ssize_t size, width, span, known
    cdef double[::1] block, spare, head, concentration, change, first, second
    cdef double[::1] moved, tangent, earlier, mean, product, sums
    cdef double[:, ::1] by_head, multipliers, responses

    def __init__(self, Stepper run, Py_ssize_t width, bint curvature):
        self.run, self.equations, self.ports = run, run.equations, run.ports
        self.pattern, self.solver = run.equations.pattern, Solver(run.equations.fronts)
        size, entries = self.pattern.size, self.pattern.entries
        self.size, self.span, self.known = size, padded(run.ports.count), -1
        self.block, self.spare = zeros(run.states.shape[1] * width), zeros(size * width)
        self.head, self.concentration, self.change = zeros(3, size)
        self.first, self.second = zeros(2, entries)
        kept = np.diff(run.equations.first_step).max() if curvature else 1
        self.by_head, self.multipliers = zeros(kept, entries), zeros(kept, size)
        tangents = size * self.span if curvature else 0
        self.responses = zeros(kept + 1, tangents)
        self.moved, self.tangent, self.earlier, self.mean, self.product = zeros(5, tangents)
        self.sums = zeros(self.span * self.span)

    def pull_back(
        self, const int[::1] probes, const int[::1] periods, double[:, :, ::1] slopes,
        const double[:, ::1] port_weights=None, double[:, :, ::1] blocks=None,
        const double[::1] weights=None, double[:, :, ::1] curvature=None,
    ):
        """Differentiate readings by the rates: slopes is (periods, ports, width).

        Column j is the reading of probes[j] at the end of periods[j]. With `port_weights`, the column
        after those is the sum of port_weights * port_heads. `blocks` receives the derivatives by the
        state at each period's end: (periods, state, width). To `curvature` is added the second derivative
        of the columns' sum with `weights` by each period's own rates; see `add_curvature`.
        """
        cdef Py_ssize_t period, step, first, count = self.run.states.shape[1] * slopes.shape[2]
        cdef unsigned mode
        cdef const double* mix = NULL
        if curvature is not None:
            mix = <const double*>&weights[0]
        self.width = slopes.shape[2]
        with nogil:
            mode = flush_subnormals()
            try:
                memset(&self.block[0], 0, count * sizeof(double))
                for period in range(slopes.shape[0] - 1, -1, -1):
                    memset(&slopes[period, 0, 0], 0, self.ports.count * self.width * sizeof(double))
                    for step in range(probes.shape[0]):
                        if periods[step] == period:
                            self.seed(self.run.probes, probes[step], step, 1)
                    if port_weights is not None:
                        for step in range(self.ports.count):
                            self.seed(self.ports, step, probes.shape[0], port_weights[period, step])
                    if blocks is not None:
                        memcpy(&blocks[period, 0, 0], &self.block[0], count * sizeof(double))
                    first = self.equations.first_step[period]
                    for step in range(self.equations.first_step[period + 1] - 1, first - 1, -1):
                        self.reverse(period, step, step - first if mix else 0, mix, &slopes[period, 0, 0])
                    if mix:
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

    cdef void seed(self, Rows rows, Py_ssize_t row, Py_ssize_t column, double weight) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(rows.start[row], rows.start[row + 1]):
            self.block[rows.column[at] * self.width + column] += weight * rows.weight[at]

    cdef int reverse(
        self, Py_ssize_t period, Py_ssize_t step, Py_ssize_t kept, const double* mix, double* slopes
    ) except -1 nogil:
        cdef Py_ssize_t width = self.width, count = self.size * width, port, at, node, j, slot = 0
        cdef Py_ssize_t kind = self.equations.flow_kind[step]
        cdef double theta = self.equations.flow_theta, weight
        cdef double* heads = &self.block[0]
        cdef double* solute = heads + count
        cdef double* spare = &self.spare[0]
        cdef double* by_head = &self.by_head[kept, 0]
        if self.equations.transport:
            slot = self.run.recall(period, step)
            self.linearize(step, by_head)
            memcpy(spare, solute, count * sizeof(double))
            self.run.solve(self.solver, step, spare, width, True)
            _release(self.equations.fixed_concentrations, spare, width)
            if mix:
                _mix(self.size, width // LANES, <vec*>spare, <const vec*>mix, &self.multipliers[kept, 0])
            for port in range(self.ports.count):
                if self.run.sign[port] < 0:
                    for at in range(self.ports.start[port], self.ports.start[port + 1]):
                        node = self.ports.column[at]
                        weight = self.ports.weight[at] * (self.concentration[node] - self.run.injected[port])
                        for j in range(width):
                            slopes[port * width + j] -= weight * spare[node * width + j]
            self.pattern.multiply_block(by_head, True, spare, width, -theta, True, heads)
        self.solver.substitute(&self.equations.flow_factor[kind, 0], heads, width, True)
        _release(self.equations.fixed_heads, heads, width)
        for port in range(self.ports.count):
            for at in range(self.ports.start[port], self.ports.start[port + 1]):
                weight, node = self.run.sign[port] * self.ports.weight[at], self.ports.column[at]
                for j in range(width):
                    slopes[port * width + j] -= weight * heads[node * width + j]

        # The solute's half of the block is free until its turn, and holds nu meanwhile. C is symmetric.
        cdef double* nu = solute if self.equations.transport else spare
        memcpy(nu, heads, count * sizeof(double))
        self.pattern.multiply_block(&self.equations.flow_carry[kind, 0], False, nu, width, 1, False, heads)
        if self.equations.transport:
            if theta != 1:
                self.pattern.multiply_block(by_head, True, spare, width, theta - 1, True, heads)
            self.pattern.multiply_block(&self.run.carries[slot, 0], True, spare, width, 1, False, solute)
        return 0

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
            self.solver.substitute(&self.equations.flow_factor[kind, 0], response, self.span, False)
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
            self.run.solve(self.solver, step, tangent, span, False)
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

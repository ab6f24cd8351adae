"""Derivatives of a finished run: a block of adjoint vectors pulled back through its steps.

With A c1 = B c0 + load the transport step, G its residual's derivative by the moving heads, and
E h1 = C h0 + ... the flow step, adjoints (l_h, l_c) on the new state become

    mu = A^-T l_c          l_c <- B' mu
    nu = E^-T (l_h - flow_theta G' mu)          l_h <- C nu - (1 - flow_theta) G' mu

with C symmetric, and mu and nu zero at fixed nodes. These also give the derivatives by the rates. Where flow
is not linear, E and C are its Jacobians. The filling and the gauges add their own terms to l_h and l_c.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.elements cimport CURVATURE, HEAD, OPERATOR, UPWIND, Job
from remedcore._kernels.flow cimport CARRIED, YIELD, Newton, Stress
from remedcore._kernels.gauges cimport Gauge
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

    Workspaces with the same `lead` share its block, as their steppers share a run. Each keeps up to `slots`
    factors of a flow that is not linear. With `curvature`, `own` is how each port's head at a period's end
    answers that period's rates: (periods, ports, ports).
    """

    cdef Stepper run
    cdef Equations equations
    cdef Pattern pattern
    cdef Rows ports
    cdef Newton newton
    cdef Py_ssize_t size, width, span, known
    cdef const int[::1] probes, periods
    cdef const double[:, ::1] port_weights
    cdef const double* flow_factor
    cdef double[:, :, ::1] slopes
    cdef readonly double[:, :, ::1] own
    cdef double[::1] block, mu, nu, head, concentration, change, first, second, outflow
    cdef double[::1] filling, filling_slope, by_filling, by_gauge
    cdef double[::1] moved, tangent, earlier, mean, product, sums
    cdef double[:, ::1] by_head, multipliers, responses

    def __init__(self, Stepper run, Py_ssize_t width, bint curvature, Py_ssize_t slots, Adjoint lead=None):
        self.run, self.equations, self.ports = run, run.equations, run.ports
        self.pattern = run.equations.pattern
        size, entries = self.pattern.size, self.pattern.entries
        self.size, self.span, self.known = size, padded(run.ports.count), -1
        self.newton = None if run.newton is None else Newton(run.equations.hydraulics, slots)
        self.block = zeros(run.states.shape[1] * width) if lead is None else lead.block
        self.mu, self.nu = zeros(2, size * width)
        self.head, self.concentration, self.change, self.outflow = zeros(4, size)
        self.filling, self.filling_slope = zeros(2, size)
        self.by_filling = zeros(size * width * run.equations.moving)
        self.by_gauge = zeros(run.gauges.shape[0] * width)
        self.first, self.second = zeros(2, entries)
        kept = np.diff(run.equations.first_step).max() if curvature else 1
        self.by_head, self.multipliers = zeros(kept, entries), zeros(kept, size)
        tangents = size * self.span if curvature else 0
        self.responses = zeros(kept + 1, tangents)
        self.moved, self.tangent, self.earlier, self.mean, self.product = zeros(5, tangents)
        self.sums = zeros(self.span * self.span)
        self.own = zeros(run.rates.shape[0] * curvature, run.ports.count, run.ports.count)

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
        cdef void* stress = self.equations.stress(period)
        cdef bint last = step + 1 == self.equations.first_step[period + 1]
        with nogil:
            mode = flush_subnormals()
            try:
                if phases & PREPARE:
                    self.prepare(period, step, 0)
                if phases & TRANSPORT and self.equations.transport:
                    if last:
                        self.seed(period, True)
                    self.through_transport(<Stress>stress, period, step)
                if phases & FLOW:
                    if last:
                        self.seed(period, False)
                    self.through_flow(<Stress>stress, period, step, 0)
            finally:
                restore_subnormals(mode)

    def pull_back(
        self, double[:, :, ::1] blocks, const double[::1] weights, double[:, :, ::1] curvature,
        Py_ssize_t earliest,
    ):
        """Pull back to the `earliest` period, and keep the block at each one's end: (periods, state, width).

        Unless `curvature` is None, the second derivative of the columns' sum with `weights`, by each
        period's own rates, is added to it.
        """
        cdef Py_ssize_t period, step, first, kept, count = self.run.states.shape[1] * self.width
        cdef bint curved = curvature is not None
        cdef void* stress
        with nogil:
            mode = flush_subnormals()
            try:
                for period in range(blocks.shape[0] - 1, earliest - 1, -1):
                    self.seed(period, True)
                    self.seed(period, False)
                    memcpy(&blocks[period, 0, 0], &self.block[0], count * sizeof(double))
                    first, stress = self.equations.first_step[period], self.equations.stress(period)
                    for step in range(self.equations.first_step[period + 1] - 1, first - 1, -1):
                        kept = step - first if curved else 0
                        self.prepare(period, step, kept)
                        if self.equations.transport:
                            self.through_transport(<Stress>stress, period, step)
                            if curved:
                                self.mix(&weights[0], kept)
                        self.through_flow(<Stress>stress, period, step, kept)
                    if curved:
                        self.add_curvature(<Stress>stress, period, &curvature[period, 0, 0])
            finally:
                restore_subnormals(mode)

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
        self.flow_factor = NULL if self.equations.repeats(period, step) else self.factor_flow(period, step)
        if self.equations.transport:
            self.run.recall(period, step)
            self.linearize(<Stress>self.equations.stress(period), step, &self.by_head[kept, 0])
        return 0

    cdef const double* factor_flow(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        if self.equations.hydraulics.linear:
            return &self.equations.flow_factor[self.equations.flow_kind[step], 0]
        return self.newton.linearize(
            <Stress>self.equations.stress(period), self.equations.pace[step], self.run.state(step + 1), False
        )

    cdef void carry_flow(
        self, Py_ssize_t step, const double* x, Py_ssize_t width, double* out
    ) noexcept nogil:
        """out = C x"""
        cdef Py_ssize_t tank, node, j
        cdef double pace = self.equations.pace[step], slope
        if self.equations.hydraulics.linear:
            self.pattern.multiply_block(
                &self.equations.flow_carry[self.equations.flow_kind[step], 0], False, x, width, 1, False, out
            )
            return
        self.pattern.multiply_block(&self.equations.hydraulics.storage[0], False, x, width, pace, False, out)
        for tank in range(self.equations.hydraulics.tank_nodes.shape[0] if pace else 0):
            node = self.equations.hydraulics.tank_nodes[tank]
            slope = pace * self.equations.hydraulics.filling_slope(tank, YIELD, self.run.state(step))
            for j in range(node * width, (node + 1) * width):
                out[j] += slope * x[j]

    cdef int through_transport(self, Stress stress, Py_ssize_t period, Py_ssize_t step) except -1 nogil:
        cdef Py_ssize_t width = self.width, count = self.size * width, at, node, j
        cdef double* plume = &self.block[count]
        cdef double* mu = &self.mu[0]
        cdef double theta = self.equations.theta[step]
        self.open_gauges(period, step)
        self.add_gauges(step, False, theta, 1, plume)
        memcpy(mu, plume, count * sizeof(double))
        self.run.solve(step, mu, width, True)
        if self.equations.moving:
            memcpy(&self.by_filling[0], plume, count * sizeof(double))
            for at in range(stress.concentrations.count):
                node = stress.concentrations.nodes[at]
                for j in range(node * width, (node + 1) * width):
                    self.by_filling[j] -= mu[j]
        stress.concentrations.release(mu, width)
        self.pattern.multiply_block(
            &self.run.carries[self.run.slot_of(step), 0], True, mu, width, 1, False, plume
        )
        if self.equations.moving:
            self.weigh_filling(step)
        self.add_gauges(step, False, 1 - theta, 0, plume)
        return 0

    cdef void weigh_filling(self, Py_ssize_t step) noexcept nogil:
        """Turn A' mu into the derivative of mu . R by the filling: M r / dt is (1 - theta) A + theta B."""
        cdef const double* before = self.run.state(step) + self.size
        cdef const double* after = self.run.state(step + 1) + self.size
        cdef const double* carried = &self.block[self.size * self.width]
        cdef double theta = self.equations.theta[step], stored, decayed
        cdef Py_ssize_t node, j
        self.run.mean_filling(step, &self.filling[0], &self.filling_slope[0])
        for node in range(self.size):
            stored = (after[node] - before[node]) / self.filling[node]
            decayed = self.equations.decay[node] * self.concentration[node]
            for j in range(node * self.width, (node + 1) * self.width):
                self.by_filling[j] = (
                    stored * ((1 - theta) * self.by_filling[j] + theta * carried[j]) + decayed * self.mu[j]
                )

    cdef void add_filling(self, const double* head, double share, double* out) noexcept nogil:
        cdef Py_ssize_t node, j
        if not self.equations.moving or not share:
            return
        self.equations.fill(head, &self.filling[0], &self.filling_slope[0])
        for node in range(self.size):
            for j in range(node * self.width, (node + 1) * self.width):
                out[j] -= share * self.filling_slope[node] * self.by_filling[j]

    cdef void open_gauges(self, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        """Move the gauges' adjoints to `by_gauge`, and linearise each gauge that has any."""
        cdef const double* after = self.run.state(step + 1)
        cdef double* slope = &self.filling_slope[0] if self.equations.moving else NULL
        cdef Py_ssize_t width = self.width, at
        cdef double* row
        cdef void* gauge
        for at in range(self.run.gauges.shape[0]):
            gauge, row = <void*>self.run.gauges[at], &self.block[(2 * self.size + at) * width]
            memcpy(&self.by_gauge[at * width], row, width * sizeof(double))
            if not _any(row, width):
                continue
            self.run.weigh(<Gauge>gauge, period, step)
            if (<Gauge>gauge).cumulative:
                (<Gauge>gauge).differentiate(&self.concentration[0], NULL)
                continue
            if slope:
                self.equations.fill(after, &self.filling[0], slope)
            (<Gauge>gauge).differentiate(after + self.size, slope)
            memset(row, 0, width * sizeof(double))

    cdef void add_gauges(
        self, Py_ssize_t step, bint heads, double share, double at_end, double* out
    ) noexcept nogil:
        """Add a `share` of the cumulative gauges' derivatives, and `at_end` of the others'."""
        cdef Py_ssize_t width = self.width, at
        for at in range(self.run.gauges.shape[0]):
            if _any(&self.by_gauge[at * width], width):
                _add_gauge(
                    <Gauge><void*>self.run.gauges[at], heads, share * self.equations.duration[step], at_end,
                    &self.by_gauge[at * width], width, out,
                )

    cdef void mix(self, const double* weights, Py_ssize_t kept) noexcept nogil:
        _mix(self.size, self.width // LANES, <vec*>&self.mu[0], <vec*>weights, &self.multipliers[kept, 0])

    cdef void through_flow(
        self, Stress stress, Py_ssize_t period, Py_ssize_t step, Py_ssize_t kept
    ) noexcept nogil:
        cdef Py_ssize_t width = self.width, port, at, node, j
        cdef double theta = self.equations.flow_theta, weight
        cdef double* heads = &self.block[0]
        cdef double* slopes = &self.slopes[period, 0, 0]
        cdef double* mu = &self.mu[0]
        cdef double* nu = heads
        if self.flow_factor:  # else the step passes its heads on, and their adjoints back
            nu = <double*>memcpy(&self.nu[0], heads, self.size * width * sizeof(double))
        if self.equations.transport:
            self.pattern.multiply_block(&self.by_head[kept, 0], True, mu, width, -theta, True, nu)
            self.add_filling(self.run.state(step + 1), 1 - self.equations.theta[step], nu)
            self.add_gauges(step, True, theta, 1, nu)
        if self.flow_factor:
            self.run.solver.substitute(self.flow_factor, nu, width, True)
            stress.heads.release(nu, width)
            self.carry_flow(step, nu, width, heads)
        if self.equations.transport:
            self.add_filling(self.run.state(step), self.equations.theta[step], heads)
            if theta != 1:
                self.pattern.multiply_block(&self.by_head[kept, 0], True, mu, width, theta - 1, True, heads)
                self.add_gauges(step, True, 1 - theta, 0, heads)
        for port in range(self.ports.count):
            for at in range(self.ports.start[port], self.ports.start[port + 1]):
                weight, node = self.ports.weight[at], self.ports.column[at]
                for j in range(width if self.flow_factor else 0):
                    slopes[port * width + j] -= self.run.sign[port] * weight * nu[node * width + j]
                if self.run.sign[port] < 0 and self.equations.transport:
                    weight *= self.concentration[node] - self.run.injected[port]
                    for j in range(width):
                        slopes[port * width + j] -= weight * mu[node * width + j]

    cdef void open_step(self, Py_ssize_t step, Job* job) noexcept nogil:
        cdef const double* before = self.run.state(step) + self.size
        cdef const double* after = self.run.state(step + 1) + self.size
        cdef double theta = self.equations.theta[step], pace = 1 / self.equations.duration[step]
        cdef Py_ssize_t node
        self.run.moving_head(step, &self.head[0])
        blend(self.size, theta, after, 1 - theta, before, &self.concentration[0])
        blend(self.size, pace, after, -pace, before, &self.change[0])
        if self.equations.moving:
            self.run.mean_filling(step, &self.filling[0], &self.filling_slope[0])
            for node in range(self.size):
                self.change[node] *= self.filling[node]
        job.scheme, job.floor = self.equations.scheme, self.run.floor
        job.head, job.concentration, job.other = &self.head[0], &self.concentration[0], &self.change[0]

    cdef void linearize(self, Stress stress, Py_ssize_t step, double* by_head) noexcept nogil:
        cdef Job job
        self.open_step(step, &job)
        if job.scheme == UPWIND:
            job.form, job.matrix, job.upwinding = OPERATOR, &self.first[0], &self.second[0]
            memcpy(job.matrix, &stress.reaction[0], self.pattern.entries * sizeof(double))
            stress.elements.assemble(&job)
            upwind(self.pattern, job.matrix, &self.second[0])
        job.form, job.matrix = HEAD, self.cleared(by_head)
        stress.elements.assemble(&job)
        self.add_inflows(stress, job.concentration, True, by_head, &self.first[0])

    cdef double* cleared(self, double* matrix) noexcept nogil:
        return <double*>memset(matrix, 0, self.pattern.entries * sizeof(double))

    cdef void add_inflows(
        self, Stress stress, const double* field, bint excess, double* matrix, double* spare
    ) noexcept nogil:
        """Add the inflows' derivatives by the heads, times a field less, if `excess`, what they carry."""
        cdef const double* head = &self.head[0]
        cdef Py_ssize_t at, node, entry
        cdef double carried
        for at in range(stress.exchange_nodes.shape[0]):
            node, carried = stress.exchange_nodes[at], stress.exchanges[at, <int>CARRIED]
            if carried == carried and stress.exchanged(at, head) > 0:
                matrix[self.pattern.diagonal[node]] -= stress.yielding(at, head) * (
                    field[node] - excess * carried
                )
        if stress.inlets.count:
            self.equations.hydraulics.conduct(head, False, &self.outflow[0], spare)
        for at in range(stress.inlets.count):
            node = stress.inlets.nodes[at]
            if self.outflow[node] > stress.water_load[node]:
                for entry in range(self.pattern.start[node], self.pattern.start[node + 1]):
                    matrix[entry] += (field[node] - excess * stress.inlets.values[at]) * spare[entry]

    cdef Py_ssize_t respond(self, Stress stress, Py_ssize_t period) noexcept nogil:
        """Find how the heads answer each port through a period; return the number of its steps."""
        cdef const int* first = &self.equations.first_step[0]
        cdef const int* kinds = &self.equations.flow_kind[0]
        cdef Py_ssize_t steps = first[period + 1] - first[period], span = self.span, i, port, at, other
        cdef bint same = self.known >= 0 and first[self.known + 1] - first[self.known] == steps
        cdef double* response
        for i in range(steps):
            same = same and kinds[first[self.known] + i] == kinds[first[period] + i]
        for i in range(0 if same else steps):
            response = &self.responses[i + 1, 0]
            if self.equations.repeats(period, first[period] + i):
                memcpy(response, &self.responses[i, 0], self.size * span * sizeof(double))
                continue
            self.carry_flow(first[period] + i, &self.responses[i, 0], span, response)
            for port in range(self.ports.count):
                for at in range(self.ports.start[port], self.ports.start[port + 1]):
                    response[self.ports.column[at] * span + port] -= (
                        self.run.sign[port] * self.ports.weight[at]
                    )
            stress.heads.release(response, span)
            self.run.solver.substitute(self.factor_flow(period, first[period] + i), response, span, False)
        self.known = period if self.equations.hydraulics.linear else -1
        for port in range(self.ports.count):
            for other in range(self.ports.count):
                self.own[period, port, other] = 0
                for at in range(self.ports.start[port], self.ports.start[port + 1]):
                    self.own[period, port, other] += (
                        self.ports.weight[at] * self.responses[steps, self.ports.column[at] * span + other]
                    )
        return steps

    cdef int add_curvature(self, Stress stress, Py_ssize_t period, double* out) except -1 nogil:
        """Add -sum over steps of mu . R'' along the tangents of the period's own rates.

        The second derivatives of stabilisation, the water table and the gauges are left out: curvature
        steers the search but does not move the optimum.
        """
        cdef Py_ssize_t span = self.span, count = self.size * span, ports = self.ports.count
        cdef Py_ssize_t i, j, step, slot, steps = self.respond(stress, period)
        cdef double theta
        cdef double* moved = &self.moved[0]
        cdef double* tangent = &self.tangent[0]
        cdef double* earlier = &self.earlier[0]
        cdef double* product = &self.product[0]
        cdef double* sums = <double*>memset(&self.sums[0], 0, span * span * sizeof(double))
        cdef Job job
        memset(earlier, 0, count * sizeof(double))
        for i in range(steps if self.equations.transport else 0):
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
            stress.concentrations.release(tangent, span)
            self.run.solve(step, tangent, span, False)
            theta = self.equations.theta[step]
            blend(count, theta, tangent, 1 - theta, earlier, &self.mean[0])
            tangent, earlier = earlier, tangent

            job.form, job.other = CURVATURE, &self.multipliers[i, 0]
            job.matrix, job.second = self.cleared(&self.first[0]), self.cleared(&self.second[0])
            stress.elements.assemble(&job)
            self.pattern.multiply_block(job.second, False, moved, span, 0.5, False, product)
            _add_products(self.size, span // LANES, moved, <vec*>product, <vec*>sums)
            self.add_inflows(stress, job.other, False, job.matrix, job.second)
            self.pattern.multiply_block(job.matrix, False, moved, span, 1, False, product)
            self.add_injection(job.other, 1, False, product)
            _add_products(self.size, span // LANES, &self.mean[0], <vec*>product, <vec*>sums)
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


cdef inline bint _any(const double* row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(width):
        if row[j]:
            return True
    return False


cdef void _add_gauge(
    Gauge gauge, bint heads, double over_time, double at_end, const double* row, Py_ssize_t width, double* out
) noexcept nogil:
    cdef const double* slopes = &gauge.by_head[0] if heads else &gauge.weights[0]
    cdef double scale = over_time if gauge.cumulative else at_end
    cdef Py_ssize_t at, j
    for at in range(gauge.nodes.shape[0] if scale else 0):
        for j in range(width):
            out[gauge.nodes[at] * width + j] += scale * slopes[at] * row[j]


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

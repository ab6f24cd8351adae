"""The linearised terms of a finished run's steps, which its adjoints and its tangents share.

A c1 = B c0 + load is a transport step, R its residual, and G the derivative of R by the moving heads.
E h1 = C h0 + ... is a flow step, with C symmetric; where flow is not linear, E and C are its Jacobians.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.elements cimport CURVATURE, HEAD, OPERATOR, UPWIND
from remedcore._kernels.flow cimport CARRIED, YIELD, Newton
from remedcore._kernels.gauges cimport Gauge
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.upwind cimport upwind

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Terms:
    """One thread's workspace. It keeps up to `slots` factors of a flow that is not linear."""

    def __init__(self, Stepper run, Py_ssize_t slots):
        self.run, self.equations, self.pattern = run, run.equations, run.equations.pattern
        self.size = self.pattern.size
        self.newton = None if run.newton is None else Newton(run.equations.hydraulics, slots)
        self.head, self.concentration, self.change, self.outflow = zeros(4, self.size)
        self.filling, self.filling_slope = zeros(2, self.size)
        self.first, self.second = zeros(2, self.pattern.entries)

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

    cdef void open_step(self, Py_ssize_t step) noexcept nogil:
        """Find the heads, the concentrations and their rate of change, which the calls below work on."""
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
        self.job.scheme, self.job.floor = self.equations.scheme, self.run.floor
        self.job.other = &self.change[0]
        self.job.head, self.job.concentration = &self.head[0], &self.concentration[0]

    cdef void by_head(self, Stress stress, double* out) noexcept nogil:
        """Write G."""
        cdef Job job = self.job
        if job.scheme == UPWIND:
            job.form, job.matrix, job.upwinding = OPERATOR, &self.first[0], &self.second[0]
            memcpy(job.matrix, &stress.reaction[0], self.pattern.entries * sizeof(double))
            stress.elements.assemble(&job)
            upwind(self.pattern, job.matrix, &self.second[0])
        job.form, job.matrix = HEAD, self.cleared(out)
        stress.elements.assemble(&job)
        self.add_inflows(stress, job.concentration, True, out, &self.first[0])

    cdef void bend(self, Stress stress, const double* multipliers) noexcept nogil:
        """Write the second derivatives of mu . R: by c and h in `first`, and by two heads in `second`."""
        cdef Job job = self.job
        job.form, job.other = CURVATURE, multipliers
        job.matrix, job.second = self.cleared(&self.first[0]), self.cleared(&self.second[0])
        stress.elements.assemble(&job)

    cdef void open_gauge(self, Py_ssize_t at, Py_ssize_t period, Py_ssize_t step) noexcept nogil:
        """Find a gauge's weights, and its derivatives by the heads."""
        cdef const double* after = self.run.state(step + 1)
        cdef double* slope = &self.filling_slope[0] if self.equations.moving else NULL
        cdef void* gauge = <void*>self.run.gauges[at]
        self.run.weigh(<Gauge>gauge, period, step)
        if (<Gauge>gauge).cumulative:
            (<Gauge>gauge).differentiate(&self.concentration[0], NULL)
            return
        if slope:
            self.equations.fill(after, &self.filling[0], slope)
        (<Gauge>gauge).differentiate(after + self.size, slope)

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

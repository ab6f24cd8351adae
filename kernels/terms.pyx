"""The linearised terms of a finished run's steps, which its adjoints and its tangents share.

A c1 = B c0 + load is a solute's step, R its residual, and G the derivative of R by the moving heads.
E h1 = C h0 + ... is a flow step, with C symmetric; where flow is not linear, E and C are its Jacobians.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.elements cimport CURVATURE, HEAD, OPERATOR, SCALED, SUPG, UPWIND
from remedcore._kernels.flow cimport CARRIED, Newton
from remedcore._kernels.gauges cimport Gauge
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.reactions cimport Scratch
from remedcore._kernels.upwind cimport upwind

import numpy as np

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Terms:
    """One thread's workspace. It keeps up to `slots` factors of a flow that is not linear.

    Only the solutes that are `live` are worked on. The parents of such a one must be live too.
    """

    def __init__(self, Stepper run, Py_ssize_t slots):
        self.run, self.equations, self.pattern = run, run.equations, run.equations.pattern
        self.size = self.pattern.size
        self.newton = None if run.newton is None else Newton(run.equations.hydraulics, slots)
        self.scratch, self.live = Scratch(self.equations, 1), np.ones(self.equations.solutes, np.intc)
        self.head, self.change, self.outflow = zeros(3, self.size)
        self.concentration = zeros(self.equations.solutes * self.size)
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
            slope = pace * self.equations.hydraulics.yield_slope(tank, self.run.state(step))
            for j in range(node * width, (node + 1) * width):
                out[j] += slope * x[j]

    cdef int open_step(self, Py_ssize_t period, Py_ssize_t step) except -1 nogil:
        """Recall a step's matrices, and find its heads and concentrations, which the calls below work on."""
        cdef double theta = self.equations.theta[step]
        cdef Py_ssize_t solute, row
        self.now = self.run.moment(period, step)
        self.equations.moving_head(self.now.before, self.now.after, &self.head[0])
        for solute in range(self.equations.solutes):
            if self.live[solute]:
                (<Transport>self.run.transport(solute)).recall(&self.now)
                row = (1 + solute) * self.size
                blend(
                    self.size, theta, self.now.after + row, 1 - theta, self.now.before + row,
                    &self.concentration[solute * self.size],
                )
        return 0

    cdef void by_head(self, double* out, double* scaled, double* changes) noexcept nogil:
        """Write each solute's G, one after another; and unless NULL, its `scaled` vectors and its change."""
        cdef Py_ssize_t at, solute
        cdef void* transport
        cdef void* stress
        cdef Job job
        self.scratch.clear(1)
        for at in range(self.equations.solutes):
            solute = self.equations.order[at]
            if not self.live[solute]:
                continue
            transport = self.run.transport(solute)
            stress = (<Transport>transport).solute.stress(self.now.period)
            job = self.job_of(<Transport>transport)
            if job.scheme == SUPG or changes:
                self.find_change(<Transport>transport)
            if changes:
                memcpy(changes + solute * self.size, &self.change[0], self.size * sizeof(double))
            if job.scheme == UPWIND:
                job.form, job.matrix, job.upwinding = OPERATOR, &self.first[0], &self.second[0]
                memcpy(job.matrix, &(<Stress>stress).reaction[0], self.pattern.entries * sizeof(double))
                (<Stress>stress).elements.assemble(&job)
                upwind(self.pattern, job.matrix, &self.second[0])
            job.form, job.matrix = HEAD, self.cleared(out + solute * self.pattern.entries)
            if scaled:
                job.form, job.vectors = SCALED, scaled + solute * (<Stress>stress).elements.vector_size
            (<Stress>stress).elements.assemble(&job)
            self.add_inflows(<Stress>stress, job.concentration, True, job.matrix, &self.first[0])

    cdef void find_change(self, Transport transport) noexcept nogil:
        """Find what M multiplies. The solute's parents must have had their turn."""
        cdef const double* before = self.now.before + self.size
        cdef const double* after = self.now.after + self.size
        cdef double pace = 1 / self.equations.duration[self.now.step]
        cdef Py_ssize_t node, row = transport.solute.mobile
        blend(self.size, pace, after + row, -pace, before + row, &self.change[0])
        for node in range(self.size if transport.filling else 0):
            self.change[node] *= transport.filling[node]
        if transport.solute.reactive:
            transport.reactions.balance(
                pace, self.equations.theta[self.now.step], transport.filling, before, after,
                &self.scratch.made[0], &self.change[0],
            )

    cdef Job job_of(self, Transport transport) noexcept nogil:
        cdef Job job
        job.scheme, job.floor, job.other = self.equations.scheme, self.run.floor, &self.change[0]
        job.head, job.concentration = &self.head[0], &self.concentration[transport.solute.mobile]
        return job

    cdef void bend(self, Transport transport, const double* multipliers) noexcept nogil:
        """Write the second derivatives of mu . R: by c and h in `first`, and by two heads in `second`."""
        cdef Job job = self.job_of(transport)
        job.form, job.other = CURVATURE, multipliers
        job.matrix, job.second = self.cleared(&self.first[0]), self.cleared(&self.second[0])
        (<Stress>transport.solute.stress(self.now.period)).elements.assemble(&job)

    cdef void open_gauge(self, Py_ssize_t at) noexcept nogil:
        """Find a gauge's derivatives by the concentrations and by the heads."""
        cdef double* slope = &self.filling_slope[0] if self.equations.moving else NULL
        cdef void* gauge = <void*>self.run.gauges[at]
        self.run.weigh(<Gauge>gauge, &self.now)
        if (<Gauge>gauge).cumulative:
            (<Gauge>gauge).differentiate(&self.concentration[(<Gauge>gauge).field], NULL)
            return
        if slope:
            (<Gauge>gauge).solute.fill(self.now.after, &self.filling[0], slope)
        (<Gauge>gauge).differentiate(self.now.after + self.size + (<Gauge>gauge).field, slope)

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

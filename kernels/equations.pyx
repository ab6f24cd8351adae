"""All of a model that does not change from run to run. Threads may share it.

A state is the heads, then the plumes, then a run's gauges. The plumes are each solute's concentrations in
the mobile water and then, with two domains, each one's in the immobile water.
"""

cimport cython
from libc.string cimport memcpy, memset

from remedcore._kernels.flow cimport BOTTOM, TOP
from remedcore._kernels.isotherms cimport FREUNDLICH, LANGMUIR, LINEAR
from remedcore._kernels.pattern cimport blend

import numpy as np

TRACE = 1e-9


cdef object addresses(objects):
    """Code without the GIL cannot index a tuple. Whoever keeps these must keep the objects too."""
    return np.array([<Py_ssize_t><void*>item for item in objects], np.intp)


@cython.final
cdef class Rows:
    """Linear functions of a vector, from a SciPy matrix in compressed rows."""

    def __init__(self, matrix):
        self.count = matrix.shape[0]
        self.start, self.column = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
        self.weight = matrix.data

    cdef void read(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t row, at
        for row in range(self.count):
            out[row] = 0
            for at in range(self.start[row], self.start[row + 1]):
                out[row] += self.weight[at] * x[self.column[at]]


@cython.final
cdef class Solute:
    """The solute of this `number`, whose immobile water is the plume of that number, or else -1.

    Its capacity counts both domains, with linear sorption. A node's filling is its capacity over the first
    one: `empty` plus what its tanks have `drained`, but no less than `least`. `decay` is what it loses for a
    unit concentration when first filled, and so many `yields` of that become the `products`. A solute that is
    `fed` is one of those. Unless it is plain, it has a row of `shares` for each node, and `freundlich` is
    the exponent and the reference, or `affinity` is Langmuir's.
    """

    def __init__(
        self, *, Hydraulics hydraulics, number, immobile, stresses, mass, empty, least, drained, decay,
        products, yields, fed, shares, freundlich, affinity,
    ):
        self.hydraulics, self.size, self.number = hydraulics, hydraulics.pattern.size, number
        self.mobile, self.immobile, self.two_domains = number * self.size, immobile * self.size, immobile >= 0
        self.owned, self.stresses = tuple(stresses), addresses(stresses)
        self.mass, self.empty, self.least, self.drained, self.decay = mass, empty, least, drained, decay
        self.products, self.yields, self.fed = products, yields, fed
        self.shares, self.reactive, self.isotherm.kind = shares, shares is not None, LINEAR
        if freundlich is not None:
            self.isotherm.kind, self.isotherm.exponent = FREUNDLICH, freundlich[0]
            self.isotherm.per_reference, self.isotherm.trace_squared = 1 / freundlich[1], TRACE**2
            self.isotherm.at_zero = TRACE ** (freundlich[0] - 1)
        elif affinity is not None:
            self.affinity = affinity
            self.isotherm.kind, self.isotherm.affinity = LANGMUIR, &self.affinity[0]
        self.nonlinear = self.isotherm.kind != LINEAR

    cdef void* stress(self, Py_ssize_t period) noexcept nogil:
        return <void*>self.stresses[period]

    cdef void fill(self, const double* head, double* filling, double* slope) noexcept nogil:
        """Write each node's filling and, unless NULL, its derivative by the head."""
        cdef Py_ssize_t tank, node
        cdef const double* row
        memcpy(filling, &self.empty[0], self.size * sizeof(double))
        for tank in range(self.drained.shape[0]):
            node, row = self.hydraulics.tank_nodes[tank], &self.hydraulics.tanks[tank, 0]
            filling[node] += self.drained[tank] * min(max(head[node], row[<int>BOTTOM]), row[<int>TOP])
        if slope:
            memset(slope, 0, self.size * sizeof(double))
            for tank in range(self.drained.shape[0]):
                node = self.hydraulics.tank_nodes[tank]
                if filling[node] > self.least[node] and self.hydraulics.holds_table(tank, head):
                    slope[node] += self.drained[tank]
        for node in range(self.size):
            filling[node] = max(filling[node], self.least[node])


@cython.final
cdef class Equations:
    """Period p starts at step first_step[p], under stresses[p]. In `order`, parents go before products.

    Step s lasts duration[s]. If it `renews` the heads, it takes a step of flow, and those after it that do
    not keep those heads. The pace is the inverse of that flow step's length, or zero for steady flow. Linear
    flow is solved with row flow_kind[s] of flow_factor and flow_carry, the matrices on h1 and h0. Steps with
    the same `stretch`, which counts up from zero, have the same transport operators.
    """

    def __init__(
        self, *, Hydraulics hydraulics, stresses, solutes, order, scheme, first_step, duration, renews, pace,
        theta, lag, stretch, flow_theta, start, flow_kind, flow_factor, flow_carry,
    ):
        cdef Solute solute
        self.hydraulics, self.fronts, self.pattern = hydraulics, hydraulics.fronts, hydraulics.pattern
        self.owned, self.stresses = tuple(stresses), addresses(stresses)
        self.owned_solutes, self.solutes, self.order = tuple(solutes), len(solutes), order
        self.scheme, self.start, self.plume_rows = scheme, start, len(start) - self.pattern.size
        self.first_step, self.duration, self.pace = first_step, duration, pace
        self.renews, self.theta, self.lag, self.flow_theta = renews, theta, lag, flow_theta
        self.stretch = stretch
        self.flow_kind, self.flow_factor, self.flow_carry = flow_kind, flow_factor, flow_carry
        for solute in solutes:
            self.moving |= bool(np.asarray(solute.drained).any())
            self.reactive |= solute.reactive
            self.nonlinear |= solute.nonlinear

    cdef void* stress(self, Py_ssize_t period) noexcept nogil:
        return <void*>self.stresses[period]

    cdef bint opens(self, Py_ssize_t step) noexcept nogil:
        return not step or self.stretch[step] != self.stretch[step - 1]

    cdef void moving_head(self, const double* before, const double* after, double* out) noexcept nogil:
        """The heads that move the solutes are those that balance the water."""
        blend(self.pattern.size, self.flow_theta, after, 1 - self.flow_theta, before, out)

"""What a solute does within a node: sorption, exchange with immobile water, and decay into products.

Over its first capacity, a node holds r c + x: what linear sorption in one domain would, and an excess

    x = sorbent (s(c) - c) + n - (immobile water + immobile sorbent) c
    n = immobile water u + immobile sorbent s(u)

with u the concentration in the immobile water. So the plain transport equation only gains the term M w:

    w = dx/dt + decay x - what is made in both domains
    dn/dt + decay n = exchange (c - u) + what is made in the immobile one

The second is solved for u node by node. To first order x1 then follows c1 with some slope g, which the
matrices take in: A and B are those of a capacity k = r + g. What is left of M w is written as
-((1 - theta) A + theta B) y, for a `shift` y, so that M itself need not be kept:

    A (c1 - (1 - theta) y) = B (c0 + theta y) + load

That is exact for linear sorption. For any other, it gives the derivatives.
"""

cimport cython
from libc.string cimport memset

from remedcore._kernels.equations cimport Equations, exchange_weight
from remedcore._kernels.lanes cimport LANES, hot, splat, vec

import numpy as np

from remedcore._kernels.buffers import zeros


@cython.final
cdef class Scratch:
    """The room that the reactions of one thread take, for blocks of up to `width` columns."""

    def __init__(self, Equations equations, Py_ssize_t width):
        cdef Solute solute
        self.size = equations.pattern.size
        self.made = zeros(equations.plume_rows * width * equations.reactive + 1)
        shifted = equations.reactive or equations.hydraulics.elements.unconfined
        self.shift, self.spare = zeros(2, self.size * width * shifted + LANES)
        fed = [(solute.mobile, solute.immobile) for solute in equations.owned_solutes if solute.fed]
        self.fed = np.array([row for rows in fed for row in rows if row >= 0], np.intp)

    cdef Plumes between(self, const double* before, double* after, Py_ssize_t width) noexcept nogil:
        return Plumes(before, after, &self.made[0], &self.shift[0], &self.spare[0], width)

    cdef void clear(self, Py_ssize_t width) noexcept nogil:
        """Forget what was made."""
        cdef Py_ssize_t at
        for at in range(self.fed.shape[0]):
            memset(&self.made[self.fed[at] * width], 0, self.size * width * sizeof(double))


@cython.final
cdef class Reactions:
    """One thread's workspace, for a solute that is not plain. A `filling` is NULL where it does not move.

    Once linearised, `capacity` is k and `fading` is decay g. A step is `begin`, the solve, then `finish`.
    """

    def __init__(self, Solute solute):
        self.solute, self.nodes = solute, zeros(solute.size, sizeof(Node) // sizeof(double))
        self.capacity, self.fading = zeros(2, solute.size)

    cdef void linearize(
        self, double pace, double theta, const double* filling, const double* before, const double* after
    ) noexcept nogil:
        cdef Py_ssize_t node
        cdef const Shares* share
        cdef Node* own
        cdef Holding old, new
        cdef double r, on_new, on_old, weight, scale, slope, lost
        if not (filling or self.solute.nonlinear) and pace == self.pace and theta == self.theta:
            return
        self.pace, self.theta = 0 if filling else pace, theta
        for node in range(self.solute.size):
            share, own = <const Shares*>&self.solute.shares[node, 0], <Node*>&self.nodes[node, 0]
            old, new = holding(self.solute, node, before), holding(self.solute, node, after)
            r, lost = filling[node] if filling else 1, self.solute.decay[node]
            on_new, on_old = pace + theta * share.decay, pace - (1 - theta) * share.decay
            if self.solute.two_domains:
                weight = exchange_weight(share, pace, theta)
                scale = 1 / (on_new * new.by_immobile + share.exchange * weight)
                own.following = scale * share.exchange * weight
                own.immobile.mobile = scale * share.exchange * (1 - weight)
                own.immobile.immobile = scale * on_old * old.by_immobile - own.immobile.mobile
                own.immobile.made_immobile = scale * share.scarcity
            slope = new.by_mobile + new.by_immobile * own.following
            self.capacity[node], self.fading[node] = r + slope, share.decay * slope
            scale, weight = 1 / (pace * (r + slope)), on_new * new.by_immobile
            own.shift.mobile = scale * (on_old * (old.by_mobile - slope) - weight * own.immobile.mobile)
            own.shift.immobile = scale * (on_old * old.by_immobile - weight * own.immobile.immobile)
            own.shift.made = scale * share.scarcity
            own.shift.made_immobile = -scale * weight * own.immobile.made_immobile
            own.losses.mobile = lost * (1 - theta) * (r + old.by_mobile)
            own.losses.immobile = lost * (1 - theta) * old.by_immobile
            own.losses.new_mobile = lost * theta * (r + new.by_mobile)
            own.losses.new_immobile = lost * theta * new.by_immobile

    cdef void begin(self, const Plumes* plumes, bint add) noexcept nogil:
        """Write the shift, or `add` to it; c0 + theta y in `spare`; and the part of u1 that c1 leaves."""
        _begin(self.solute, <const Node*>&self.nodes[0, 0], self.theta, plumes, add)

    cdef void finish(self, const Plumes* plumes) noexcept nogil:
        """Turn the solve's result into c1, complete u1, and add what decays to what the products are made."""
        _finish(self.solute, <const Node*>&self.nodes[0, 0], self.theta, plumes)

    cdef void unfinish(self, const Plumes* adjoints) noexcept nogil:
        """The transpose of `finish`, in place in `after`. The solve's adjoint is copied to `spare`."""
        _unfinish(self.solute, <const Node*>&self.nodes[0, 0], adjoints)

    cdef void unbegin(self, const Plumes* adjoints) noexcept nogil:
        """The transpose of `begin`, given B' mu in `shift`, which becomes the shift's own adjoint."""
        _unbegin(self.solute, <const Node*>&self.nodes[0, 0], self.theta, adjoints)

    cdef void feed(self, Py_ssize_t node, const double* lost, const Plumes* plumes) noexcept nogil:
        """Add a row of mass that is lost in a node's mobile domain to what the products are made."""
        cdef Py_ssize_t at, j
        cdef double* row
        for at in range(self.solute.products.shape[0]):
            row = plumes.made + (self.solute.products[at] * self.solute.size + node) * plumes.width
            for j in range(plumes.width):
                row[j] += self.solute.yields[at] * lost[j]

    cdef double worth(self, Py_ssize_t node, Py_ssize_t column, const Plumes* adjoints) noexcept nogil:
        """The transpose of `feed`."""
        cdef Py_ssize_t at, row
        cdef double value = 0
        for at in range(self.solute.products.shape[0]):
            row = self.solute.products[at] * self.solute.size + node
            value += self.solute.yields[at] * adjoints.made[row * adjoints.width + column]
        return value

    cdef void balance(
        self, double pace, double theta, const double* filling, const double* before, const double* after,
        double* made, double* rate,
    ) noexcept nogil:
        """For a finished step, add w to `rate` unless that is NULL, and add to what the products are made."""
        cdef Py_ssize_t size = self.solute.size, node, at, product
        cdef Py_ssize_t mobile = self.solute.mobile, apart = self.solute.immobile - mobile
        cdef const Shares* share
        cdef Holding old, new
        cdef double excess, whole, immobile, lost
        for node in range(size if rate or self.solute.products.shape[0] else 0):
            share = <const Shares*>&self.solute.shares[node, 0]
            old, new = holding(self.solute, node, before), holding(self.solute, node, after)
            excess = theta * new.excess + (1 - theta) * old.excess
            if rate:
                rate[node] += pace * (new.excess - old.excess) + share.decay * excess
                rate[node] -= share.scarcity * made[mobile + node]
            whole = theta * after[mobile + node] + (1 - theta) * before[mobile + node]
            whole = whole * (filling[node] if filling else 1) + excess
            immobile = theta * new.immobile + (1 - theta) * old.immobile
            for at in range(self.solute.products.shape[0]):
                product = self.solute.products[at] * size + node
                lost = self.solute.yields[at] * self.solute.decay[node]
                made[product] += lost * whole
                if self.solute.two_domains:
                    made[product + apart] += lost * immobile


# These loops serve one column, as doubles, and a block, as vectors; `count` is so many for each node.

cdef extern from "lanes.h":
    ctypedef long double lanes "rc_vec"  # Cython would take `vec` for the double that it is declared as

ctypedef fused number:
    double
    lanes


cdef inline void _begin_rows(
    number* after, const Py_ssize_t count, Solute solute, const Node* nodes, double theta,
    const Plumes* plumes, bint add,
) noexcept nogil:
    cdef Py_ssize_t mobile = solute.mobile * count, immobile = solute.immobile * count, node, j
    cdef const number* before = <const number*>plumes.before
    cdef const number* made = <const number*>plumes.made
    cdef bint two = solute.two_domains, fed = solute.fed
    cdef Node own
    cdef number c, u, y
    for node in range(solute.size):
        own = nodes[node]
        for j in range(node * count, (node + 1) * count):
            c = before[mobile + j]
            y = own.shift.mobile * c
            if add:
                y += (<number*>plumes.shift)[j]
            if fed:
                y += own.shift.made * made[mobile + j]
            if two:
                y += own.shift.immobile * before[immobile + j]
                u = own.immobile.mobile * c + own.immobile.immobile * before[immobile + j]
                if fed:
                    y += own.shift.made_immobile * made[immobile + j]
                    u += own.immobile.made_immobile * made[immobile + j]
                after[immobile + j] = u
            (<number*>plumes.shift)[j], (<number*>plumes.spare)[j] = y, c + theta * y


cdef hot _begin(
    Solute solute, const Node* nodes, double theta, const Plumes* plumes, bint add
) noexcept nogil:
    if plumes.width == 1:
        _begin_rows[double](plumes.after, 1, solute, nodes, theta, plumes, add)
    else:
        _begin_rows[lanes](<lanes*>plumes.after, plumes.width // LANES, solute, nodes, theta, plumes, add)


cdef inline void _finish_rows(
    number* after, const Py_ssize_t count, Solute solute, const Node* nodes, double theta,
    const Plumes* plumes,
) noexcept nogil:
    cdef Py_ssize_t mobile = solute.mobile * count, immobile = solute.immobile * count, node, j, at, product
    cdef const number* before = <const number*>plumes.before
    cdef number* made = <number*>plumes.made
    cdef bint two = solute.two_domains
    cdef Node own
    cdef number c, lost, lost_apart
    for node in range(solute.size):
        own = nodes[node]
        for j in range(node * count, (node + 1) * count):
            c = after[mobile + j] + (1 - theta) * (<number*>plumes.shift)[j]
            after[mobile + j] = c
            if two:
                after[immobile + j] += own.following * c
            for at in range(solute.products.shape[0]):
                product = solute.products[at] * solute.size * count + j
                lost = own.losses.new_mobile * c + own.losses.mobile * before[mobile + j]
                if two:
                    lost_apart = own.losses.new_immobile * after[immobile + j]
                    lost_apart += own.losses.immobile * before[immobile + j]
                    made[product + immobile - mobile] += solute.yields[at] * lost_apart
                    lost += lost_apart
                made[product] += solute.yields[at] * lost


cdef hot _finish(Solute solute, const Node* nodes, double theta, const Plumes* plumes) noexcept nogil:
    if plumes.width == 1:
        _finish_rows[double](plumes.after, 1, solute, nodes, theta, plumes)
    else:
        _finish_rows[lanes](<lanes*>plumes.after, plumes.width // LANES, solute, nodes, theta, plumes)


cdef inline void _add_worth(Solute solute, const vec* made, Py_ssize_t count, vec* lost) noexcept nogil:
    """Add the adjoint of the mass that decays, from that of what is made in the same place."""
    cdef Py_ssize_t at
    for at in range(solute.products.shape[0]):
        lost[0] += solute.yields[at] * made[solute.products[at] * solute.size * count]


cdef hot _unfinish(Solute solute, const Node* nodes, const Plumes* adjoints) noexcept nogil:
    cdef Py_ssize_t count = adjoints.width // LANES, node, j
    cdef Py_ssize_t apart = (solute.immobile - solute.mobile) * count
    cdef vec* c = <vec*>adjoints.after + solute.mobile * count
    cdef const vec* made = <const vec*>adjoints.made
    cdef bint two = solute.two_domains, feeds = solute.products.shape[0] > 0
    cdef const Node* own
    cdef vec lost
    for node in range(solute.size):
        own = nodes + node
        for j in range(node * count, (node + 1) * count):
            if feeds:
                lost = splat(0.0)
                _add_worth(solute, made + j, count, &lost)
                c[j] += own.losses.new_mobile * lost
                if two:
                    _add_worth(solute, made + apart + j, count, &lost)
                    c[apart + j] += own.losses.new_immobile * lost
            if two:
                c[j] += own.following * c[apart + j]
            (<vec*>adjoints.spare)[j] = c[j]


cdef hot _unbegin(Solute solute, const Node* nodes, double theta, const Plumes* adjoints) noexcept nogil:
    cdef Py_ssize_t count = adjoints.width // LANES, node, j
    cdef Py_ssize_t apart = (solute.immobile - solute.mobile) * count
    cdef vec* c = <vec*>adjoints.after + solute.mobile * count
    cdef vec* shift = <vec*>adjoints.shift
    cdef const vec* made = <const vec*>adjoints.made
    cdef vec* own_made = <vec*>adjoints.made + solute.mobile * count
    cdef bint two = solute.two_domains, fed = solute.fed
    cdef Node own
    cdef vec y, u, lost, mobile
    for node in range(solute.size):
        own = nodes[node]
        for j in range(node * count, (node + 1) * count):
            y, lost = (1 - theta) * c[j] + theta * shift[j], splat(0.0)
            _add_worth(solute, made + j, count, &lost)
            mobile = shift[j] + own.shift.mobile * y + own.losses.mobile * lost
            if fed:
                own_made[j] = own.shift.made * y
            if two:
                u = c[apart + j]
                _add_worth(solute, made + apart + j, count, &lost)
                mobile += own.immobile.mobile * u
                c[apart + j] = own.shift.immobile * y + own.immobile.immobile * u + own.losses.immobile * lost
                if fed:
                    own_made[apart + j] = own.shift.made_immobile * y + own.immobile.made_immobile * u
            c[j], shift[j] = mobile, y

"""Newton's method for a step of a solute whose sorption is not linear.

    M (r (c1 - c0) / dt + w) + K c = load

w is that of `reactions.pyx`, found from the masses themselves, so a step that has settled conserves them.
Each change is made to a node's own term in that equation, the mass that it holds plus what it passes on in
the step, and its concentration follows. A change to the concentration would overshoot wherever the isotherm
is steep.

A step that does not settle is cut: a shorter one from the same start is solved first, and is the guess for a
longer one. The result is still the whole step's, which keeps its derivatives exact.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from remedcore._kernels.equations cimport Shares, exchange_weight
from remedcore._kernels.flow cimport Stress
from remedcore._kernels.isotherms cimport dissolved
from remedcore._kernels.pattern cimport blend
from remedcore._kernels.reactions cimport Holding, holding

from remedcore._kernels.buffers import zeros

cdef enum:
    MOST_ITERATIONS = 60
    MOST_CUTS = 40

# Shares of the size of the equation's terms: the residual aimed at, and the one that will do if it stalls.
cdef double SETTLED = 1e-12, STALLED = 1e-11
# A factor serves again while an iteration leaves less than this share of the residual.
cdef double CONTRACTION = 0.05


@cython.final
cdef class Sorption(Transport):
    """Every step is a turn of its own, whose exact factor is found when it is recalled.

    `worst` is -1, or the node with the largest residual if the latest step failed even when cut.
    """

    def __init__(self, *args):
        super().__init__(*args)
        size = self.pattern.size
        self.chord, self.fading, self.rate, self.mean, self.change = zeros(5, size)
        self.guesses, self.reached = zeros(size, sizeof(Guess) // sizeof(double)), zeros(2, size)
        self.most_iterations = MOST_ITERATIONS

    cdef void prepare(self, const Moment* now) noexcept nogil:
        self.fill(now)
        self.assemble(now)
        self.factored = False

    cdef int recall(self, const Moment* now) except -1 nogil:
        self.choose(now.step, now.step)
        return self.restore(now)

    cdef int advance(self, const Moment* now, const Plumes* plumes) except -1 nogil:
        cdef double pace = 1 / self.equations.duration[now.step], done = 0, stride = 1
        cdef Py_ssize_t node, _i
        cdef Holding old
        cdef Guess* guesses = <Guess*>&self.guesses[0, 0]
        self.factored &= not self.pivoted[self.turn]
        self.choose(now.step, self.equations.stretch[now.step])
        self.tenant[self.slot] = self.tenant[now.step % self.tenant.shape[0]] = self.worst = -1
        self.pivoted[self.turn] = False
        for node in range(self.pattern.size):
            old = holding(self.solute, node, plumes.before)
            guesses[node].excess, guesses[node].immobile = old.excess, old.immobile
        self.keep(plumes.before)
        for _i in range(MOST_CUTS):
            self.go_back(now, plumes.after)
            stride = min(stride, 1 - done)
            if not self.settle(now, plumes, pace / (done + stride)):
                stride /= 4
                self.cuts += 1
            elif done + stride == 1:
                self.reactions.balance(
                    pace, self.equations.theta[now.step], self.filling, plumes.before, plumes.after,
                    plumes.made, NULL,
                )
                return 0
            else:
                self.keep(plumes.after)
                done, stride = done + stride, 2 * stride
            self.factored = False
        self.worst = 0
        for node in range(self.pattern.size):
            if not fabs(self.right[node]) <= fabs(self.right[self.worst]):
                self.worst = node
        self.go_back(now, plumes.after)
        return 0

    cdef void keep(self, const double* plumes) noexcept nogil:
        memcpy(&self.reached[0, 0], plumes + self.solute.mobile, self.pattern.size * sizeof(double))
        if self.solute.two_domains:
            memcpy(&self.reached[1, 0], plumes + self.solute.immobile, self.pattern.size * sizeof(double))

    cdef void go_back(self, const Moment* now, double* plumes) noexcept nogil:
        memcpy(plumes + self.solute.mobile, &self.reached[0, 0], self.pattern.size * sizeof(double))
        if self.solute.two_domains:
            memcpy(plumes + self.solute.immobile, &self.reached[1, 0], self.pattern.size * sizeof(double))
        (<Stress>self.solute.stress(now.period)).concentrations.impose(plumes + self.solute.mobile)

    cdef int settle(self, const Moment* now, const Plumes* plumes, double pace) except -1 nogil:
        """Solve from the guess in the plumes after the step; return whether that succeeded."""
        cdef double miss = self.imbalance(now, plumes, pace), left
        cdef Py_ssize_t _i
        cdef bint fresh
        for _i in range(self.most_iterations):
            if miss <= SETTLED * self.scale or not miss < 1e200:
                break
            fresh = not self.factored
            if fresh:
                self.refactor(now, pace)
            self.solve_checked(&self.change[0], fresh)
            self.move(plumes.after + self.solute.mobile, self.equations.theta[now.step] / pace)
            self.iterations += 1
            left = self.imbalance(now, plumes, pace)
            if not left <= CONTRACTION * miss:
                if fresh and miss / 2 < left <= STALLED * self.scale:
                    return True
                self.factored = False
            miss = left
        return miss <= SETTLED * self.scale and miss < 1e200

    cdef double imbalance(self, const Moment* now, const Plumes* plumes, double pace) noexcept nogil:
        """Settle the immobile water, write the residual in `right`, and return the sum of its sizes."""
        cdef void* stress = self.solute.stress(now.period)
        cdef Py_ssize_t size = self.pattern.size, mobile = self.solute.mobile, apart = self.solute.immobile
        cdef Py_ssize_t node, at
        cdef double theta = self.equations.theta[now.step], miss = 0, scale = 0
        cdef double c0, c, r, on_new, pull = 0, following = 0
        cdef const Shares* share
        cdef Guess* own
        cdef Holding new
        for node in range(size):
            share, own = <const Shares*>&self.solute.shares[node, 0], <Guess*>&self.guesses[node, 0]
            c0, c = plumes.before[mobile + node], plumes.after[mobile + node]
            r, on_new = self.filling[node] if self.filling else 1, pace + theta * share.decay
            if self.solute.two_domains:
                pull = share.exchange * exchange_weight(share, pace, theta)
                plumes.after[apart + node] = dissolved(
                    &self.solute.isotherm, node, on_new * share.immobile_water + pull,
                    on_new * share.immobile_sorbent,
                    (on_new - share.decay) * own.immobile + share.scarcity * plumes.made[apart + node]
                    + pull * c + (share.exchange - pull) * (c0 - plumes.before[apart + node]),
                    plumes.after[apart + node],
                )
            new = holding(self.solute, node, plumes.after)
            own.sorbed, own.slope, own.sorbent = new.sorbed, new.slope, share.sorbent
            if self.solute.two_domains:
                following = pull / (on_new * new.by_immobile + pull)
                own.sorbent += min(
                    share.immobile_sorbent, (new.by_immobile - share.immobile_water) * following / new.slope
                )
            own.capacity = r + new.by_mobile + new.by_immobile * following
            self.mean[node] = theta * c + (1 - theta) * c0
            self.rate[node] = (
                pace * r * (c - c0) + on_new * new.excess - (on_new - share.decay) * own.excess
                - share.scarcity * plumes.made[mobile + node]
            )
            scale += pace * (r * fabs(c) + fabs(new.excess)) / share.scarcity + fabs(self.load[node])
            scale += fabs(self.movement[self.pattern.diagonal[node]] * self.mean[node])
        self.pattern.multiply(self.mass, &self.rate[0], &self.right[0])
        self.pattern.multiply(&self.movement[0], &self.mean[0], &self.product[0])
        blend(size, 1, &self.right[0], 1, &self.product[0], &self.right[0])
        blend(size, 1, &self.right[0], -1, &self.load[0], &self.right[0])
        for at in range((<Stress>stress).concentrations.count):
            self.held_flux[at] = self.right[(<Stress>stress).concentrations.nodes[at]]
        (<Stress>stress).concentrations.release(&self.right[0], 1)
        for node in range(size):
            miss += fabs(self.right[node])
        self.scale = scale
        return miss

    cdef int refactor(self, const Moment* now, double pace) except -1 nogil:
        cdef Py_ssize_t node
        for node in range(self.pattern.size):
            self.chord[node] = (<Guess*>&self.guesses[node, 0]).capacity
            self.fading[node] = (<const Shares*>&self.solute.shares[node, 0]).decay * (
                self.chord[node] - (self.filling[node] if self.filling else 1)
            )
        self.weigh(now, pace, &self.chord[0], &self.fading[0])
        self.decompose()
        self.factored = True
        return self.pivot() if self.pivoted[self.turn] else 0

    cdef void move(self, double* c, double time) noexcept nogil:
        """Take from each node's own term what the factor makes of its `change`. K acts for so much `time`."""
        cdef Py_ssize_t node
        cdef const Guess* own
        cdef double passed, lost, fall, water
        for node in range(self.pattern.size):
            passed = time * fabs(self.movement[self.pattern.diagonal[node]])
            passed *= (<const Shares*>&self.solute.shares[node, 0]).scarcity
            own, lost = <const Guess*>&self.guesses[node, 0], (self.chord[node] + passed) * self.change[node]
            fall = lost / (own.capacity + passed)
            if fabs(fall) <= 1e-3 * fabs(c[node]):
                c[node] -= fall
                continue
            water = max(own.capacity - own.sorbent * own.slope, 0) + passed
            c[node] = dissolved(
                &self.solute.isotherm, node, water, own.sorbent,
                water * c[node] + own.sorbent * own.sorbed - lost, c[node] - fall,
            )

"""The small dense work of CDDP: the stage recursion and the feedback.

About a nominal run, with d_t the change in stage t's controls and z_t the change that the stages before
t make in the p carried limits, a sweep solves

    minimise  sum of g_t . d_t + d_t' H_t d_t / 2  +  V(z_N),      z_t+1 = z_t + B_t d_t
    V(z) = max over low <= y <= high of  y . (offset + z) - sum of give (y - anchor)^2 / 2

within each stage's bounds and rows. Given the multipliers y the stages fall apart into small quadratic
programs. The value function's curvature in z is the inverse of S_t = S_t+1 + B_t Z_t B_t', where Z_t is
H_t's inverse on the controls that are free: the Riccati recursion in its information form. S_0 gives
Newton's step for y, and the sweep is repeated until the multipliers and the bounds settle.
"""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport asinh, sqrt
from libc.string cimport memcpy, memset

from remedcore._kernels.programs cimport Program, hold_at_bounds, invert, make_positive, minimise, spare_size

import numpy as np

# What `describe` says of a limit. SLOPE is the excess's derivative by the value, WEIGHT the Lagrangian's,
# and BEND the Lagrangian's second derivative by the value over SLOPE squared.
cpdef enum:
    VALUE, SCALE, CURVED, SLOPE, MULTIPLIER, WEIGHT, BEND


cdef class _Arrays:
    """It keeps alive the arrays that it hands out addresses in."""

    cdef list _held

    def __cinit__(self):
        self._held = []

    cdef double* filled(self, array) except? NULL:
        cdef Py_buffer view
        PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
        cdef double* start = <double*>view.buf
        PyBuffer_Release(&view)
        self._held.append(array)
        return start

    cdef const double* read(self, array) except? NULL:
        return self.filled(np.ascontiguousarray(array, float))

    cdef double* room(self, Py_ssize_t size) except? NULL:
        return self.filled(np.empty(size))


cdef class _Stages(_Arrays):
    """So many `stages` of `size` controls, with so many limits `carried`. `first` is the first's program."""

    cdef Py_ssize_t stages, size, carried
    cdef const double* controls
    cdef const double* gradient
    cdef const double* slopes
    cdef Program first

    cdef int take(self, stages) except -1:
        self.stages, self.size, self.carried = stages.slopes.shape
        self.controls, self.gradient = self.read(stages.controls), self.read(stages.gradient)
        self.slopes, self.first.rows = self.read(stages.slopes), self.read(stages.rows)
        self.first.size, self.first.count = self.size, len(stages.rows)
        self.first.hessian = self.read(stages.hessian)
        self.first.lower, self.first.upper = self.read(stages.lower), self.read(stages.upper)
        self.first.spare = self.room(spare_size(max(self.size, self.carried), self.first.count))
        return 0

    cdef inline Program program(self, Py_ssize_t t) noexcept nogil:
        cdef Program found = self.first
        found.hessian += t * self.size * self.size
        found.lower += t * self.size
        found.upper += t * self.size
        return found


def convexify(curvature, stages, described, double damping):
    """Write each stage's Hessian: its curvature and the limits' own bends, made positive definite.

    A control that the Lagrangian presses against its bound is uncoupled first, so that it does not
    distort the curvature of the free ones.
    """
    cdef _Stages given = _Stages()
    given.take(stages)
    cdef Py_ssize_t size = given.size, carried = given.carried, t, i, j, k, at
    cdef const double* own = given.read(curvature)
    cdef const double* multipliers = given.read(described) + MULTIPLIER * carried
    cdef const double* bends = multipliers + (BEND - MULTIPLIER) * carried
    cdef const double* slopes
    cdef double* hessian = given.filled(stages.hessian)
    cdef double* vectors = given.room(size * size)
    cdef double* pressed = given.first.spare
    cdef double value
    with nogil:
        for t in range(given.stages):
            slopes = given.slopes + t * size * carried
            for i in range(size):
                at = t * size + i
                value = given.gradient[at]
                for k in range(carried):
                    value += slopes[i * carried + k] * multipliers[k]
                value = given.first.lower[at] if value > 0 else given.first.upper[at]
                pressed[i] = given.controls[at] == value
            for i in range(size):
                for j in range(size):
                    at, value = (t * size + i) * size + j, 0.0
                    if i == j or not (pressed[i] or pressed[j]):
                        value = own[at]
                        for k in range(carried):
                            value += bends[k] * slopes[i * carried + k] * slopes[j * carried + k]
                    hessian[at] = value
            make_positive(size, hessian + t * size * size, damping, vectors)


@cython.final
cdef class _Sweep(_Stages):
    """The `dual` program is Newton's step for the multipliers y. Its Hessian is `reach`, which is S."""

    cdef const double* offset
    cdef const double* anchor
    cdef const double* give
    cdef double* solution
    cdef double* pressure
    cdef double* expected
    cdef double* pull
    cdef double* y
    cdef double* reach
    cdef double* miss
    cdef double* change
    cdef double* origin
    cdef double* target
    cdef Program dual

    def __init__(self, stages, terminal, policy):
        self.take(stages)
        cdef Py_ssize_t carried = self.carried
        self.offset, self.anchor = self.read(terminal.offset), self.read(terminal.anchor)
        self.give, self.y = self.read(terminal.give), self.filled(policy.multipliers)
        self.solution, self.pressure = self.filled(policy.controls), self.filled(policy.pressure)
        self.expected, self.pull = self.filled(policy.expected), self.filled(policy.pull)
        self.first.working, self.first.inverse = self.filled(policy.working), self.filled(policy.inverse)
        self.reach = self.room(carried * (2 * carried + 5))
        self.miss = self.reach + 2 * carried * carried
        self.change, self.origin = self.miss + carried, self.miss + 2 * carried
        self.target = self.miss + 3 * carried
        self.dual = Program(
            size=carried, count=0, hessian=self.reach, lower=self.read(terminal.low),
            upper=self.read(terminal.high), rows=NULL, working=self.miss + 4 * carried,
            inverse=self.reach + carried * carried, spare=self.first.spare,
        )

    cdef Program stage(self, Py_ssize_t t) noexcept nogil:
        cdef Program found = self.program(t)
        found.working += t * (self.size + found.count)
        found.inverse += t * self.size * self.size
        return found

    cdef void start(self) noexcept nogil:
        cdef Py_ssize_t t
        cdef Program program
        memset(self.expected, 0, self.carried * sizeof(double))
        memcpy(self.solution, self.controls, self.stages * self.size * sizeof(double))
        memcpy(self.pressure, self.gradient, self.stages * self.size * sizeof(double))
        for t in range(self.stages):
            program = self.stage(t)
            hold_at_bounds(&program, self.solution + t * self.size)
            invert(&program)
        self.respond(self.y)

    cdef void respond(self, const double* change) noexcept nogil:
        """Solve every stage after a change in the multipliers, and write the dual function's gradient."""
        cdef Py_ssize_t size = self.size, carried = self.carried, t, at, k
        cdef Program program
        cdef double value
        for t in range(self.stages):
            for at in range(t * size, (t + 1) * size):
                for k in range(carried):
                    self.pressure[at] += self.slopes[at * carried + k] * change[k]
            program = self.stage(t)
            minimise(&program, self.solution + t * size, self.pressure + t * size)
            for k in range(carried):
                value = self.expected[t * carried + k]
                for at in range(t * size, (t + 1) * size):
                    value += self.slopes[at * carried + k] * (self.solution[at] - self.controls[at])
                self.expected[(t + 1) * carried + k] = value
        for k in range(carried):
            value = self.give[k] * (self.y[k] - self.anchor[k])
            self.miss[k] = self.offset[k] + self.expected[self.stages * carried + k] - value

    cdef void recurse(self, Py_ssize_t t) noexcept nogil:
        """S_t = S_t+1 + B Z B'"""
        cdef Py_ssize_t size = self.size, carried = self.carried, i, j, k
        cdef const double* slopes = self.slopes + t * size * carried
        cdef const double* inverse = self.first.inverse + t * size * size
        cdef double* spare = self.first.spare
        cdef double* reach = self.reach
        for i in range(size):
            if inverse[i * size + i] == 0:
                continue
            memset(spare, 0, carried * sizeof(double))
            for j in range(size):
                for k in range(carried):
                    spare[k] += inverse[i * size + j] * slopes[j * carried + k]
            for k in range(carried):
                for j in range(carried):
                    reach[k * carried + j] += slopes[i * carried + k] * spare[j]

    cdef double slope(self) noexcept nogil:
        """Return the dual function's, along the whole step."""
        cdef Py_ssize_t k
        cdef double found = 0
        for k in range(self.carried):
            found += self.miss[k] * (self.target[k] - self.origin[k])
        return found

    cdef double aim(self) noexcept nogil:
        """Find Newton's step for the multipliers, and return the slope at its start."""
        cdef Py_ssize_t carried = self.carried, k
        memset(self.reach, 0, carried * carried * sizeof(double))
        for k in range(self.stages):
            self.recurse(k)
        for k in range(carried):
            self.reach[k * carried + k] += self.give[k] + 1e-10 * self.reach[k * carried + k]
            self.origin[k], self.target[k], self.change[k] = self.y[k], self.y[k], -self.miss[k]
        hold_at_bounds(&self.dual, self.target)
        invert(&self.dual)
        minimise(&self.dual, self.target, self.change)
        return self.slope()

    cdef void advance(self, double first) noexcept nogil:
        """The dual function is concave along the step: go to where its slope has about vanished."""
        cdef double length = 1, least = 0, most = 1, rising = first, falling = 0, moved, slope
        cdef Py_ssize_t k, _
        for _ in range(60):
            for k in range(self.carried):
                moved = self.origin[k] + length * (self.target[k] - self.origin[k])
                moved = self.target[k] if length == 1 else moved
                self.change[k], self.y[k] = moved - self.y[k], moved
            self.respond(self.change)
            slope = self.slope()
            if slope > -0.05 * first and (length == 1 or slope < 0.5 * first):
                break
            if slope > 0:
                least, rising, falling = length, slope, falling / 2
            else:
                most, falling, rising = length, slope, rising / 2
            length = least + (most - least) * rising / (rising - falling)

    cdef void feed_back(self, double caution) noexcept nogil:
        cdef Py_ssize_t size = self.size, carried = self.carried, t, at, k, n
        cdef double value
        hold_at_bounds(&self.dual, self.y)
        for k in range(carried):
            value = self.give[k] + caution * self.reach[k * carried + k]
            for n in range(carried):
                self.reach[k * carried + n] = value if k == n else 0.0
        for t in range(self.stages - 1, -1, -1):
            self.recurse(t)
            invert(&self.dual)
            for at in range(t * size, (t + 1) * size):
                for k in range(carried):
                    value = 0.0
                    for n in range(carried):
                        value += self.slopes[at * carried + n] * self.dual.inverse[n * carried + k]
                    self.pull[at * carried + k] = value

    cdef double rise(self) noexcept nogil:
        cdef Py_ssize_t size = self.size, at, j, other
        cdef double found = 0, slope
        for at in range(self.stages * size):
            slope = self.gradient[at]
            for j in range(size):
                other = at - at % size + j
                slope += (
                    0.5 * self.first.hessian[at * size + j] * (self.solution[other] - self.controls[other])
                )
            found += slope * (self.solution[at] - self.controls[at])
        return found


def backward_sweep(stages, terminal, policy, double precision, double caution):
    """Fill the policy, starting from its multipliers, and return the rise in cost that its step should bring.

    It stops when Newton's step would gain less than `precision`. The feedback treats each limit as softer
    by `caution` times its whole reach, or the last stages would fight surprises that they cannot undo.
    """
    cdef _Sweep sweep = _Sweep(stages, terminal, policy)
    cdef double first
    cdef int _
    with nogil:
        sweep.start()
        for _ in range(100):
            first = sweep.aim()
            if not first > precision:
                break
            sweep.advance(first)
        sweep.feed_back(caution)
    return sweep.rise()


cdef inline double _measure(double value, double scale, double curved) noexcept nogil:
    return asinh(value / scale) if curved else value / scale


def excess(values, const double[:, ::1] limits):
    """Return by how much each value passes its limit, on the scale in which it is nearly linear.

    The rows of `limits` are the bound, the scale (negative for a lower bound) and whether it is curved.
    """
    found = np.array(values, float)
    cdef double[::1] out = found
    cdef double scale, curved
    cdef Py_ssize_t k
    with nogil:
        for k in range(out.shape[0]):
            scale, curved = limits[1, k], limits[2, k]
            out[k] = _measure(out[k], scale, curved) - _measure(limits[0, k], scale, curved)
    return found


def describe(
    const Py_ssize_t[:] carried, const double[:] values, const double[:, ::1] limits,
    const double[:] multipliers,
):
    """Return the rows VALUE to BEND for the carried limits."""
    found = np.empty((BEND + 1, carried.shape[0]))
    cdef double[:, ::1] out = found
    cdef double scaled, stretch
    cdef Py_ssize_t k, at
    for k in range(carried.shape[0]):
        at = carried[k]
        scaled = limits[2, at] * values[at] / limits[1, at]
        stretch = sqrt(1 + scaled * scaled)
        out[<int>VALUE, k], out[<int>SCALE, k], out[<int>CURVED, k] = values[at], limits[1, at], limits[2, at]
        out[<int>SLOPE, k], out[<int>MULTIPLIER, k] = 1 / (limits[1, at] * stretch), multipliers[at]
        out[<int>WEIGHT, k] = multipliers[at] * out[<int>SLOPE, k]
        out[<int>BEND, k] = -multipliers[at] * scaled / stretch
    return found


def augmented(
    const double[:] excesses, const double[:] multipliers, double stiffness, const double[:] ceilings
):
    """Return the limits' part of an augmented Lagrangian whose multipliers cannot pass their ceilings."""
    cdef double total = 0, shifted, moved
    cdef Py_ssize_t k
    for k in range(excesses.shape[0]):
        shifted = min(max(multipliers[k] + stiffness * excesses[k], 0.0), ceilings[k])
        moved = shifted - multipliers[k]
        total += shifted * excesses[k] - moved * moved / (2 * stiffness)
    return total


@cython.final
cdef class Steering(_Stages):
    """It corrects the controls of `length` of a policy's step, in place, for where the state really is.

    `adjoints` and `states` are those of the nominal run.
    """

    cdef double length
    cdef Py_ssize_t width, columns
    cdef double* course
    cdef double* push
    cdef const double* pull
    cdef const double* pressure
    cdef const double* expected
    cdef const double* adjoints
    cdef const double* states
    cdef const double* described

    def __init__(self, course, double length, stages, policy, described, adjoints, states):
        self.take(stages)
        self.course, self.length, self.described = self.filled(course), length, self.read(described)
        self.pull, self.pressure = self.read(policy.pull), self.read(policy.pressure)
        self.expected, self.states = self.read(policy.expected), self.read(states)
        self.adjoints, self.width, self.columns = self.read(adjoints), states.shape[1], adjoints.shape[2]
        self.push = self.room(self.size * (self.size + 2) + self.first.count)
        self.first.inverse = self.push + self.size
        self.first.working = self.first.inverse + self.size * self.size

    def correct(self, Py_ssize_t t, const double[:] state):
        """Correct the controls of stage t, which starts from this state."""
        cdef Py_ssize_t size = self.size, carried = self.carried, i, k
        cdef const double* pull = self.pull + t * size * carried
        cdef Program program = self.program(t)
        cdef double surprise
        cdef bint felt
        with nogil:
            memset(self.push, 0, size * sizeof(double))
            for k in range(carried if t else 0):
                felt = False
                for i in range(size):
                    felt |= pull[i * carried + k] != 0
                if felt:
                    surprise = self._moved(t, k, state) - self.length * self.expected[t * carried + k]
                    for i in range(size):
                        self.push[i] += pull[i * carried + k] * surprise
            for i in range(size):
                self.push[i] += self.length * self.pressure[t * size + i]
            hold_at_bounds(&program, self.course + t * size)
            invert(&program)
            minimise(&program, self.course + t * size, self.push)

    cdef double _moved(self, Py_ssize_t t, Py_ssize_t k, const double[:] state) noexcept nogil:
        """Return the change in a limit's excess that this state foretells."""
        cdef Py_ssize_t half = self.width // 2, columns = self.columns, n
        cdef const double* adjoint = self.adjoints + (t - 1) * self.width * columns + k
        cdef const double* nominal = self.states + t * self.width
        cdef const double* own = self.described + k
        cdef double first = 0, second = 0, value = own[VALUE * self.carried]
        cdef double scale = own[SCALE * self.carried], curved = own[CURVED * self.carried]
        for n in range(half):
            first += adjoint[n * columns] * (state[n] - nominal[n])
            second += adjoint[(half + n) * columns] * (state[half + n] - nominal[half + n])
        for n in range(2 * half, self.width):
            second += adjoint[n * columns] * (state[n] - nominal[n])
        return _measure(value + (first + second), scale, curved) - _measure(value, scale, curved)

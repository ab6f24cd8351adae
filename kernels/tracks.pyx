"""Follow particles through a velocity that is linear on triangles, and through each sheet."""

cimport cython
from libc.math cimport INFINITY, fabs, hypot

import numpy as np

# Why a particle has stopped, unless it is in the sink of this number or more.
cpdef enum Fate:
    MOVING = -1
    LEFT = -2

cdef enum:
    MOST_STEPS = 20000

# A step crosses at most this share of a triangle's width, or of a sheet.
cdef double STRIDE = 0.3


cdef struct Place:
    double x, y, level
    int triangle
    double share[3]


@cython.final
cdef class Tracker:
    """`neighbours` holds the triangle across from each corner, or -1. `width` is each one's least height."""

    cdef const double[:, ::1] points, radii, sinks
    cdef const int[:, ::1] triangles, neighbours
    cdef const double[::1] width
    cdef const double[:, :, ::1] velocity

    def __init__(self, points, triangles, neighbours, width):
        self.points, self.triangles, self.neighbours, self.width = points, triangles, neighbours, width

    def advance(
        self, const double[:, :, ::1] velocity, const double[:, ::1] radii, const double[:, ::1] sinks,
        double duration, double[:, ::1] places, int[::1] triangles, int[::1] fates, bint record,
    ):
        """Move the `places` (x, y, level) that are MOVING, and their `triangles`, for a time.

        `velocity` is (2 sheets, nodes, 3): at each sheet's top, then its bottom. Water leaves within `radii`
        (levels, nodes) of each node, and across any outer edge with a radius at both ends. A sink is x, y,
        its radius, and its first and last level. To `record` is to return each particle's times and places.
        """
        cdef Py_ssize_t particle, count
        cdef double[:, ::1] trail = np.empty((MOST_STEPS if record else 1, 4))
        cdef Place place
        self.velocity, self.radii, self.sinks, trails = velocity, radii, sinks, []
        for particle in range(places.shape[0]):
            count = 0
            if fates[particle] == MOVING:
                with nogil:
                    place.x, place.y = places[particle, 0], places[particle, 1]
                    place.level, place.triangle = places[particle, 2], triangles[particle]
                    count = self.follow(&place, duration, &fates[particle], trail)
                    places[particle, 0], places[particle, 1] = place.x, place.y
                    places[particle, 2], triangles[particle] = place.level, place.triangle
            if record:
                trails.append(np.array(trail[:count]))
        return trails

    cdef Py_ssize_t follow(
        self, Place* place, double duration, int* fate, double[:, ::1] trail
    ) noexcept nogil:
        """Take midpoint steps, and return how many."""
        cdef double v[3]
        cdef double time = 0, step
        cdef Py_ssize_t count = 0, row
        cdef Place middle, before
        self.walk(place)
        while time < duration and fate[0] == MOVING and count < MOST_STEPS:
            step = min(self.interpolate(place, v), duration - time)
            before = middle = place[0]
            self.move(&middle, v, step / 2)
            self.interpolate(&middle, v)
            if self.move(place, v, step):
                fate[0] = LEFT
            self.catch(&before, place, fate)
            time = time + step if step < duration - time else duration
            row = count % trail.shape[0]
            trail[row, 0], trail[row, 1], trail[row, 2], trail[row, 3] = time, place.x, place.y, place.level
            count += 1
        return count

    cdef double interpolate(self, const Place* place, double* v) noexcept nogil:
        """Write the velocity, and return the longest step that the corners' own allow."""
        cdef Py_ssize_t sheet = min(<Py_ssize_t>place.level, self.velocity.shape[0] // 2 - 1), corner, face, d
        cdef double pace = 0, weight
        cdef const double* nodal
        v[0] = v[1] = v[2] = 0
        for face in range(2):
            weight = 1 - fabs(place.level - sheet - face)
            for corner in range(3):
                nodal = &self.velocity[2 * sheet + face, self.triangles[place.triangle, corner], 0]
                pace = max(pace, (fabs(nodal[0]) + fabs(nodal[1])) / self.width[place.triangle])
                pace = max(pace, fabs(nodal[2]))
                for d in range(3):
                    v[d] += weight * place.share[corner] * nodal[d]
        return STRIDE / pace if pace else INFINITY

    cdef bint move(self, Place* place, const double* v, double step) noexcept nogil:
        # The midpoint may lie in a far thinner sheet than the one that set the step.
        cdef double rise = min(max(step * v[2], -2 * STRIDE), 2 * STRIDE)
        place.x += step * v[0]
        place.y += step * v[1]
        place.level = min(max(place.level + rise, 0), self.velocity.shape[0] // 2)
        return self.walk(place)

    cdef bint walk(self, Place* place) noexcept nogil:
        """Find the triangle. Beyond the outline, slide back to it, and return whether water leaves there."""
        cdef const int* nodes
        cdef int corner, beyond, outer, _
        cdef double whole = 0
        for _ in range(64):
            self.share(place)
            beyond = outer = -1
            for corner in range(3):
                if place.share[corner] < -1e-12:
                    if self.neighbours[place.triangle, corner] < 0:
                        outer = corner
                    elif beyond < 0 or place.share[corner] < place.share[beyond]:
                        beyond = corner
            if beyond < 0:
                break
            place.triangle = self.neighbours[place.triangle, beyond]
        if beyond < 0 and outer < 0:
            return False
        self.share(place)
        nodes = &self.triangles[place.triangle, 0]
        for corner in range(3):
            place.share[corner] = max(place.share[corner], 0)
            whole += place.share[corner]
        place.x = place.y = 0
        for corner in range(3):
            place.share[corner] /= whole
            place.x += place.share[corner] * self.points[nodes[corner], 0]
            place.y += place.share[corner] * self.points[nodes[corner], 1]
        corner = <int>(place.level + 0.5)
        return (
            outer >= 0 and self.radii[corner, nodes[(outer + 1) % 3]] > 0
            and self.radii[corner, nodes[(outer + 2) % 3]] > 0
        )

    cdef void share(self, Place* place) noexcept nogil:
        cdef const double* a
        cdef const double* b
        cdef double whole = 0
        cdef int corner
        for corner in range(3):
            a = &self.points[self.triangles[place.triangle, (corner + 1) % 3], 0]
            b = &self.points[self.triangles[place.triangle, (corner + 2) % 3], 0]
            place.share[corner] = (a[0] - place.x) * (b[1] - place.y) - (a[1] - place.y) * (b[0] - place.x)
            whole += place.share[corner]
        for corner in range(3):
            place.share[corner] /= whole

    cdef void catch(self, const Place* before, Place* place, int* fate) noexcept nogil:
        """See whether the last step passed through a sink, or near a node where water leaves."""
        cdef Py_ssize_t at, node, level = <Py_ssize_t>(place.level + 0.5)
        cdef const double* sink
        for at in range(self.sinks.shape[0]):
            sink = &self.sinks[at, 0]
            if sink[3] <= place.level <= sink[4] and _passes(before, place, sink, sink[2]):
                fate[0], place.x, place.y = at, sink[0], sink[1]
                return
        for at in range(3):
            node = self.triangles[place.triangle, at]
            if _passes(before, place, &self.points[node, 0], self.radii[level, node]):
                fate[0] = LEFT


cdef inline bint _passes(
    const Place* start, const Place* end, const double* at, double radius
) noexcept nogil:
    cdef double x = end.x - start.x, y = end.y - start.y, along
    if not fabs(at[0] - end.x) < radius + fabs(x) or not radius:
        return False
    along = min(max(((at[0] - start.x) * x + (at[1] - start.y) * y) / (x * x + y * y + 1e-300), 0), 1)
    return hypot(start.x + along * x - at[0], start.y + along * y - at[1]) < radius

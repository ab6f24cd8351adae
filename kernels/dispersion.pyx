"""Dispersion between the cells of a finite-difference model.

A face lets main (c0 - c1) - cross0 . g0 - cross1 . g1 pass, where g is a cell's gradient of concentration.
Its row of the `table` has its normal; the way between the two centres, scaled to advance one along that;
their distances from it; its width, or its area if it is vertical; how much of each cell lies under it; its
height; and the first cell's share in its wet height, which is negative if the upstream cell has all.

A cell's `properties` are its five dispersivities (longitudinal for level and for vertical flow, the two
transverse ones for level flow, and that for vertical flow), and its porosity times its diffusion.
"""

from libc.math cimport sqrt


cpdef enum Form:
    TWO_POINT  # each cell has its tensor, and only the normal part counts
    TENSOR     # each cell has its tensor
    AT_FACES   # the face has one, from the means of its cells


cdef enum:
    NORMAL = 0
    WAY = 3
    LENGTH = 6
    WIDTH = 8
    UNDER = 9
    HEIGHT = 11
    SHARE = 12


cdef inline double _dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double _height(const double* row, int side, double wet, double* rises) noexcept nogil:
    wet -= row[UNDER + side]
    rises[0] = 0 < wet < row[HEIGHT]
    return min(max(wet, 0), row[HEIGHT])


def speeds(
    const Py_ssize_t[:, ::1] ends, const double[:, ::1] table, const double[::1] across,
    const double[::1] wet, double[::1] speed, double[:, ::1] slopes,
):
    """Fill in the flux through each face and, unless None, its slopes by the flow and by both thicknesses."""
    cdef Py_ssize_t f
    cdef bint wanted = slopes is not None
    cdef const double* row
    cdef double share, height, rise0, rise1, inverse
    with nogil:
        for f in range(across.shape[0]):
            row = &table[f, 0]
            share, height, rise0, rise1 = row[SHARE], 1, 0, 0
            if row[NORMAL + 2] == 0 and share < 0:
                share, height, rise0, rise1 = across[f] > 0, wet[ends[across[f] <= 0, f]], 1, 1
            elif row[NORMAL + 2] == 0:
                height = share * _height(row, 0, wet[ends[0, f]], &rise0)
                height += (1 - share) * _height(row, 1, wet[ends[1, f]], &rise1)
            inverse = 1 / (height * row[WIDTH]) if height * row[WIDTH] > 0 else 0
            speed[f] = across[f] * inverse
            if wanted:
                height = -speed[f] * inverse * row[WIDTH]
                slopes[0, f], slopes[1, f] = inverse, height * share * rise0
                slopes[2, f] = height * (1 - share) * rise1


cdef inline void _along(
    const double* p, const double* v, double speed, const double* n, double* out
) noexcept nogil:
    """The tensor times a vector."""
    cdef double inverse = 1 / speed, steep = (v[2] * inverse) ** 2
    cdef double transverse = p[3] + (p[4] - p[3]) * steep, even = transverse * speed + p[5]
    cdef double forward = (p[0] + (p[1] - p[0]) * steep - transverse) * _dot(v, n) * inverse
    cdef double sideways = (p[2] - p[3]) * (n[1] * v[0] - n[0] * v[1]) * inverse
    out[0] = even * n[0] + forward * v[0] - sideways * v[1]
    out[1] = even * n[1] + forward * v[1] + sideways * v[0]
    out[2] = even * n[2] + forward * v[2]


cdef inline void _by_velocity(
    const double* p, const double* v, double speed, const double* y, const double* n, double* out
) noexcept nogil:
    """The gradient of y . tensor . n."""
    cdef double inverse = 1 / speed, steep = (v[2] * inverse) ** 2, transverse = p[3] + (p[4] - p[3]) * steep
    cdef double forward = (p[0] + (p[1] - p[0]) * steep - transverse) * inverse
    cdef double sideways = (p[2] - p[3]) * inverse, yn = _dot(y, n), yv = _dot(y, v), nv = _dot(n, v)
    cdef double yw = y[1] * v[0] - y[0] * v[1], nw = n[1] * v[0] - n[0] * v[1]
    cdef double by_steep = (p[4] - p[3]) * speed * yn + (p[1] - p[0] - p[4] + p[3]) * yv * nv * inverse
    cdef double radial = transverse * yn - (forward * yv * nv + sideways * yw * nw) * inverse
    cdef int k
    radial = (radial - 2 * by_steep * steep * inverse) * inverse
    for k in range(3):
        out[k] = radial * v[k] + forward * (nv * y[k] + yv * n[k])
    out[0] += sideways * (nw * y[1] + yw * n[1])
    out[1] -= sideways * (nw * y[0] + yw * n[0])
    out[2] += 2 * by_steep * v[2] * inverse * inverse


# A face's two cells, and what is asked of it. With a `fall` in concentration, `slopes` gets the derivatives
# of its flux by the two thicknesses, its own speed, and the two velocities.
cdef struct Pair:
    const double* row
    const double* p[2]
    const double* v[2]
    const double* g[2]
    double wet[2]
    double size[2]
    double fall
    double* cross
    double* slopes


cdef inline double _between_cells(Pair* at, bint two_point) noexcept nogil:
    cdef const double* n = at.row + NORMAL
    cdef double e[2][3]
    cdef double y[3]
    cdef double area[2]
    cdef double length[2]
    cdef double rises[2]
    cdef double a[2]
    cdef double b[2]
    cdef double normal, flux, by_a, by_b, inverse
    cdef int s, k
    if n[2] and two_point and at.wet[1] < at.row[HEIGHT]:
        return 0
    for s in range(2):
        area[s], length[s], rises[s] = at.row[WIDTH], at.row[LENGTH + s], 0
        if not n[2]:
            area[s] *= _height(at.row, s, at.wet[s], &rises[s])
        elif two_point:
            length[s] = at.wet[s] / 2
        _along(at.p[s], at.v[s], at.size[s], n, e[s])
        normal = _dot(e[s], n)
        a[s] = area[s] * normal / length[s]
        for k in range(0 if two_point else 3):
            e[s][k] = area[s] * (e[s][k] - normal * at.row[WAY + k])
    if a[0] <= 0 or a[1] <= 0:
        return 0
    inverse = 1 / (a[0] + a[1])
    for k in range(0 if two_point else 3):
        at.cross[k], at.cross[3 + k] = a[1] * inverse * e[0][k], a[0] * inverse * e[1][k]
    if at.slopes:
        for s in range(2):
            b[s] = 0 if two_point else _dot(e[s], at.g[s])
        flux = (a[0] * a[1] * at.fall - a[1] * b[0] - a[0] * b[1]) * inverse
        for s in range(2):
            by_a, by_b = (a[1 - s] * at.fall - b[1 - s] - flux) * inverse, -a[1 - s] * inverse
            normal = by_a / length[s] - (0 if two_point else by_b * _dot(at.row + WAY, at.g[s]))
            for k in range(3):
                y[k] = area[s] * (normal * n[k] + (0 if two_point else by_b * at.g[s][k]))
            _by_velocity(at.p[s], at.v[s], at.size[s], y, n, at.slopes + 3 + 3 * s)
            at.slopes[s] = rises[s] * (by_a * a[s] + by_b * b[s]) * at.row[WIDTH] / area[s]
            if n[2] and two_point:
                at.slopes[s] = -by_a * a[s] / at.wet[s]
    return a[0] * a[1] * inverse


cdef inline double _at_face(Pair* at, double speed, double floor, int blocked) noexcept nogil:
    """The grid is rectangular. The bits of `blocked` are the axes along which no gradient counts."""
    cdef const double* n = at.row + NORMAL
    cdef double p[6]
    cdef double v[3]
    cdef double e[3]
    cdef double y[3]
    cdef double by[3]
    cdef double both = at.wet[0] + at.wet[1], share = at.wet[1] / both if n[2] else at.row[SHARE]
    cdef double length = both / 2 if n[2] else at.row[LENGTH] + at.row[LENGTH + 1]
    cdef double area = at.row[WIDTH] * (1 if n[2] else share * at.wet[0] + (1 - share) * at.wet[1])
    cdef double size, main, flux, by_share = 0
    cdef int k
    for k in range(6):
        p[k] = share * at.p[0][k] + (1 - share) * at.p[1][k]
    for k in range(3):
        v[k] = speed * n[k] if n[k] else share * at.v[0][k] + (1 - share) * at.v[1][k]
        blocked |= (n[k] != 0) << k
    size = sqrt(_dot(v, v) + floor * floor)
    _along(p, v, size, n, e)
    main = area * _dot(e, n) / length
    for k in range(3):
        if not blocked >> k & 1:
            at.cross[k], at.cross[3 + k] = share * area * e[k], (1 - share) * area * e[k]
    if not at.slopes:
        return main
    for k in range(3):
        y[k] = area * at.fall / length * n[k]
        if not blocked >> k & 1:
            y[k] = -area * (share * at.g[0][k] + (1 - share) * at.g[1][k])
            by_share -= area * e[k] * (at.g[0][k] - at.g[1][k])
    flux = _dot(y, e)
    _by_velocity(p, v, size, y, n, by)
    at.slopes[2] = _dot(by, n)
    for k in range(3):
        if not n[k]:
            at.slopes[3 + k], at.slopes[6 + k] = share * by[k], (1 - share) * by[k]
            by_share += by[k] * (at.v[0][k] - at.v[1][k])
    if not n[2]:
        flux *= at.row[WIDTH] / area
        at.slopes[0], at.slopes[1] = flux * share, flux * (1 - share)
        return main
    for k in range(6):
        p[k] = at.p[0][k] - at.p[1][k]
    _along(p, v, size, n, e)
    by_share += _dot(y, e)
    at.slopes[0] = -(main * at.fall + by_share * share) / both
    at.slopes[1] = -(main * at.fall - by_share * (1 - share)) / both
    return main


def disperse(
    Form form, const Py_ssize_t[:, ::1] ends, const double[:, ::1] table, const double[:, ::1] properties,
    const double[::1] wet, const double[:, ::1] velocity, const double[::1] size, const double[::1] speed,
    const unsigned char[::1] blocked, double floor, double[::1] main, double[:, ::1] cross,
    const double[::1] plume=None, const double[:, ::1] gradient=None, double[:, ::1] slopes=None,
):
    """Fill in `main` and `cross`, and for a `plume` the `slopes`. All must be zero before.

    `size` is the length of each cell's `velocity`, with the `floor` under it. A cell that is not `wet` takes
    no part.
    """
    cdef Py_ssize_t f, s, cell
    cdef bint wanted = slopes is not None, crossed = form != TWO_POINT
    cdef Pair at
    at.slopes = at.cross = NULL
    with nogil:
        for f in range(main.shape[0]):
            if wet[ends[0, f]] <= 0 or wet[ends[1, f]] <= 0:
                continue
            at.row = &table[f, 0]
            for s in range(2):
                cell = ends[s, f]
                at.p[s], at.v[s] = &properties[cell, 0], &velocity[cell, 0]
                at.wet[s], at.size[s] = wet[cell], size[cell]
                if wanted and crossed:
                    at.g[s] = &gradient[cell, 0]
            if crossed:
                at.cross = &cross[f, 0]
            if wanted:
                at.slopes, at.fall = &slopes[f, 0], plume[ends[0, f]] - plume[ends[1, f]]
            if form == AT_FACES:
                main[f] = _at_face(&at, speed[f], floor, blocked[ends[0, f]] | blocked[ends[1, f]])
            elif crossed:
                main[f] = _between_cells(&at, False)
            else:
                main[f] = _between_cells(&at, True)

"""Water between the cells of a finite-difference model.

A face lets C (h0 - h1) pass from its first cell to its second. Its row of the `table` has the factors k0 and
k1 of the two wet thicknesses; a constant; how much of each cell lies under the face; the face's height; and
the level under which the second head no longer matters. The first cell of a vertical face is the upper.
"""

from libc.math cimport fabs, log


cpdef enum Law:
    CONSTANT
    UPSTREAM     # k b of the cell with the higher head
    HARMONIC     # of k0 b0 and k1 b1, halved
    LOGARITHMIC
    ARITHMETIC   # k0 b0 + k1 b1
    SERIES       # 1 / (constant + k0 b0 + k1 b1)
    DEWATERED    # the same, without the second cell unless that is full


cdef enum:
    K0, K1, REST, UNDER0, UNDER1, HEIGHT, PERCH


def wet_thickness(
    const double[::1] head, const double[::1] bottom, const double[::1] least, const double[::1] full,
    double rounding, double[::1] wet, double[::1] slope,
):
    """Fill in each cell's, and its derivative. Its corners are rounded over a share of the cell."""
    cdef Py_ssize_t i
    cdef double share, steep = 1 / (1 - rounding)
    with nogil:
        for i in range(head.shape[0]):
            wet[i], slope[i] = head[i] - bottom[i], 1
            if wet[i] >= full[i] or least[i] >= full[i]:
                wet[i], slope[i] = full[i], 0
            elif wet[i] <= least[i]:
                wet[i], slope[i] = least[i], 0
            elif rounding:
                share = wet[i] / full[i]
                if share < rounding:
                    slope[i] = steep * share / rounding
                    wet[i] *= slope[i] / 2
                elif share > 1 - rounding:
                    slope[i] = steep * (1 - share) / rounding
                    wet[i] = full[i] * (1 - slope[i] * (1 - share) / 2)
                else:
                    wet[i], slope[i] = full[i] * (steep * share + (1 - steep) / 2), steep


cdef inline double _conductance(
    int law, const double* row, double b0, double b1, bint falling, double* by
) noexcept nogil:
    """`by` gets its derivatives by the two thicknesses."""
    cdef double t0 = row[K0] * b0, t1 = row[K1] * b1, found, ratio
    by[0] = by[1] = 0
    if law == HARMONIC:
        if t0 <= 0 or t1 <= 0:
            return 0
        ratio = 1 / (t0 + t1)
        by[0], by[1] = row[K0] * (t1 * ratio) ** 2, row[K1] * (t0 * ratio) ** 2
        return t0 * t1 * ratio
    if law == UPSTREAM:
        by[not falling] = row[K0] if falling else row[K1]
        return t0 if falling else t1
    if law == ARITHMETIC:
        by[0], by[1] = row[K0], row[K1]
        return t0 + t1
    if law == LOGARITHMIC:
        if t0 <= 0 or t1 <= 0:
            return 0
        if fabs(t1 / t0 - 1) < 0.005:
            by[0], by[1] = row[K0] / 2, row[K1] / 2
            return (t0 + t1) / 2
        ratio = log(t1 / t0)
        found = (t1 - t0) / ratio
        by[0], by[1] = row[K0] * (found / t0 - 1) / ratio, row[K1] * (1 - found / t1) / ratio
        return found
    ratio = law == SERIES or b1 >= row[HEIGHT]
    found = row[REST] + t0 + ratio * t1
    if found <= 0:
        return 0
    found = 1 / found
    by[0], by[1] = -row[K0] * found * found, -ratio * row[K1] * found * found
    return found


def conduct(
    const Py_ssize_t[:, ::1] ends, const signed char[::1] law, const double[:, ::1] table,
    const double[::1] gain, const double[::1] barrier, const double[::1] lean, const double[::1] head,
    const double[::1] wet, const double[::1] wet_slope, const unsigned char[::1] dry,
    double[::1] across, double[::1] net, double[:, ::1] slopes,
):
    """Fill in the flow across each face, and add it to the `net` outflow of its cells.

    A conductance is multiplied by its `gain`, and then has a `barrier` / (wet height) in series. `lean` is
    added to the fall in head. These three may be None. So may `slopes`, which else gets the conductance and
    the flow's derivatives by the two heads.
    """
    cdef Py_ssize_t f, s, i, j
    cdef bint gains = gain is not None, bars = barrier is not None, leans = lean is not None
    cdef bint wanted = slopes is not None
    cdef double b[2]
    cdef double by[2]
    cdef double rises[2]
    cdef double found, fall, height, share, upper
    cdef const double* row
    with nogil:
        for f in range(law.shape[0]):
            i, j, row = ends[0, f], ends[1, f], &table[f, 0]
            fall = head[i] - max(head[j], row[PERCH]) + (lean[f] if leans else 0)
            found, by[0], by[1], b[0], b[1] = row[REST], 0, 0, wet[i], wet[j]
            rises[0], rises[1] = 1, 1
            if dry[i] or dry[j]:
                found = 0
            elif law[f] != CONSTANT:
                for s in range(2 * (UPSTREAM < law[f] < SERIES)):
                    b[s] -= row[UNDER0 + s]
                    if not 0 < b[s] < row[HEIGHT]:
                        b[s], rises[s] = min(max(b[s], 0), row[HEIGHT]), 0
                found = _conductance(law[f], row, b[0], b[1], head[i] > head[j], by)
            if gains:
                found, by[0], by[1] = found * gain[f], by[0] * gain[f], by[1] * gain[f]
            if bars and barrier[f] and found:
                upper = b[0] < b[1] if row[HEIGHT] < 1e300 else 0.5
                height = upper * b[0] + (1 - upper) * b[1]
                share = height / (height + found * barrier[f])
                found *= share
                height = found * (1 - share) / height if height else 0
                by[0] = by[0] * share * share + height * upper
                by[1] = by[1] * share * share + height * (1 - upper)
            across[f] = found * fall
            net[i] += found * fall
            net[j] -= found * fall
            if wanted:
                slopes[0, f] = found
                slopes[1, f] = by[0] * rises[0] * wet_slope[i] * fall + found
                slopes[2, f] = by[1] * rises[1] * wet_slope[j] * fall - found * (head[j] > row[PERCH])

"""The doubling algorithm for k-center.

A centre is a row of: count | reach | the point as given | for the sphere, its unit vector. Its
reach is how far its points may lie, as a squared straight-line distance. That orders pairs as the
metric does, so the loop over points needs no root and no arc.
"""

from libc.math cimport INFINITY, M_PI, asin, sin, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef enum:
    COUNT = 0
    REACH = 1
    POINT = 2

cdef int64_t INFINITE_BITS = 0x7FF0000000000000

cdef struct Centres:
    double *rows
    Py_ssize_t size, room, width
    Py_ssize_t position  # where in a row the coordinates that are compared begin
    bint sphere
    double tau, separation


cdef inline double to_distance(double square, bint sphere) noexcept nogil:
    return 2 * asin(min(1.0, sqrt(square) / 2)) if sphere else sqrt(square)


cdef inline double to_square(double distance, bint sphere) noexcept nogil:
    if sphere:
        return 5.0 if distance >= M_PI else 4 * sin(distance / 2) ** 2  # no chord's square is 5
    return distance * distance


cdef inline double *scan(const Centres *c, const double *row, Py_ssize_t among, double *least,
                         Py_ssize_t axes) noexcept nogil:
    cdef Py_ssize_t i, axis, best = 0
    cdef const double *point = row + c.position
    cdef const double *centre = c.rows + c.position
    cdef double square
    # Non-negative doubles order as their bits do, and integers compare without a branch.
    cdef int64_t bits, smallest = INFINITE_BITS
    for i in range(among):
        square = (centre[0] - point[0]) * (centre[0] - point[0])
        for axis in range(1, axes):
            square += (centre[axis] - point[axis]) * (centre[axis] - point[axis])
        memcpy(&bits, &square, 8)
        best = i if bits < smallest else best
        smallest = min(bits, smallest)
        centre += c.width
    memcpy(least, &smallest, 8)
    return c.rows + best * c.width


cdef inline double *nearest(const Centres *c, const double *row, Py_ssize_t among,
                            double *least) noexcept nogil:
    cdef Py_ssize_t axes = c.width - c.position
    if axes == 2:  # a constant lets the compiler unroll the common cases
        return scan(c, row, among, least, 2)
    if axes == 3:
        return scan(c, row, among, least, 3)
    return scan(c, row, among, least, axes)


cdef inline void absorb(const Centres *c, double *centre, const double *row,
                        double square) noexcept nogil:
    if row[REACH]:
        square = to_square(
            to_distance(square, c.sphere) + to_distance(row[REACH], c.sphere), c.sphere
        )
    centre[COUNT] += row[COUNT]
    centre[REACH] = max(centre[REACH], square)


cdef void thin(Centres *c) noexcept nogil:
    """Double tau, keeping a maximal tau-separated subset, until the spare row is free again."""
    cdef Py_ssize_t i, kept
    cdef double square, limit, closest = INFINITY
    cdef double *row
    cdef double *centre
    for i in range(1, c.size):
        nearest(c, c.rows + i * c.width, i, &square)
        closest = min(closest, square)
    closest = to_distance(closest, c.sphere)
    c.separation = max(c.separation, closest)
    # Centres are distinct, so this is not 0, however often the first points were repeated.
    c.tau = c.tau or max(closest, 1e-150)
    while c.size == c.room:
        c.tau *= 2
        if c.tau < closest:
            continue
        kept, limit = 1, to_square(c.tau, c.sphere)
        for i in range(1, c.size):
            row = c.rows + i * c.width
            centre = nearest(c, row, kept, &square)
            if square <= limit:
                absorb(c, centre, row, square)
            else:
                if kept < i:
                    memcpy(c.rows + kept * c.width, row, 8 * c.width)
                kept += 1
        c.size = kept


cdef inline (double, double) sine_and_cosine(double degrees) noexcept nogil:
    """Within ±180°, to 1e-15, from the half angle's Taylor series. Quicker than libm."""
    cdef double half = degrees * (M_PI / 360), square = half * half, sine = 1, cosine = 1
    cdef int n
    for n in range(20, 0, -2):
        sine = 1 - sine * (square * (1.0 / (n * (n + 1))))
        cosine = 1 - cosine * (square * (1.0 / (n * (n - 1))))
    sine *= half
    return 2 * sine * cosine, 1 - 2 * sine * sine


cdef inline void embed(double *row) noexcept nogil:
    cdef double z, across, x, y
    z, across = sine_and_cosine(row[POINT])
    y, x = sine_and_cosine(row[POINT + 1])
    row[POINT + 2], row[POINT + 3], row[POINT + 4] = across * x, across * y, z


def add(double[:, ::1] rows, Py_ssize_t size, double tau, double separation, bint sphere,
        const double[:, ::1] points, bint balls):
    """Add valid points or, if ``balls``, rows of count, reach and point. ``rows`` has k + 1."""
    cdef Centres c = Centres(&rows[0, 0], size, rows.shape[0], rows.shape[1],
                             POINT + 2 * sphere, sphere, tau, separation)
    cdef Py_ssize_t i, j, first = 0 if balls else POINT
    cdef double square, limit = to_square(2 * tau, sphere)
    cdef double *row
    cdef double *centre
    with nogil:
        for i in range(points.shape[0]):
            row = c.rows + c.size * c.width
            row[COUNT], row[REACH] = 1, 0
            for j in range(points.shape[1]):
                row[first + j] = points[i, j]
            if sphere:
                embed(row)
            centre = nearest(&c, row, c.size, &square)
            if c.size and square <= limit:
                absorb(&c, centre, row, square)
                continue
            c.size += 1
            if c.size == c.room:
                thin(&c)
                limit = to_square(2 * c.tau, sphere)
    return c.size, c.tau, c.separation


def distance(double square, bint sphere):
    return to_distance(square, sphere)

"""The feasible set in the engine's units: the bounds, and then the rows, as one list."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.sorted_rows cimport gapless_length, sorted_row_dot, sorted_row_magnitude
from galahad_trs._linalg.symmetric cimport ABSENT, multiply
from galahad_trs._linalg.vectors cimport (
    copy, correlate, dot, fill, largest, safe_length, zero
)

ON_BOUNDARY = 1e-11  # a norm within this fraction of the radius is on the sphere
VIOLATION_ROUNDING = 1e-14  # of a constraint's magnitude; the searches ignore a smaller violation
# A magnitude is at least this fraction of what it would be if each unknown were as large as the
# largest. Otherwise, noise that stands for 0 would be an error.
LEAST_MAGNITUDE = 1e-2


@cython.final
cdef class Polyhedron:
    def __cinit__(self):
        self.arena = Arena()

    cdef int take_rows(self, int n, Rows C) except -1 nogil:
        """Their memory must outlast this use. The sides are yet to be written."""
        cdef int count = n + C.count
        self.arena.clear()
        self.n, self.count, self.C = n, count, C
        self.version += 1
        self.lower, self.upper = self.arena.reals(count), self.arena.reals(count)
        self.units, self.values = self.arena.reals(count), self.arena.reals(count)
        self.weights, self.sizes = self.arena.reals(n), self.arena.reals(n)
        self.work = self.arena.reals(n)
        self.write_weights()
        fill(count, 1, self.units)
        return 0

    cdef void write_weights(self) noexcept nogil:
        """A row with one entry is a bound, and does not count. An empty column has weight 1."""
        cdef const Rows* C = &self.C
        cdef const double* row
        cdef double* weights
        cdef int i, k, count
        zero(self.n, self.weights)
        for i in range(C.count):
            count, row = gapless_length(C, i), C.values + C.start[i]
            if count > 0:
                weights = self.weights + C.column[C.start[i]]
                for k in range(count):
                    weights[k] = max(weights[k], fabs(row[k]))
            elif C.start[i + 1] > C.start[i] + 1:
                for k in range(C.start[i], C.start[i + 1]):
                    self.weights[C.column[k]] = max(self.weights[C.column[k]], fabs(C.values[k]))
        for k in range(self.n):
            if self.weights[k] == 0:
                self.weights[k] = 1

    cdef void take_sides(self) noexcept nogil:
        """Once they have been written."""
        cdef int k
        self.has_inequalities, self.holds_origin = False, True
        for k in range(self.count):
            self.has_inequalities |= has_side(self, k) and not is_equation(self, k)
            self.holds_origin &= self.lower[k] <= 0 <= self.upper[k]

    cdef void choose_units(self, const double* curvatures) noexcept nogil:
        """From the diagonal of a definite matrix. They only weigh one quantity against another."""
        cdef int j
        for j in range(self.n):
            self.units[j] = 1 / sqrt(max(curvatures[j], DBL_MIN))
        for j in range(self.n, self.count):
            self.units[j] = sorted_row_magnitude(&self.C, j - self.n, self.units)
            if self.units[j] == 0:
                self.units[j] = 1
        self.scalings += 1

    cdef double scaled_size(self, const double* x) noexcept nogil:
        """The largest unknown, each in its own unit."""
        cdef double size = 0
        cdef int j
        for j in range(self.n):
            size = max(size, fabs(x[j]) / self.units[j])
        return size

    cdef double norm(self, const double* x) noexcept nogil:
        if self.M.layout == ABSENT:
            return safe_length(self.n, x)
        multiply(self.M, x, self.work)
        return sqrt(dot(self.n, x, self.work))

    cdef double corner(self) noexcept nogil:
        """The largest finite bound."""
        cdef double side, most = 0
        cdef int j
        for j in range(self.n):
            for side in (fabs(self.lower[j]), fabs(self.upper[j])):
                if most < side < INFINITY:
                    most = side
        return most

    cdef void write_values(self, const double* x) noexcept nogil:
        cdef int i, n = self.n, m = self.C.count
        copy(n, x, self.values)
        if <size_t>self.C.start[m] == <size_t>m * n:
            correlate(n, m, self.C.values, x, self.values + n)
        else:
            for i in range(m):
                self.values[n + i] = sorted_row_dot(&self.C, i, x)

    cdef void write_sizes(self, const double* x) noexcept nogil:
        """For `magnitude`. An unknown counts as small only if it is so in its own unit, in that of
        the ball, and in that of the rows."""
        cdef double size = self.scaled_size(x), longest = largest(self.n, x), heaviest = 0
        cdef int j
        for j in range(self.n):
            heaviest = max(heaviest, fabs(x[j]) * self.weights[j])
        for j in range(self.n):
            self.sizes[j] = fabs(x[j]) + DBL_MIN + LEAST_MAGNITUDE * min(
                size * self.units[j], longest, heaviest / self.weights[j])

    cdef double magnitude(self, int k) noexcept nogil:
        """What the rounding of this constraint's value is a fraction of."""
        if k < self.n:
            return self.sizes[k]
        return sorted_row_magnitude(&self.C, k - self.n, self.sizes) + DBL_MIN

    cdef bint is_violated(self, int k, double tolerance) noexcept nogil:
        """By more than this fraction of its magnitude. A NaN violates."""
        cdef double amount = violation(self, k)
        return not (amount <= 0 or amount <= tolerance * self.magnitude(k))

    cdef bint admits(self, const double* x, double tolerance) noexcept nogil:
        """Whether x satisfies the rows. The bounds and the ball are not looked at."""
        cdef int k
        if self.C.count > 0:
            self.write_values(x)
            self.write_sizes(x)
        for k in range(self.n, self.count):
            if self.is_violated(k, tolerance):
                return False
        return True

    cdef int add_violated(self, FacePoint* point, double tolerance) noexcept nogil:
        """Add to the face each side that x violates, and return how many."""
        cdef int k, added = 0
        self.write_values(point.x)
        self.write_sizes(point.x)
        for k in range(self.count):
            if point.sides[k] == 0 and self.is_violated(k, tolerance):
                point.sides[k] = 1 if self.values[k] > self.upper[k] else -1
                added += 1
        return added

    cdef int count_rows(self, const FacePoint* point) noexcept nogil:
        """Of its face."""
        cdef int k, rows = 0
        for k in range(self.n, self.count):
            rows += point.sides[k] != 0
        return rows

    cdef int new_point(self, FacePoint* point, Arena arena) except -1 nogil:
        point.x, point.w = arena.reals(self.n), arena.reals(self.count)
        point.sides = <signed char*>arena.take(self.count, 1)
        return 0

    cdef void reset(self, FacePoint* point) noexcept nogil:
        """To x = 0, and the face of the equations."""
        cdef int k
        zero(self.n, point.x)
        zero(self.count, point.w)
        point.multiplier, point.hard_case = 0, False
        for k in range(self.count):
            point.sides[k] = is_equation(self, k)

    cdef void copy_point(self, const FacePoint* point, FacePoint* to) noexcept nogil:
        copy(self.n, point.x, to.x)
        copy(self.count, point.w, to.w)
        memcpy(to.sides, point.sides, self.count)
        to.multiplier, to.hard_case = point.multiplier, point.hard_case

    cdef void move_onto_bounds(self, FacePoint* point) noexcept nogil:
        """Of its face."""
        cdef int j
        for j in range(self.n):
            if point.sides[j] != 0:
                point.x[j] = side_of(self, j, point.sides[j])

    cdef void clip_to_bounds(self, double* x) noexcept nogil:
        cdef int j
        for j in range(self.n):
            x[j] = clip(self, j, x[j])

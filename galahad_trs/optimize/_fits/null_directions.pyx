"""Points along the directions that a Jacobian of low rank does not see.

The Gauss-Newton model is flat along them, so it cannot tell a minimizer from a saddle point, such
as the one where two decays have the same rate, or from a plateau. Only the cost itself can.

Where it is level along a line, it may fall only from a part of that line: two equal rates can part
only if their amplitudes have the same sign. So the point where they cancel least is tried too.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from galahad_trs._galahad.library cimport qr
from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.vectors cimport add, copy, dot, scale, scale_each, zero
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._fits.scales cimport Scales
from galahad_trs.optimize._loop cimport Iterate, array_of

from galahad_trs._engine.limits import LARGEST_TO_FORM, MOST_TO_DENSIFY


cdef enum:
    SUMS = 2  # of all the directions, with equal and alternating signs, for a product such as a * b
    MOST_NULL_DIRECTIONS = 10  # with those
    LENGTHS = 3
    POINTS = LENGTHS + 1  # on each direction; the last is the balanced one
# Each parameter moves by at most so many times what changes the residuals by their own norm.
cdef double[LENGTHS] FACTORS = [0.05, 0.5, 10]
cdef double NEARLY_DEPENDENT = 1e-4  # the distance of a unit column from the span of the others
cdef double UNRELIABLE = 0.1  # the relative error of a column that shows only noise, or a jump


@cython.final
cdef class NullDirections:
    def __cinit__(self):
        self.arena = Arena()

    cdef int find(self, GaussNewton model, Scales scales, const double* lower, const double* upper,
                  const double* errors) except -1:
        """Given the relative errors of the columns. The bounds may be NULL."""
        cdef int j, n = model.n, free = 0, effective = 0
        self.arena.clear()
        self.scales, self.lower, self.upper = scales, lower, upper
        self.n, self.units = n, self.arena.reals(n)
        self.count = self.tried = self.rises = 0
        self.directions = self.arena.reals(MOST_NULL_DIRECTIONS * <size_t>n)
        zero(SUMS * <size_t>n, self.directions)
        for j in range(n):
            self.units[j] = 0
            free += self.is_free(j)
            if self.is_free(j) and errors[j] < UNRELIABLE and scales.has_effect(j, &model.current):
                self.units[j] = 1 / model.current.lengths[j]
                effective += 1
        self.is_plateau = free > 0 and effective == 0
        if effective > 1:
            self.add_dependent_columns(model, errors)

        cdef double* v = self.arena.reals(n)
        for j in range(n):
            # Away from 0, one that has no effect is taken to be unused, or to be a threshold.
            if self.is_free(j) and self.units[j] == 0 and (self.is_plateau or model.x[j] == 0):
                zero(n, v)
                v[j] = 1
                self.add_direction(v)
        return 0

    cdef bint is_free(self, int j) noexcept:
        return self.lower == NULL or self.lower[j] < self.upper[j]

    cdef int add_dependent_columns(self, GaussNewton model, const double* errors) except -1:
        """Each less the combination of earlier columns that matches it, from the R of J = QR."""
        cdef size_t i, j, n = self.n, rows = model.height
        cdef double* R
        if model.matrix is None:
            model.forget_curvature()
            model.scale_jacobian(self.units)
            R, model.is_loaded = model.scaled, False
        elif self.n <= LARGEST_TO_FORM and model.rows * n <= MOST_TO_DENSIFY:
            columns, rows = model.matrix.dense_columns(array_of(n, self.units)), model.rows
            R = <double*>address(columns)
        else:
            return 0
        qr(rows, n, R, rows, NULL, self.arena.reals(n), self.arena)
        cdef int* is_pivot = self.arena.ints(n)
        cdef double* v = self.arena.reals(n)
        for j in range(n):
            is_pivot[j] = j < rows and fabs(R[j * rows + j]) > max(NEARLY_DEPENDENT, 4 * errors[j])
            if is_pivot[j] or self.units[j] == 0:
                continue
            zero(n, v)
            copy(min(j, rows), R + j * rows, v)
            for i in reversed(range(min(j, rows))):
                v[i] = v[i] / R[i * rows + i] if is_pivot[i] else 0
                add(i, -v[i], R + i * rows, v)
            v[j] = -1
            scale_each(n, self.units, v)
            self.add_direction(v)
        return 0

    cdef int kept(self) noexcept:
        """The directions that are tried alone."""
        return min(self.count, MOST_NULL_DIRECTIONS - SUMS)

    cdef void add_direction(self, double* v) noexcept:
        cdef size_t n = self.n
        scale(n, self.length_for(v, 1), v)
        add(n, 1, v, self.directions)
        add(n, -1 if self.count % 2 else 1, v, self.directions + n)
        if SUMS + self.count < MOST_NULL_DIRECTIONS:
            copy(n, v, self.directions + (SUMS + self.count) * n)
        self.count += 1

    cdef double length_for(self, const double* v, double factor) noexcept:
        """No parameter moves by more than half its size. With no clue to that, it is 1."""
        cdef double size, reach, length = INFINITY
        cdef int j
        for j in range(self.n):
            size, reach = self.scales.spans[j], self.scales.reaches[j]
            if self.is_plateau:  # perhaps only because the parameter is near 0
                size = max(size, 1)
            elif size == 0:
                size = 1 if reach == INFINITY else INFINITY
            if v[j] != 0:
                length = min(length, min(factor * reach, min(factor, 1) * size / 2) / fabs(v[j]))
        return length

    cdef bint write_balanced_point(self, const double* x, const double* v, double* to) noexcept:
        """The point along v at which the terms of the parameters have the least norm. Return
        whether that changes a sign, and so removes a cancellation."""
        cdef double along = 0, square = 0
        cdef bint changes_a_sign = False
        cdef int j
        for j in range(self.n):
            if self.units[j] > 0:
                along += x[j] / self.units[j] * (v[j] / self.units[j])
                square += (v[j] / self.units[j]) ** 2
        if not (square > 0 and self.move(x, -along / square, v, to)):
            return False
        for j in range(self.n):
            changes_a_sign |= x[j] * to[j] < 0
        return changes_a_sign

    cdef bint write_next_point(self, const Iterate* point, double* to) noexcept:
        """Return whether there is one. The sums come last, unless the cost has risen all round."""
        cdef int k = self.tried // POINTS, place = self.tried % POINTS, kept = self.kept()
        if k >= (kept + SUMS if kept > 1 and self.rises < kept else kept):
            return False
        cdef const double* v = self.directions + <size_t>self.n * (
            SUMS + k if k < kept else k - kept)
        self.tried, self.is_balanced = self.tried + 1, place == LENGTHS
        if self.is_balanced:
            return self.write_balanced_point(point.x, v, to) or self.write_next_point(point, to)
        cdef double length = self.length_for(v, FACTORS[place])
        if dot(self.n, point.g, v) > 0:
            length = -length
        if not self.move(point.x, length, v, to):
            self.move(point.x, -length, v, to)
        return True

    cdef bint move(self, const double* x, double length, const double* v, double* to) noexcept:
        """As far as the bounds allow. Return whether they allow all of it."""
        cdef bint is_inside = True
        cdef int j
        copy(self.n, x, to)
        add(self.n, length, v, to)
        if self.lower != NULL:
            for j in range(self.n):
                is_inside &= self.lower[j] <= to[j] <= self.upper[j]
                to[j] = min(max(to[j], self.lower[j]), self.upper[j])
        return is_inside

    cdef void note_rise(self) noexcept:
        """The cost is higher at the last point, so a longer move in that direction is no use."""
        self.tried += (POINTS - self.tried % POINTS) % POINTS
        self.rises += self.tried <= POINTS * self.kept()
        self.is_plateau &= self.rises < self.kept()

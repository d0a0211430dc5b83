"""Measures a point against the KKT conditions, from the problem's own matrices.

Each error is measured against the terms that it came from, so nothing depends on the units of the
unknowns. Each test is written so that a NaN fails it.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport (
    Rows, add_row, add_row_terms, is_consecutive, row_dot, write_column_weights
)
from galahad_trs._linalg.sorted_rows cimport add_sorted_row_with_magnitudes, sorted_row_dot
from galahad_trs._linalg.symmetric cimport OPERATOR, multiply_with_terms
from galahad_trs._linalg.vectors cimport add, copy, dot, dot_of_sizes, largest, safe_length, zero

cdef double FEASIBILITY_LIMIT = 1e-10  # a tenth of what we promise


@cython.final
cdef class Lagrangian:
    def __cinit__(self, Problem problem):
        self.problem, self.arena = problem, Arena()

    cdef int setup(self) except -1 nogil:
        """Take the problem's present matrices."""
        cdef size_t n = self.problem.n
        self.arena.clear()
        self.r, self.terms, self.z = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        self.Mx, self.scales = self.arena.reals(n), self.arena.reals(n)
        self.pull, self.pull_terms = self.arena.reals(n), self.arena.reals(n)
        self.work, self.row_terms, self.long_sums = self.arena.reals(n), self.arena.reals(n), NULL
        self.column_weights = self.arena.reals(n)
        self.misfit = self.dual_distance = self.target_size = self.step_size = 0
        if self.problem.J is not None:
            self.long_sums = self.arena.reals(n)
            self.row_work = self.arena.reals(self.problem.J.count)
        return 0

    cdef int measure(self, const Claim* claim, const double* g, const Rows* A) except -1 nogil:
        """With this gradient, which a sum of squares ignores, and with these rows for A'y."""
        cdef int i, n = self.problem.n
        cdef const double* x = claim.x
        cdef double multiplier = claim.multiplier, violation = 0
        if self.problem.J is None:
            self.measure_quadratic(x)
            copy(n, g, self.pull)
        else:
            self.measure_squares(claim)
            zero(n, self.pull)
        for i in range(n):
            self.pull_terms[i] = fabs(self.pull[i])
        if claim.y != NULL:
            for i in range(A.count):
                add_row(A, i, claim.y[i], self.pull)
                add_row_terms(A, i, claim.y[i], self.pull_terms)
                violation += claim.y[i] * row_dot(A, i, x)
        if self.problem.J is None:  # A'y takes out of g what would turn the rounding of Ax to gain
            self.slope = dot(n, self.pull, x)
        self.violation, self.largest_row_term = fabs(violation), 0
        if claim.C != NULL:
            self.violation += self.measure_rows(claim)
        multiply_with_terms(&self.problem.M, x, self.Mx, self.work)
        for i in range(n):
            self.r[i] += self.pull[i] + multiplier * self.Mx[i]
            self.terms[i] += self.pull_terms[i] + fabs(multiplier) * self.work[i]
        self.norm, self.norm_terms = sqrt(dot(n, self.Mx, x)), dot_of_sizes(n, x, self.work)
        self.magnitude = dot_of_sizes(n, x, self.terms)
        if self.problem.H.layout != OPERATOR:
            self.problem.write_scales(fabs(multiplier) + VANISHING_SHIFT, self.scales)
        if claim.lower != NULL:
            for i in range(n):
                self.z[i] = 0
                if x[i] == (claim.lower[i] if self.r[i] > 0 else claim.upper[i]):
                    self.z[i], self.r[i] = self.r[i], 0
        return 0

    cdef double measure_rows(self, const Claim* claim) noexcept nogil:
        """Add C'w, and return what the multipliers lose by the distances to their sides. That is
        infinite if the sign of one calls for a side that the row does not have."""
        cdef int i, n = self.problem.n
        cdef double side, loss = 0
        zero(n, self.row_terms)
        for i in range(claim.C.count):
            if claim.w[i] != 0:
                side = claim.upper[n + i] if claim.w[i] > 0 else claim.lower[n + i]
                loss += fabs(claim.w[i] * (sorted_row_dot(claim.C, i, claim.x) - side))
                add_sorted_row_with_magnitudes(claim.C, i, claim.w[i], self.pull, self.row_terms)
        add(n, 1, self.row_terms, self.pull_terms)
        self.largest_row_term = largest(n, self.row_terms)
        return loss

    cdef int measure_quadratic(self, const double* x) except -1 nogil:
        cdef int i, n = self.problem.n
        if self.problem.H.layout == OPERATOR:  # whose products do not show their terms
            self.problem.product(x, self.r)
            for i in range(n):
                self.terms[i] = fabs(self.r[i])
        else:
            self.problem.product_with_terms(x, self.r, self.terms)
        self.curvature, self.curvature_terms = dot(n, self.r, x), dot_of_sizes(n, x, self.terms)
        return 0

    cdef int measure_squares(self, const Claim* claim) except -1 nogil:
        """J is taken as uncertain column by column, so the terms of J'u are products of norms."""
        cdef int j, n = self.problem.n, rows = self.problem.J.count
        cdef double* misfit = self.row_work
        self.problem.J.multiply(claim.x, misfit)
        self.slope, self.curvature = -dot(rows, self.problem.b, misfit), dot(rows, misfit, misfit)
        add(rows, -1, self.problem.b, misfit)
        self.misfit, self.target_size = safe_length(rows, misfit), safe_length(rows, self.problem.b)
        cdef const double* u = misfit if claim.u == NULL else claim.u
        cdef double u_size = safe_length(rows, u)
        self.problem.J.multiply_transposed(u, self.r, self.long_sums)
        for j in range(n):
            self.terms[j] = self.problem.J.lengths[j] * u_size
            self.work[j] = self.problem.J.lengths[j] * claim.x[j]
        self.step_size, self.curvature_terms, self.dual_distance = safe_length(n, self.work), 0, 0
        if claim.u != NULL:
            add(rows, -1, u, misfit)
            self.dual_distance = safe_length(rows, misfit)
        return 0

    cdef double objective(self) noexcept nogil:
        """Less that at 0."""
        return self.slope + self.curvature / 2

    cdef double scaled_size(self, const double* x) noexcept nogil:
        """The largest unknown, each in its own unit."""
        cdef double size = 0
        cdef int i
        for i in range(self.problem.n):
            size = max(size, self.scales[i] * fabs(x[i]))
        return size

    cdef double residual(self, const double* x) noexcept nogil:
        """The largest entry of r, relative to its terms and to those that it would have if its
        unknown were as large as the largest. Without the second, the rounding in an unknown that
        should be zero would be all of its row. Where H has no curvature, that unit may be
        larger than the ball, which then limits it; and a multiplier of C has such rounding too."""
        cdef double floor, terms, worst = 0, size = self.scaled_size(x) + self.target_size
        cdef int i
        for i in range(self.problem.n):
            floor = self.scales[i] * size
            if self.problem.diagonal[i] == 0:
                floor = self.largest_row_term + min(
                    floor, self.scales[i] * self.scales[i] + fabs(self.objective()))
            terms = self.terms[i] + floor + DBL_MIN
            if fabs(self.r[i]) > worst * terms:
                worst = fabs(self.r[i]) / terms
        return worst + 0 * largest(self.problem.n, self.r)

    cdef double residual_in_norm(self) noexcept nogil:
        cdef int n = self.problem.n
        cdef double size = safe_length(n, self.terms)
        if self.problem.J is not None:
            size += safe_length(n, self.scales) * (self.target_size + self.step_size)
        return safe_length(n, self.r) / size if size > 0 else 0

    cdef bint is_feasible(self, const Claim* claim) noexcept nogil:
        # The rounding is relative to the squared norm, or a step far outside would excuse itself.
        cdef double error = FEASIBILITY_LIMIT + ROUNDING * self.norm_terms / max(self.norm ** 2, 1)
        cdef int i, n = self.problem.n
        if not self.norm <= 1 + error or claim.equality and self.norm < 1 - error:
            return False
        if claim.lower != NULL:
            for i in range(n):
                if not claim.lower[i] <= claim.x[i] <= claim.upper[i]:
                    return False
        if claim.C != NULL and not self.meets_rows(claim):
            return False
        return self.problem.A.count == 0 or self.is_in_null_space(claim.x)

    cdef bint meets_rows(self, const Claim* claim) noexcept nogil:
        """No size is less than the unknown itself, so most rows pass before those are found."""
        cdef int i, n = self.problem.n
        cdef double value, excess
        cdef bint has_sizes = False
        for i in range(n):
            self.work[i] = fabs(claim.x[i])
        for i in range(claim.C.count):
            if claim.lower[n + i] == -INFINITY and claim.upper[n + i] == INFINITY:
                continue
            value = sorted_row_dot(claim.C, i, claim.x)
            excess = max(claim.lower[n + i] - value, value - claim.upper[n + i])
            if excess <= 0 or excess <= self.tolerance_of_row(claim.C, i):
                continue
            if not has_sizes:
                write_column_weights(claim.C, n, self.column_weights)
                self.write_sizes(claim.x)
                limit_sizes(n, claim.x, self.column_weights, self.work)
                has_sizes = True
            if not excess <= self.tolerance_of_row(claim.C, i):
                return False
        return True

    cdef bint is_in_null_space(self, const double* x) noexcept nogil:
        """Each row counts, dependent or not."""
        cdef const Rows* A = &self.problem.A
        cdef int i
        self.write_sizes(x)
        for i in range(A.count):
            if not fabs(row_dot(A, i, x)) <= self.tolerance_of_row(A, i):
                return False
        return True

    cdef void write_sizes(self, const double* x) noexcept nogil:
        """A row is measured as though each of its unknowns were as large as the largest. That must
        hold in their own units, in the region's, and in the caller's; and for a row of C, also in
        the units that give each column of C the same weight."""
        cdef double* sizes = self.work
        cdef int i, n = self.problem.n
        cdef double scaled = self.scaled_size(x), longest = largest(n, x)
        for i in range(n):
            sizes[i] = min(scaled / self.scales[i], longest)
        if self.problem.column_scale != NULL:
            limit_sizes(n, x, self.problem.column_scale, sizes)

    cdef double tolerance_of_row(self, const Rows* rows, int i) noexcept nogil:
        cdef double terms = 0
        cdef int k = rows.start[i]
        if is_consecutive(rows, i):
            return FEASIBILITY_LIMIT * dot_of_sizes(
                rows.start[i + 1] - k, rows.values + k, self.work + rows.column[k])
        for k in range(rows.start[i], rows.start[i + 1]):
            terms += fabs(rows.values[k]) * self.work[rows.column[k]]
        return FEASIBILITY_LIMIT * terms


cdef void limit_sizes(int n, const double* x, const double* weights, double* sizes) noexcept nogil:
    """So that no weighted size is above the largest weighted entry of x."""
    cdef double longest = 0
    cdef int i
    for i in range(n):
        longest = max(longest, fabs(x[i]) * weights[i])
    for i in range(n):
        sizes[i] = min(sizes[i], longest / weights[i])

"""The bounds, the rows of A and the rows of C, as one list of constraints in a Problem's units."""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from galahad_trs._engine.bounds.objective cimport clip, new_box
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request, RowSides
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView, absent
from galahad_trs._linalg.rank cimport DEPENDENT
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING
from galahad_trs._linalg.rows cimport (
    Rows, add_row, add_row_terms, allocate_rows, row_dot_with_terms, write_column_weights
)
from galahad_trs._linalg.symmetric cimport OPERATOR
from galahad_trs._linalg.vectors cimport copy, fill, largest, unless_cancelled, zero

cdef double FAR = 1e100  # radii; no side so far out can bind
# A value's rounding is relative to its terms, and to this fraction of those that it would have if
# each unknown were as large as the largest. Otherwise, noise that stands for 0 would be an error.
cdef double FLOOR = 1e-2
cdef int SWEEPS = 2  # that pass units along the rows, to the unknowns that have none of their own


@cython.final
cdef class Polyhedron:
    def __cinit__(self, Problem problem):
        self.problem, self.arena = problem, Arena()

    cdef int read(self, const OperandView* A, const RowSides* constraints) except -1 nogil:
        """The constraints may be NULL."""
        cdef Rows of_A, of_C
        cdef OperandView none = absent()
        cdef int n = self.problem.n
        self.arena.clear()
        self.problem.check_given_rows(A, "A", &of_A)
        self.problem.check_given_rows(
            &none if constraints == NULL else &constraints.C, "constraints", &of_C)
        self.homogeneous, self.count = of_A.count, n + of_A.count + of_C.count
        self.region = new_box(n, self.arena.reals(self.count), self.arena.reals(self.count), 1)
        allocate_rows(&self.region.C, self.count - n,
                      <size_t>of_A.start[of_A.count] + of_C.start[of_C.count], self.arena)
        self.region.C.count, self.exponents = 0, self.arena.ints(self.count - n)
        self.problem.append_rows(&of_A, "A", &self.region.C, self.exponents)
        self.problem.append_rows(&of_C, "constraints", &self.region.C, self.exponents)
        self.problem.scratch.clear()
        self.units, self.values = self.arena.reals(self.count), self.arena.reals(self.count)
        self.terms, self.weights = self.arena.reals(self.count), self.arena.reals(n)
        write_column_weights(&self.region.C, n, self.weights)
        return 0

    cdef void pose(self, const Request* request) noexcept nogil:
        """Write the sides in the problem's present units."""
        cdef double* lower = self.region.lower
        cdef double* upper = self.region.upper
        cdef int k, n = self.region.n, first = n + self.homogeneous
        if request.lower == NULL:
            fill(n, -INFINITY, lower)
            fill(n, INFINITY, upper)
        else:
            self.problem.to_our_units(request.lower, lower)
            self.problem.to_our_units(request.upper, upper)
        for k in range(n, first):
            lower[k] = upper[k] = 0
        for k in range(first, self.count):
            lower[k] = self.problem.scaled_side(
                request.constraints.lower[k - first], self.exponents[k - n])
            upper[k] = self.problem.scaled_side(
                request.constraints.upper[k - first], self.exponents[k - n])
        self.has_inequalities = False
        for k in range(self.count):
            if lower[k] < upper[k] and (lower[k] > -INFINITY or upper[k] < INFINITY):
                self.has_inequalities = True

    cdef double excluded_length(self) noexcept nogil:
        """About the length that x needs to satisfy any one constraint. It is 0 if 0 is feasible."""
        cdef double most = 0
        cdef int k
        for k in range(self.count):
            most = max(most, self.region.lower[k], -self.region.upper[k])
        return most

    cdef double farthest_side(self) noexcept nogil:
        """Of the finite ones."""
        cdef double side, most = 0
        cdef int k
        for k in range(self.count):
            for side in (self.region.lower[k], self.region.upper[k]):
                if most < fabs(side) < INFINITY:
                    most = fabs(side)
        return most

    cdef void choose_units(self, double extent, double shift, bint is_definite) noexcept nogil:
        """For H + shift M, and an x of about that extent. A slope that would carry an unknown to
        its limit counts as curvature. Unless the matrix is definite, it is the sides that stop x.
        The units only weigh one quantity against another."""
        cdef double* units = self.units
        cdef double width, curvature
        cdef int j, n = self.region.n
        cdef double least_slope = ELIMINATION_ROUNDING * largest(n, self.problem.g)
        for j in range(self.count):
            if self.region.lower[j] < -FAR:
                self.region.lower[j] = -INFINITY
            if self.region.upper[j] > FAR:
                self.region.upper[j] = INFINITY
        if not is_definite and 0 < self.farthest_side() < extent:
            extent = self.farthest_side()
        for j in range(n):
            curvature = 1
            if self.problem.H.layout != OPERATOR:
                curvature = fabs(self.problem.diagonal[j]) + shift
            width = self.region.upper[j] - self.region.lower[j]
            width = min(width if width > 0 else 1, 1 if is_definite and curvature > 0 else extent)
            if curvature > 0 or fabs(self.problem.g[j]) > least_slope:
                curvature += fabs(self.problem.g[j]) / max(width, DBL_EPSILON * extent)
            units[j] = 1 / sqrt(curvature) if curvature > DBL_MIN else 0
        self.spread_units()
        self.write_row_units()
        for j in range(n, self.count):
            if units[j] == 0:
                units[j] = 1

    cdef void spread_units(self) noexcept nogil:
        """An unknown with no unit takes one from the rows that it shares with others, or else the
        largest that any has."""
        cdef const Rows* C = &self.region.C
        cdef double* units = self.units
        cdef double* offers = self.values
        cdef int i, j, k, missing = 0, n = self.region.n
        for j in range(n):
            missing += units[j] == 0
        if missing == 0:
            return
        for _ in range(SWEEPS):
            self.write_row_units()
            fill(n, INFINITY, offers)
            for i in range(C.count):
                if units[n + i] > 0:
                    for k in range(C.start[i], C.start[i + 1]):
                        j = C.column[k]
                        offers[j] = min(offers[j], units[n + i] / fabs(C.values[k]))
            for j in range(n):
                if units[j] == 0 and offers[j] < FAR:
                    units[j] = offers[j]
        cdef double most = largest(n, units)
        for j in range(n):
            if units[j] == 0:
                units[j] = most if most > 0 else 1

    cdef void write_row_units(self) noexcept nogil:
        cdef const Rows* C = &self.region.C
        cdef double unit
        cdef int i, k
        for i in range(C.count):
            unit = 0
            for k in range(C.start[i], C.start[i + 1]):
                unit = max(unit, fabs(C.values[k]) * self.units[C.column[k]])
            self.units[self.region.n + i] = unit

    cdef double scaled_size(self, const double* x) noexcept nogil:
        """The largest unknown, each in its own unit."""
        cdef double size = 0
        cdef int j
        for j in range(self.region.n):
            size = max(size, fabs(x[j]) / self.units[j])
        return size

    cdef void evaluate(self, const double* x) noexcept nogil:
        cdef const Rows* C = &self.region.C
        cdef int i, k, n = self.region.n
        cdef double value, terms, size = self.scaled_size(x), longest = largest(n, x), heaviest = 0
        for i in range(n):
            heaviest = max(heaviest, fabs(x[i]) * self.weights[i])
        for i in range(n):
            self.values[i] = x[i]
            self.terms[i] = fabs(x[i]) + DBL_MIN + FLOOR * min(
                size * self.units[i], longest, heaviest / self.weights[i])
        for i in range(C.count):
            value, terms = 0, DBL_MIN
            for k in range(C.start[i], C.start[i + 1]):
                value += C.values[k] * x[C.column[k]]
                terms += fabs(C.values[k]) * self.terms[C.column[k]]
            self.values[n + i], self.terms[n + i] = value, terms

    cdef double violation(self, int k) noexcept nogil:
        """Of the last point. It is negative inside."""
        return max(self.region.lower[k] - self.values[k], self.values[k] - self.region.upper[k])

    cdef int add_violated(self, Guess* guess, double tolerance, double fraction) noexcept nogil:
        """Add to the face each side that x violates by more than the tolerance, and by at least
        this fraction of the worst violation. Return how many."""
        cdef double worst = 0
        cdef int k, added = 0
        self.evaluate(guess.x)
        if fraction > 0:
            for k in range(self.count):
                if guess.sides[k] == 0 and self.violation(k) > tolerance * self.terms[k]:
                    worst = max(worst, self.violation(k) / self.units[k])
        for k in range(self.count):
            if guess.sides[k] == 0 and self.violation(k) > tolerance * self.terms[k]:
                if self.violation(k) >= fraction * worst * self.units[k]:
                    guess.sides[k] = 1 if self.values[k] > self.region.upper[k] else -1
                    added += 1
        return added

    cdef double first_block(self, const Guess* guess, const double* end, double* work,
                            int* blocking) noexcept nogil:
        """The fraction of the way to the end at which x meets a side that is not in its face. Write
        that constraint, or -1 for none. `values` are then those of the end."""
        cdef double fraction, side, first = 1
        cdef int k
        self.evaluate(guess.x)
        copy(self.count, self.values, work)
        self.evaluate(end)
        blocking[0] = -1
        for k in range(self.count):
            if guess.sides[k] == 0 and self.violation(k) > ELIMINATION_ROUNDING * self.terms[k]:
                side = clip(&self.region, k, self.values[k])
                fraction = 0
                if (side - work[k]) * (self.values[k] - side) > 0:
                    fraction = (side - work[k]) / (self.values[k] - work[k])
                if fraction <= first:
                    first, blocking[0] = fraction, k
        return first

    cdef bint is_open_along(self, const double* d, double tolerance) noexcept nogil:
        """Whether d leads to no side, but for this fraction of each row's own terms."""
        cdef double rate, terms = 0
        cdef int k, n = self.region.n
        for k in range(self.count):
            if k < n:
                rate = d[k]
            else:
                rate = row_dot_with_terms(&self.region.C, k - n, d, &terms)
                rate = unless_cancelled(rate, tolerance * terms)
            if rate != 0 and fabs(self.region.upper[k] if rate > 0 else self.region.lower[k]) < FAR:
                return False
        return True

    cdef bint complete_ray(self, Guess* ray, double* work) noexcept nogil:
        """Given the multipliers of the rows, choose those of the face's bounds so that they cancel
        C'w. Return whether it cancels by itself at the other unknowns."""
        cdef const Rows* C = &self.region.C
        cdef bint cancels = True
        cdef int i, n = self.region.n
        zero(n, ray.w)
        zero(n, work)
        for i in range(C.count):
            if ray.w[n + i] != 0:
                add_row(C, i, -ray.w[n + i], ray.w)
                add_row_terms(C, i, ray.w[n + i], work)
        for i in range(n):
            ray.w[i] = unless_cancelled(ray.w[i], DEPENDENT * work[i])
            if ray.sides[i] == 0:
                cancels &= ray.w[i] == 0
                ray.w[i] = 0
        return cancels

    cdef int clear_noise(self, Guess* guess, const double* before, double fraction) noexcept nogil:
        """Set to 0 each unknown and multiplier that is at most this fraction of the largest, or of
        the point before, each in its unit. Return how many there were."""
        cdef double noise = max(self.scaled_size(guess.x), self.scaled_size(before))
        cdef int k, cleared = 0
        for k in range(self.count):
            noise = max(noise, fabs(guess.w[k]) * self.units[k])
        noise *= fraction
        for k in range(self.count):
            if 0 < fabs(guess.w[k]) * self.units[k] <= noise:
                guess.w[k], cleared = 0, cleared + 1
            if k < self.region.n and 0 < fabs(guess.x[k]) <= noise * self.units[k] and (
                    self.region.lower[k] <= 0 <= self.region.upper[k]):
                guess.x[k], cleared = 0, cleared + 1
        cdef double pull = 0
        for k in range(self.region.n):
            pull = max(pull, fabs(guess.multiplier * guess.x[k]) * self.units[k])
        if 0 < pull <= noise:
            guess.multiplier, cleared = 0, cleared + 1
        return cleared

    cdef int new_guess(self, Guess* guess, Arena arena) except -1 nogil:
        guess.x, guess.w = arena.reals(self.region.n), arena.reals(self.count)
        guess.sides = <signed char*>arena.take(self.count, 1)
        return 0

    cdef void reset(self, Guess* guess) noexcept nogil:
        """To x = 0, and the face of the equations."""
        cdef int k
        zero(self.region.n, guess.x)
        zero(self.count, guess.w)
        guess.multiplier, guess.hard_case = 0, False
        for k in range(self.count):
            guess.sides[k] = is_equation(&self.region, k)

    cdef void copy_guess(self, const Guess* guess, Guess* to) noexcept nogil:
        copy(self.region.n, guess.x, to.x)
        copy(self.count, guess.w, to.w)
        memcpy(to.sides, guess.sides, self.count)
        to.multiplier, to.hard_case = guess.multiplier, guess.hard_case

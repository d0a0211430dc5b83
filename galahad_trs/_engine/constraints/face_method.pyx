"""What the two ways to minimize on a face share: the residuals, and iterative refinement.

Both correct the multipliers that they are given. If the rows of a face are dependent, many
multipliers balance the gradient, and those near the given ones are likely to keep their signs.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron, side_of
from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport add_row, add_row_terms
from galahad_trs._linalg.symmetric cimport OPERATOR, multiply_with_terms
from galahad_trs._linalg.vectors cimport add, dot, dot_of_sizes, fill, largest, unless_cancelled

cdef int MOST_FACE_CORRECTIONS = 20
SETTLED = 1e-12  # an error that is a hundredth of what the certificate allows
cdef double LEAST_TERMS = 1e-2  # of each row of the gradient, relative to the largest
# An entry that a correction cancels this far becomes 0. If that is wrong, the next one restores it.
cdef double NEARLY_GONE = 1e-6


cdef class FaceMethod:
    """A subclass fills in `minimize` and `correct`."""

    def __cinit__(self, Polyhedron polyhedron, *more):
        self.problem, self.polyhedron, self.arena = polyhedron.problem, polyhedron, Arena()
        self.region = &polyhedron.region

    cdef int setup(self, Request* request) except -1 nogil:
        """Take the present rows."""
        cdef size_t n = self.region.n, m = self.region.C.count
        self.arena.clear()
        self.r, self.terms, self.d = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        self.violations, self.dw = self.arena.reals(m), self.arena.reals(m)
        self.request, self.work = request, self.arena.reals(2 * n)
        return 0

    cdef int minimize(self, const Convex* q, Guess* guess) except -1 nogil:
        """On the face of the guess, and in the ball. Return a FaceResult."""

    cdef int correct(self, const Convex* q, Guess* guess) except -1 nogil:
        """Write d and dw for the last residuals. Return False to end the refinement."""

    cdef double refine(self, const Convex* q, Guess* guess) except? -1 nogil:
        """Return the largest relative residual that is left."""
        cdef int k, n = self.region.n
        cdef double before, error = self.measure(q, guess)
        cdef double* w = guess.w + n
        for corrections in range(MOST_FACE_CORRECTIONS):
            if error == 0 or not self.correct(q, guess):
                break
            for k in range(n):
                guess.x[k] = unless_cancelled(guess.x[k] + self.d[k], NEARLY_GONE * fabs(self.d[k]))
            for k in range(self.region.C.count):
                w[k] = unless_cancelled(w[k] + self.dw[k], NEARLY_GONE * fabs(self.dw[k]))
            before, error = error, self.measure(q, guess)
            if error <= ROUNDING / 2 or corrections > 1 and not error < before / 2:
                break
        return error

    cdef int measure_gradient(self, const Convex* q, const Guess* guess) except -1 nogil:
        """Without the constraints, but for the ball."""
        cdef int j, n = self.region.n
        cdef double multiplier = q.shift + guess.multiplier
        cdef const double* x = guess.x
        if self.problem.H.layout == OPERATOR:
            self.problem.product(x, self.r)
            fill(n, largest(n, self.r), self.terms)
        else:
            self.problem.product_with_terms(x, self.r, self.terms)
        for j in range(n):
            self.r[j] += q.g[j]
            self.terms[j] += fabs(q.g[j])
        if multiplier != 0:
            multiply_with_terms(&self.problem.M, x, self.work, self.work + n)
            add(n, multiplier, self.work, self.r)
            add(n, fabs(multiplier), self.work + n, self.terms)
        if q.diagonal != NULL:
            for j in range(n):
                self.r[j] += q.diagonal[j] * (x[j] - q.centre[j])
                self.terms[j] += q.diagonal[j] * fabs(x[j])
        return 0

    cdef double measure(self, const Convex* q, Guess* guess) except? -1 nogil:
        """Set the multipliers of the bounds too. Return the largest relative residual."""
        cdef const double* units = self.polyhedron.units
        cdef const double* terms = self.polyhedron.terms
        cdef double violation, error = 0
        cdef int j, k, n = self.region.n
        self.measure_gradient(q, guess)
        self.polyhedron.evaluate(guess.x)
        self.row_error = self.force = 0
        for k in range(n, self.polyhedron.count):
            violation = 0
            if guess.sides[k] != 0:
                add_row(&self.region.C, k - n, guess.w[k], self.r)
                add_row_terms(&self.region.C, k - n, guess.w[k], self.terms)
                violation = self.polyhedron.values[k] - side_of(self.region, guess, k)
                violation = unless_cancelled(violation, DBL_EPSILON * terms[k])
                self.row_error = max(self.row_error, min(fabs(violation) / terms[k], 1))
            self.violations[k - n] = violation
        for j in range(n):
            self.r[j] = unless_cancelled(self.r[j], 2 * DBL_EPSILON * self.terms[j])
            guess.w[j] = 0
            if guess.sides[j] != 0:
                guess.w[j], self.r[j] = -self.r[j], 0
            self.force = max(self.force, self.terms[j] * units[j])
        self.force = max(self.force, self.polyhedron.scaled_size(guess.x))
        cdef double floor = LEAST_TERMS * self.force
        for j in range(n):
            if self.r[j] != 0:
                error = max(error, fabs(self.r[j]) * units[j] / (self.terms[j] * units[j] + floor))
        if guess.multiplier != 0:
            multiply_with_terms(&self.problem.M, guess.x, self.work, self.work + n)
            error = max(error, unless_cancelled(fabs(dot(n, guess.x, self.work) - 1),
                                                ROUNDING * dot_of_sizes(n, guess.x, self.work + n)))
        return max(error, self.row_error) + 0 * largest(n, self.r)

"""The common case of a face, by one factorization: it is definite and well conditioned, and its
minimizer is inside the ball or has nearly the last multiplier. The rows get large weights, as in
the method of multipliers."""

cimport cython
from libc.math cimport fabs

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.constraints.face_method cimport (
    MINIMIZER, NEEDS_BALL, RAY, SETTLED, UNSETTLED, FaceMethod
)
from galahad_trs._engine.constraints.polyhedron cimport Guess, side_of
from galahad_trs._engine.constraints.weighted cimport WeightedModel
from galahad_trs._engine.models.model cimport IMMOVABLE
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT
from galahad_trs._engine.request cimport Request
from galahad_trs._linalg.rounding cimport (
    ELIMINATION_ROUNDING, LEAST_SLACK, ROUNDING, VANISHING_SHIFT
)
from galahad_trs._linalg.rows cimport Rows, add_row, row_dot
from galahad_trs._linalg.symmetric cimport norm_in
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, dot, nearest_root, unless_cancelled

cdef double MOST_DRIFT = 0.05  # of the multiplier, from that of the factor
cdef int MOST_MULTIPLIERS = 5
cdef double RAY_NOISE = 1e-9  # relative to the largest entry of a ray


@cython.final
cdef class PenaltyFaces(FaceMethod):
    def __cinit__(self, polyhedron, WeightedModel model):
        self.model = model

    cdef int setup(self, Request* request) except -1 nogil:
        FaceMethod.setup(self, request)
        self.added = self.arena.reals(self.polyhedron.count)
        return 0

    cdef int minimize(self, const Convex* q, Guess* guess) except -1 nogil:
        """If the guess has a multiplier, x is put on the sphere, and the objective must be convex.
        One factor serves for as long as the multiplier stays near the one that it was made for."""
        cdef bint is_settled = False
        self.is_on_sphere, self.needs_ball, guess.hard_case = guess.multiplier > 0, False, False
        for _ in range(MOST_MULTIPLIERS):
            if not self.factorize(q, guess):
                return UNSETTLED
            # Rows that yield by as little as SETTLED could put a vertex on the sphere.
            is_settled = self.refine(q, guess) <= (2 * ROUNDING if self.is_on_sphere else SETTLED)
            if is_settled or self.needs_ball or not self.has_drifted(guess):
                break
        if self.needs_ball or self.is_on_sphere and not is_settled:
            return NEEDS_BALL
        if not self.is_on_sphere and norm_in(&self.problem.M, guess.x, self.work) > 1:
            return NEEDS_BALL
        if is_settled:
            return MINIMIZER
        return RAY if self.row_error > RESIDUAL_LIMIT and self.write_ray(guess) else UNSETTLED

    cdef bint has_drifted(self, const Guess* guess) noexcept nogil:
        return fabs(guess.multiplier - self.multiplier) > MOST_DRIFT * self.multiplier

    cdef int factorize(self, const Convex* q, Guess* guess) except -1 nogil:
        """And move x onto the bounds of its face."""
        cdef int k, n = self.region.n
        cdef double shift = q.shift + guess.multiplier + VANISHING_SHIFT
        if self.request.factorizations >= self.request.most_factorizations:
            return False
        for k in range(n):
            self.added[k] = 0 if q.diagonal == NULL else q.diagonal[k]
            if guess.sides[k] != 0:
                self.added[k], guess.x[k] = IMMOVABLE, side_of(self.region, guess, k)
        self.model.write_compliances(shift, self.added, self.added + n)
        for k in range(n, self.polyhedron.count):
            self.added[k] = (guess.sides[k] != 0) / self.added[k]
        self.model.add_to_diagonal(self.added)
        self.request.factorizations += 1
        self.multiplier = guess.multiplier
        return self.model.factorize(shift, LEAST_SLACK)

    cdef int correct(self, const Convex* q, Guess* guess) except -1 nogil:
        cdef const Rows* C = &self.region.C
        cdef const double* weights = self.added + self.region.n
        cdef double* right = self.work
        cdef int i, n = self.region.n
        if self.has_drifted(guess):
            return False
        copy_scaled(n, -1, self.r, right)
        for i in range(C.count):
            if self.violations[i] != 0:
                add_row(C, i, -weights[i] * self.violations[i], right)
        self.solve(guess, right, self.d)
        copy(n, guess.x, right)
        add(n, 1, self.d, right)
        cdef double norm = norm_in(&self.problem.M, right, right + n)
        self.needs_ball = not norm <= 2
        if self.is_on_sphere:
            self.needs_ball = not self.reach_sphere(guess, norm)
        for i in range(C.count):
            self.dw[i] = 0
            if weights[i] != 0:
                self.dw[i] = weights[i] * (self.violations[i] + row_dot(C, i, self.d))
        return not self.needs_ball

    cdef int solve(self, const Guess* guess, const double* v, double* to) except -1 nogil:
        cdef int i
        self.model.solve(v, to)
        for i in range(self.region.n):
            if guess.sides[i] != 0:
                to[i] = 0
        return 0

    cdef int reach_sphere(self, Guess* guess, double norm) except -1 nogil:
        """Change the multiplier, and d with it, so that x + d has a norm of 1 and not this one.
        M(x + d) is in the work space. Return False if no positive multiplier does that."""
        cdef int n = self.region.n
        cdef double* inward = self.work
        self.solve(guess, self.work + n, inward)
        cdef double rate = dot(n, inward, self.work + n)
        cdef double size = norm_in(&self.problem.M, inward, self.work + n)
        cdef double change = nearest_root(size * size, rate, (norm - 1) * (norm + 1))
        if change == 0 != norm - 1 or not guess.multiplier + change > 0:
            return False
        guess.multiplier += change
        add(n, -change, inward, self.d)
        return True

    cdef int write_ray(self, Guess* guess) except -1 nogil:
        """If the rows contradict each other, x has become their least-squares solution, at which
        the weighted violations cancel. Return whether they do."""
        cdef const double* units = self.polyhedron.units
        cdef int k, n = self.region.n
        cdef double most = 0
        for k in range(n, self.polyhedron.count):
            guess.w[k] = self.added[k] * unless_cancelled(
                self.violations[k - n], ELIMINATION_ROUNDING * self.polyhedron.terms[k])
            most = max(most, fabs(guess.w[k]) * units[k])
        for k in range(n, self.polyhedron.count):
            guess.w[k] = unless_cancelled(guess.w[k], RAY_NOISE * most / units[k])
        return self.polyhedron.complete_ray(guess, self.work)

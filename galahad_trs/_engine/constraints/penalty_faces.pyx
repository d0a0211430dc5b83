"""The common case of a face, by one factorization: it is definite and well conditioned, and its
minimizer is inside the ball. The rows get large weights, as in the method of multipliers."""

cimport cython
from libc.math cimport fabs

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.constraints.face_method cimport (
    MINIMIZER, NEEDS_BALL, RAY, UNSETTLED, FaceMethod
)
from galahad_trs._engine.constraints.polyhedron cimport Guess, side_of
from galahad_trs._engine.constraints.weighted cimport WeightedModel
from galahad_trs._engine.models.model cimport IMMOVABLE
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT
from galahad_trs._engine.request cimport Request
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, LEAST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows, add_row, row_dot
from galahad_trs._linalg.symmetric cimport norm_in
from galahad_trs._linalg.vectors cimport copy_scaled, unless_cancelled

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
        cdef int k, n = self.region.n
        cdef double shift = q.shift + VANISHING_SHIFT
        if guess.multiplier > 0:  # the ball was active on the last face
            return NEEDS_BALL
        if self.request.factorizations >= self.request.most_factorizations:
            return UNSETTLED
        for k in range(n):
            self.added[k] = 0 if q.diagonal == NULL else q.diagonal[k]
            if guess.sides[k] != 0:
                self.added[k], guess.x[k] = IMMOVABLE, side_of(self.region, guess, k)
        self.model.write_compliances(shift, self.added, self.added + n)
        for k in range(n, self.polyhedron.count):
            self.added[k] = (guess.sides[k] != 0) / self.added[k]
        self.model.add_to_diagonal(self.added)
        self.request.factorizations += 1
        if not self.model.factorize(shift, LEAST_SLACK):
            return UNSETTLED
        self.is_outside, guess.hard_case = False, False
        cdef bint is_settled = self.refine(q, guess)
        if self.is_outside or norm_in(&self.problem.M, guess.x, self.work) > 1:
            return NEEDS_BALL
        if is_settled:
            return MINIMIZER
        return RAY if self.row_error > RESIDUAL_LIMIT and self.write_ray(guess) else UNSETTLED

    cdef int correct(self, const Convex* q, Guess* guess) except -1 nogil:
        cdef const Rows* C = &self.region.C
        cdef const double* weights = self.added + self.region.n
        cdef double* right = self.work
        cdef int i, n = self.region.n
        copy_scaled(n, -1, self.r, right)
        for i in range(C.count):
            if self.violations[i] != 0:
                add_row(C, i, -weights[i] * self.violations[i], right)
        self.model.solve(right, self.d)
        for i in range(n):
            if guess.sides[i] != 0:
                self.d[i] = 0
            right[i] = guess.x[i] + self.d[i]
        for i in range(C.count):
            self.dw[i] = 0
            if weights[i] != 0:
                self.dw[i] = weights[i] * (self.violations[i] + row_dot(C, i, self.d))
        self.is_outside = not norm_in(&self.problem.M, right, right + n) <= 2
        return not self.is_outside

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

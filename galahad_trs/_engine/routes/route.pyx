"""What the routes share: their base class, and proof by a factorization."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.certificate cimport TERMS_OF_GAP
from galahad_trs._engine.proof.prover cimport SHIFT_MARGIN, Prover
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.secular cimport Secular
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport MOST_SLACK, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.vectors cimport scale, zero

MORE_SLACK = 16  # the factor by which the slack grows when rounding is in the way
# The hard case is reported when H + multiplier M is singular to this fraction of the multiplier.
HARD_CASE_WIDTH = 1e-10


cdef double shift_above(double multiplier, double objective) noexcept nogil:
    """A shift that is definite if this multiplier is right, and low enough to prove it."""
    if multiplier == 0:
        return VANISHING_SHIFT
    return multiplier + SHIFT_MARGIN * fabs(objective) + DBL_EPSILON * fabs(multiplier) or (
        VANISHING_SHIFT)


cdef class Route:
    """One way to a step. A subclass fills in `solve`, and `forget` if it keeps anything."""

    def __cinit__(self, Problem problem, Prover prover, Secular secular, *more):
        self.problem, self.prover, self.secular = problem, prover, secular
        self.arena, self.scratch = Arena(), Arena()

    cdef void forget(self) noexcept nogil:
        """The problem has new matrices."""

    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        """Return whether the step answers the request. If not, note what was learnt in that."""
        return False

    cdef int factorize(self, Model model, Request* request, double shift,
                       double slack) except -1 nogil:
        if request.factorizations >= request.most_factorizations:
            return False
        request.factorizations += 1
        if model.factorize(shift, slack):
            return True
        request.indefinite = max(request.indefinite, shift)
        return False

    cdef int factorize_above(self, Model model, Request* request, double multiplier,
                             double objective, double slack) except -1 nogil:
        """Factorize so as to prove the multiplier, with more slack if rounding is in the way."""
        cdef double indefinite = request.indefinite
        if self.factorize(model, request, shift_above(multiplier, objective), slack):
            return True
        if slack < MOST_SLACK and self.factorize(
                model, request, shift_above(multiplier or VANISHING_SHIFT, objective),
                MORE_SLACK * slack):
            request.indefinite = indefinite
            return True
        return False

    cdef int prove(self, Model model, Request* request, Step* step, double objective,
                   double slack) except -1 nogil:
        """Certify a finished step, by the model's factor if its shift is low enough."""
        if model.shift > shift_above(step.multiplier or VANISHING_SHIFT, objective):
            if not self.factorize_above(model, request, step.multiplier, objective, slack):
                return False
        if model.m > 0:
            model.reduce_gradient(NULL)
        return self.prover.by_factor(step, model)

    cdef double rounded_curvature(self, double* work) except -1 nogil:
        """The most that the certificate puts down to rounding, as a fraction of the diagonal. That
        exceeds MOST_SLACK if H has long rows of entries that are as large as the diagonal ones."""
        cdef int i, n = self.problem.n
        self.scratch.clear()
        cdef double* units = self.scratch.reals(n)
        cdef double* sums = self.scratch.reals(n)
        cdef double most = 0
        for i in range(n):
            units[i] = 1 / sqrt(self.problem.diagonal[i]) if self.problem.diagonal[i] > 0 else 0
        self.problem.product_with_terms(units, work, sums)
        for i in range(n):
            most = max(most, units[i] * sums[i])
        return TERMS_OF_GAP * ROUNDING * min(most, n)

    cdef int take_as_semidefinite(self, Model model, Request* request, Step* step) except -1 nogil:
        """For when the negative curvature, or the slope along the null space, may be only rounding.
        A factor of H with enough slack is blind to both, and gives a short minimizer."""
        cdef double indefinite = request.indefinite, slack = MOST_SLACK
        cdef int n = model.n
        note("H may be semidefinite but for rounding, so looking for a short minimizer")
        model.forget()
        while not self.factorize(model, request, VANISHING_SHIFT, slack) and (
                slack < self.rounded_curvature(step.x)):
            slack *= 4
        request.indefinite = indefinite
        if model.shift == INFINITY:
            return False
        step.multiplier, step.on_boundary, step.hard_case = 0, False, False
        step.method = model.method
        if model.m > 0:  # g may be in the row space of A
            zero(n, step.x)
            if self.prover.by_evidence_at_hand(step, model, VANISHING_SHIFT):
                return True
        model.reduce_gradient(step.x)
        scale(n, -1, step.x)
        return self.prover.by_factor(step, model)

"""What the routes share: their base class, and proof by a factorization."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from galahad_trs._engine.certificate cimport SHIFT_MARGIN, VANISHING_SHIFT, Certificate
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.secular cimport Secular
from galahad_trs._galahad.runtime cimport Arena

# A factorization raises each diagonal entry by a fraction of its terms, so that a semidefinite
# matrix passes. The least is nearly always enough; a large singular matrix can need the most.
LEAST_SLACK, MORE_SLACK, MOST_SLACK = 2 * DBL_EPSILON, 16, 512 * DBL_EPSILON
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

    def __cinit__(self, Problem problem, Certificate certificate, Secular secular, *more):
        self.problem, self.certificate, self.secular = problem, certificate, secular
        self.arena = Arena()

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
        return self.certificate.by_factor(step, request.equality, model)

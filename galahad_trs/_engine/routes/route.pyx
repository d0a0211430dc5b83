"""What the routes share: the diagonal problem that each poses to TRS, and proof by a factor."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt

from galahad_trs._engine.certificate cimport SHIFT_MARGIN, VANISHING_SHIFT, Certificate
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem, Request, Step
from galahad_trs._galahad.library cimport DiagonalTRS
from galahad_trs._galahad.runtime cimport Arena

# A factorization raises each diagonal entry by a share of its terms, so that a semidefinite matrix
# passes. The least is nearly always enough; a large singular matrix can need the most.
LEAST_SLACK, MORE_SLACK, MOST_SLACK = 2 * DBL_EPSILON, 16, 512 * DBL_EPSILON
# The hard case is reported when H + multiplier M is singular to this share of the multiplier.
HARD_CASE_WIDTH = 1e-10
# An entry of x below this cannot change its norm. TRS divides by the fifth power of each
# curvature, so it gets no such entry, and no curvature above the other limit.
cdef double NEGLIGIBLE_ENTRY = 1e-20, LARGEST_CURVATURE = 1e40


@cython.final
cdef class Secular:
    def __cinit__(self):
        self.arena, self.trs = Arena(), DiagonalTRS()

    cdef int minimize(self, int n, const double* d, const double* g, double lower, double* x,
                      Solution* solution) except -1 nogil:
        """Minimize g'x + x' diag(d) x / 2, with ||x|| = 1 or else a multiplier of `lower`: 0 for
        the unit ball, and -INFINITY for its surface. The entries may be of any sizes."""
        cdef int i, count = 0, lowest = 0
        for i in range(n):
            if d[i] < d[lowest]:
                lowest = i
        # Measured from the pole, the multiplier keeps all its digits in the nearly hard case.
        cdef double base = max(-d[lowest], lower), rise = 0, squares = 0, stiffness = 0, gap
        for i in range(n):
            rise = max(rise, fabs(g[i]) - (d[i] + base))  # the least at which |x[i]| <= 1
        self.arena.clear()
        cdef double* gaps = self.arena.reals(2 * <size_t>n)
        cdef double* c = gaps + n
        for i in range(n):
            gap = d[i] + base + rise
            x[i] = -g[i] / gap if g[i] != 0 else 0
            if fabs(x[i]) > NEGLIGIBLE_ENTRY:
                gaps[count], c[count] = gap, -x[i]
                squares, stiffness = squares + x[i] * x[i], stiffness + x[i] * x[i] / gap
                count += 1
        if squares > 1:
            for i in range(count):
                gaps[i] = min(gaps[i] * stiffness, LARGEST_CURVATURE)
                c[i] *= gaps[i]
            rise += self.trs.solve(count, c, gaps, x) / stiffness
            for i in range(n):
                x[i] = -g[i] / (d[i] + base + rise) if g[i] != 0 else 0
        elif rise == 0 and base > lower:  # the hard case
            x[lowest] = copysign(sqrt(1 - squares), -g[lowest] or 1)
        solution[0] = Solution(base + rise, d[lowest] + base + rise,
                               base > lower or rise > 0 or squares >= 1 - 4 * DBL_EPSILON)
        return 0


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

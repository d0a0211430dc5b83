"""Sparse least squares by a step from J'J, refined against J itself.

J'J is right only to the square root of rounding, so its factor is just a preconditioner. The
corrections that it gives span a small space, on which the problem is a dense one in J.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt

from galahad_trs._engine.ball.corrections cimport MOST_CORRECTIONS, Corrections
from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.ball.dual cimport Corrector, Dual
from galahad_trs._engine.ball.gram cimport GramSolver
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step, new_step
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport multiply_rows_with_terms
from galahad_trs._linalg.symmetric cimport safe_norm_in
from galahad_trs._linalg.vectors cimport (
    add, add_sizes, copy, dot, largest, safe_length, scatter_randomly
)

# A change of Jx, as a fraction of its terms, that is only rounding: inside, and on the boundary.
cdef double CALM = 8 * DBL_EPSILON, CALM_ON_BOUNDARY = 1e-13
cdef double SAME_MISFIT = 1e-10
cdef double DAMPING = 1e-4  # of J'J: enough that rounding does not move x along its null space
# This stands for an infinite radius in J'J, which rounding may make look unbounded.
cdef double ENDLESS_RADIUS = 1e60


cdef enum Ending:  # of the corrections
    HAS_SETTLED
    MEETS_RTOL
    GOES_ON


cdef void take_step(int n, const Step* step, Step* to) noexcept nogil:
    copy(n, step.x, to.x)
    to.multiplier, to.on_boundary, to.hard_case = step.multiplier, step.on_boundary, False


@cython.final
cdef class NormalEquations(Corrector):
    def __cinit__(self, Problem problem, Metric metric, GramSolver gram, Dual dual):
        self.problem, self.metric, self.gram, self.dual = problem, metric, gram, dual
        self.space, self.arena = Corrections(problem, metric), Arena()

    cdef int solve(self, DenseSquares judge, const Request* scaled, double rtol,
                   Outcome* outcome) except -1 nogil:
        """With an `rtol` above 0, a step that meets it is a success as it is, with no proof."""
        cdef size_t n = self.problem.n, rows = self.problem.J.count
        cdef Step* step = &outcome.step
        cdef double noise = 0
        self.arena.clear()
        self.misfit, self.terms = self.arena.reals(rows), self.arena.reals(rows)
        self.long_sums, self.correction = self.arena.reals(n), self.arena.reals(n)
        self.gram.minimize(self.dual.b, min(scaled.radius, ENDLESS_RADIUS), scaled.equality,
                           outcome)
        cdef bint is_hard = step.hard_case
        self.steps[0], self.count = new_step(self.arena.reals(n), NULL), 1
        self.factorizations, step.certified = outcome.factorizations, False
        take_step(n, step, self.steps)

        cdef int ending = self.refine(scaled, 0 if scaled.equality else rtol, step.y, &noise)
        take_step(n, self.steps + self.count - 1, step)
        if ending == HAS_SETTLED:
            self.submit_in_turn(judge, scaled, noise, outcome)
        elif ending == GOES_ON:
            self.dual.submit(judge, scaled, outcome, None)
        outcome.status = SOLVED if step.certified or ending == MEETS_RTOL else ILL_CONDITIONED
        outcome.factorizations = self.factorizations
        step.hard_case = is_hard and step.on_boundary and step.multiplier <= 0
        return 0

    cdef int refine(self, const Request* scaled, double rtol, double* y,
                    double* noise) except -1 nogil:
        """Add steps until two in a row have changed Jx by only its noise. Return an Ending."""
        cdef int calm = 0, n = self.problem.n
        cdef const Step* last = self.steps
        cdef double change, shift = max(last.multiplier, 0)
        while calm < 2 and self.count <= MOST_CORRECTIONS:
            if rtol > 0 and self.dual.relative_residual(self.metric, last, y) <= rtol:
                return MEETS_RTOL
            if self.count == 1:
                self.space.start(self.dual.b, scaled.radius, scaled.equality)
                self.space.extend(last.x, shift)
            if self.count == 1 or rtol > 0:
                self.measure(last)
            if not shift / 2 <= max(last.multiplier, 0) <= 2 * shift:
                shift = max(last.multiplier, 0)
            self.add_step(scaled, shift)
            copy(n, last.x, self.correction)
            last += 1
            add(n, -1, last.x, self.correction)
            self.problem.J.multiply(self.correction, self.misfit)
            change = safe_length(self.problem.J.count, self.misfit)
            self.measure(last)
            noise[0] = self.noise(last, shift, change)
            calm = calm + 1 if change <= noise[0] else 0
        return HAS_SETTLED if calm == 2 else GOES_ON

    cdef int add_step(self, const Request* scaled, double shift) except -1 nogil:
        """Correct the last one, which has been measured."""
        cdef int n = self.problem.n
        cdef const Step* last = self.steps + self.count - 1
        cdef Step* step = self.steps + self.count
        step[0] = new_step(self.arena.reals(n), NULL)
        self.count += 1
        self.correct(self.misfit, self.dual.gradient, shift, self.correction)
        copy(n, last.x, step.x)
        add(n, -1, self.correction, step.x)
        if not (scaled.equality or last.on_boundary) and (
                safe_norm_in(&self.problem.M, step.x, self.long_sums) < scaled.radius
                and self.space.is_mostly_null(self.correction)):
            return 0
        self.space.extend(self.correction, shift)
        return self.space.minimize(step)

    cdef int correct(self, const double* u, const double* gradient, double shift,
                     double* d) except -1 nogil:
        self.factorizations += self.gram.precondition(gradient, shift, d)
        return 0

    cdef int measure(self, const Step* step) except -1 nogil:
        """Write the misfit and the gradient, with their terms."""
        self.problem.J.products += 1
        multiply_rows_with_terms(&self.problem.J.stored, step.x, self.misfit, self.terms)
        add(self.problem.J.count, -1, self.dual.b, self.misfit)
        return self.dual.write_gradient(self.misfit, step.x, step.multiplier, self.long_sums)

    cdef double noise(self, const Step* step, double shift, double change) except? -1 nogil:
        """In Jx, for the measured step. Two errors are beyond any method: that of Jx - b, and that
        of J' times it. The second is left out if the first accounts for this change."""
        cdef int i, n = self.problem.n, rows = self.problem.J.count
        cdef double* error = self.long_sums
        add_sizes(rows, 1, self.dual.b, self.terms)
        cdef double floor = safe_length(rows, self.terms) * (
            CALM_ON_BOUNDARY if step.on_boundary else CALM)
        if change <= floor:
            return floor
        scatter_randomly(n, 0, self.correction)
        for i in range(n):
            error[i] = copysign(DBL_EPSILON * error[i], self.correction[i])
        self.correct(self.misfit, error, shift, self.correction)
        return floor + 4 * sqrt(fabs(dot(n, error, self.correction)))

    cdef double misfit_of(self, const Step* step) except? -1 nogil:
        self.dual.write_misfit(step.x, self.misfit)
        return safe_length(self.problem.J.count, self.misfit)

    cdef int drop_multiplier(self, Step* step) except -1 nogil:
        """In case that is only rounding. Correct x along the directions that J resolves well, which
        hardly changes its norm."""
        cdef int n = self.problem.n
        step.multiplier = 0
        if largest(n, step.x) == 0:
            return 0
        self.measure(step)
        cdef double size = safe_length(self.problem.J.count, self.terms) / safe_norm_in(
            &self.problem.M, step.x, self.correction)
        self.correct(self.misfit, self.dual.gradient, DAMPING * size * size, self.correction)
        add(n, -1, self.correction, step.x)
        return 0

    cdef int submit(self, DenseSquares judge, const Request* scaled,
                    Outcome* outcome) except -1 nogil:
        """Convexity proves nothing for a negative multiplier, so that takes a factor of J'J."""
        cdef Step* step = &outcome.step
        if step.multiplier >= 0:
            return self.dual.submit(judge, scaled, outcome, self)
        self.dual.submit(judge, scaled, outcome, None)
        step.certified = self.gram.certifies(self.dual.b, scaled.radius, step)
        return step.certified

    cdef int submit_in_turn(self, DenseSquares judge, const Request* scaled, double noise,
                            Outcome* outcome) except -1 nogil:
        """On the boundary with J singular, corrections may only have stirred rounding into the
        step. So if the last fails, look back among those that fit as well."""
        cdef int k, n = self.problem.n, last = self.count - 1
        cdef double misfit = safe_length(self.problem.J.count, self.misfit)
        for k in range(last, -1, -1):
            if k == last or self.misfit_of(self.steps + k) <= misfit * (1 + SAME_MISFIT) + noise:
                take_step(n, self.steps + k, &outcome.step)
                if self.submit(judge, scaled, outcome):
                    return True
                self.drop_multiplier(&outcome.step)
                if self.submit(judge, scaled, outcome):
                    return True
        take_step(n, self.steps + last, &outcome.step)
        return self.submit(judge, scaled, outcome)

"""Submits the step of a large least-squares problem, with the dual vector that proves it.

That is the misfit u at the exact minimizer. Jx - b will do, unless its rounding is a large part of
it. Then the rounding is taken out of u, which is small and can hold the change where x cannot.
"""

cimport cython

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.symmetric cimport multiply, safe_norm_in
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled

cdef int MOST_PASSES_ON_MISFIT = 4


cdef class Corrector:
    cdef int correct(self, const double* u, const double* gradient, double shift,
                     double* d) except -1 nogil:
        """From a misfit and its gradient, write an approximate Newton step to subtract from x."""
        return 0


@cython.final
cdef class Dual:
    def __cinit__(self, Problem problem):
        self.problem, self.arena = problem, Arena()

    cdef int setup(self, const double* b) except -1 nogil:
        cdef size_t n = self.problem.n, rows = self.problem.J.count
        self.arena.clear()
        self.b, self.u, self.gradient = b, self.arena.reals(rows), self.arena.reals(n)
        self.work = self.arena.reals(3 * n + rows)
        copy_scaled(rows, -1, b, self.u)
        return 0

    cdef int write_misfit(self, const double* x, double* to) except -1 nogil:
        self.problem.J.multiply(x, to)
        add(self.problem.J.count, -1, self.b, to)
        return 0

    cdef int write_gradient(self, const double* u, const double* x, double multiplier,
                            double* terms) except -1 nogil:
        """And |J|'|u|, unless `terms` is NULL."""
        self.problem.J.multiply_transposed(u, self.gradient, terms)
        multiply(&self.problem.M, x, self.work)
        add(self.problem.n, multiplier, self.work, self.gradient)
        return 0

    cdef double relative_residual(self, Metric metric, const Step* step,
                                  double* y) except? -1 nogil:
        """As a fraction of the gradient at 0. Both are projected, and in the inverse of M. This
        writes the step's y, and u."""
        cdef double* z = self.work + self.problem.n
        self.problem.J.multiply_transposed(self.b, self.gradient, NULL)
        metric.project(self.gradient, z, y)
        cdef double start = safe_norm_in(&self.problem.M, z, self.work)
        self.write_misfit(step.x, self.u)
        self.write_gradient(self.u, step.x, step.multiplier, NULL)
        metric.project(self.gradient, z, y)
        return safe_norm_in(&self.problem.M, z, self.work) / (start if start > 0 else 1)

    cdef int submit(self, DenseSquares judge, const Request* scaled, Outcome* outcome,
                    Corrector corrector) except -1 nogil:
        """Return whether the step is certified. The corrector may be None."""
        cdef int n = self.problem.n
        cdef Step* step = &outcome.step
        cdef double* x = self.work + n
        cdef double* d = x + n
        judge.judge_by_convexity(scaled, outcome, NULL)
        self.write_misfit(step.x, self.u)
        if corrector is None:
            return step.certified
        copy(n, step.x, x)
        for _ in range(MOST_PASSES_ON_MISFIT):
            if step.certified:
                break
            note("Taking the rounding out of the misfit")
            self.write_gradient(self.u, x, step.multiplier, NULL)
            corrector.correct(self.u, self.gradient, step.multiplier, d)
            add(n, -1, d, x)
            self.problem.J.multiply(d, d + n)
            add(self.problem.J.count, -1, d + n, self.u)
            judge.judge_by_convexity(scaled, outcome, self.u)
        return step.certified

"""Many least-squares steps with one dense J, by its singular value decomposition.

That is stable only in norm. So each step goes to the certificate, which judges it against J itself,
column by column, and one that fails is left to the pipeline.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.many.task cimport FAR_RADIUS, is_moderate
from galahad_trs._engine.secular cimport Secular, Solution
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport largest, length, scale

import numpy as np

from galahad_trs._engine.answer import Answer
from galahad_trs._engine.many.basis import NullBasis

# If the least eigenvalue of J'J + multiplier M is below this fraction of the largest, the errors of
# the small singular values would show in x.
cdef double LEAST_RESOLVED = 1e-16


cdef double* data(array) except? NULL:
    return <double*>address(array)


@cython.final
cdef class SingularValues:
    """Of an array J, and of Operands, that a pipeline has accepted. Not for two threads at once.
    It raises `LinAlgError` if M or A is too ill-conditioned, or if the units are extreme."""

    cdef SquaresSolver judge
    cdef Secular secular
    cdef object U, V  # the singular vectors are their columns, those of V in the caller's unknowns
    cdef object values, squares  # relative to the largest, and in descending order
    cdef double unit  # the largest singular value
    cdef double least  # eigenvalue of J'J, in that unit
    cdef bint equality

    def __cinit__(self, J, M, A, bint equality):
        rows, n = J.shape
        self.judge, self.secular, self.equality = SquaresSolver(), Secular(), equality
        self.judge.load_as_given(J, np.zeros(rows), M, A)
        with np.errstate(all="ignore"):
            region = NullBasis(n, M, A)
            reduced = region.restrict(J * region.column_scale)
            if not is_moderate(abs(reduced).max(initial=0)):
                raise np.linalg.LinAlgError("the units are extreme")
            self.U, values, Vt = np.linalg.svd(reduced, full_matrices=False)
            self.V = region.expand(Vt.T) * region.column_scale[:, None]
            self.unit, self.values = values[0], values / values[0]
            self.values[self.values <= DBL_EPSILON * (8 + 2 * sqrt(max(rows, n)))] = 0
            self.squares = self.values ** 2
        self.least = self.squares.min() if rows >= reduced.shape[1] else 0
        note("Model: a singular value decomposition of J, for the steps to come")

    def solve(self, b, double radius):
        """An Answer, or None if the pipeline must find it."""
        cdef Solution solution
        cdef int count = len(self.values)
        cdef double natural = largest(len(b), data(b)) / self.unit
        cdef double reach = min(radius, FAR_RADIUS * natural)
        if not (radius > 0 and is_moderate(reach) and natural <= FAR_RADIUS * reach):
            return None
        g, z = b.dot(self.U), np.empty(count)
        cdef double* slopes = data(g)
        cdef const double* values = data(self.values)
        cdef int i
        for i in range(count):
            slopes[i] *= -values[i] / (self.unit * reach)
        self.secular.minimize(count, data(self.squares), slopes, 0, data(z), &solution)
        if self.least + solution.multiplier < LEAST_RESOLVED:
            return None
        if self.equality and not solution.on_boundary:
            return None  # the multiplier is negative, so convexity is no proof
        scale(count, reach / (length(count, data(z)) if solution.on_boundary else 1), data(z))
        found = Answer(self.V.dot(z), solution.multiplier * self.unit ** 2, solution.on_boundary)
        self.judge.read_target(data(b))
        misfit = None if solution.multiplier > 0 else self.least_misfit(b)
        answer = self.judge.check(found, radius, self.equality, misfit)
        answer.method = "singular value decomposition"
        return answer if answer.status == 0 else None

    cdef object least_misfit(self, b):
        """Jx - b at the exact minimizer, if that is inside the ball and J has full rank."""
        misfit = -b
        for _ in range(2):  # the second removes the rounding of the first
            misfit -= self.U.dot(misfit.dot(self.U))
        return misfit

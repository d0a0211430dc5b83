"""Kinds of evidence that H + shift M is semidefinite. None depends on the step that it serves."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport LEAST_SLACK, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.symmetric cimport dominates
from galahad_trs._linalg.vectors cimport copy, dot, largest, safe_length, unless_cancelled

LONGER = 16  # a step may be so many times as long as the problem is shown to need
cdef double RESOLVED = 0.01  # the most that rounding Jx may be of b, with no factor to justify it


cdef class Evidence:
    """As it stands, this is no evidence. A subclass fills in `decrease`."""

    def __cinit__(self, Problem problem, *more):
        self.problem, self.arena = problem, Arena()
        self.name = "the KKT conditions alone"

    cdef int setup(self) except -1 nogil:
        """Take the problem's present matrices."""
        self.arena.clear()
        self.work = self.arena.reals(2 * <size_t>self.problem.n)
        return 0

    cdef double decrease(self, const double* r, const double* x) except? -1 nogil:
        """A bound on r'd - d'Fd/2, over the d with A(x - d) = 0."""
        return INFINITY

    cdef int accounts_for(self, const Claim* claim, Lagrangian lagrangian) except -1 nogil:
        """Whether the minimizer is about as long as x. It is, if F is so definite that the rounding
        of the gradient could move x by only a quarter of itself."""
        cdef double* force = self.work + self.problem.n
        cdef int i
        for i in range(self.problem.n):
            force[i] = copysign(ROUNDING * lagrangian.terms[i], claim.x[i]) * (claim.x[i] != 0)
        return self.decrease(force, claim.x) <= ROUNDING * lagrangian.magnitude / 8


@cython.final
cdef class FactorEvidence(Evidence):
    """F is the matrix that a model has factorized."""

    def __cinit__(self, *arguments):
        self.name = "a factor"

    cdef void take(self, Model model) noexcept nogil:
        self.model = <void*>model
        self.shift, self.slack = model.shift - 2 * VANISHING_SHIFT, max(model.slack, 0)

    cdef double decrease(self, const double* r, const double* x) except? -1 nogil:
        if (<Model>self.model).m == 0 and largest(self.problem.n, r) == 0:
            return 0
        return (<Model>self.model).newton_step(r, x, self.work)

    cdef int accounts_for(self, const Claim* claim, Lagrangian lagrangian) except -1 nogil:
        """F may be singular but for rounding. Its own minimizer is then long only if g, beyond its
        rounding, has a part in the null space. Adding A'y does not change that minimizer, and
        makes it more accurate where that takes most of g away."""
        cdef int i, n = self.problem.n
        cdef double* g = self.work + n
        cdef double noise = ROUNDING / 2
        if claim.C != NULL:  # the rounding of its multipliers must not lengthen the minimizer
            noise = 2 * ROUNDING + self.slack
        for i in range(n):
            g[i] = lagrangian.pull[i] - (0 if claim.lower == NULL else lagrangian.z[i])
            g[i] = unless_cancelled(g[i], noise * lagrangian.pull_terms[i])
        if self.problem.rank() == 0 or claim.C != NULL:
            return self.is_as_long(g, claim.x, lagrangian)
        if largest(n, g) <= largest(n, self.problem.g) and self.is_as_long(g, claim.x, lagrangian):
            return True
        return self.is_as_long(self.problem.g, claim.x, lagrangian)

    cdef int is_as_long(self, const double* g, const double* x,
                        Lagrangian lagrangian) except -1 nogil:
        """Whether the minimizer for this gradient is nearly as long as x."""
        cdef double* minimizer = self.work
        (<Model>self.model).solve(g, minimizer)
        return (largest(self.problem.n, x) <= LONGER * largest(self.problem.n, minimizer)
                and lagrangian.scaled_size(x) <= LONGER * lagrangian.scaled_size(minimizer))


@cython.final
cdef class Dominance(Evidence):
    """F is what the diagonal has to spare over the rest of each row."""

    def __cinit__(self, *arguments):
        self.name = "a dominant diagonal"

    cdef int setup(self) except -1 nogil:
        self.margins = NULL
        return Evidence.setup(self)

    cdef int establish(self, double shift) except -1 nogil:
        """Return whether H + shift M is diagonally dominant in the units of the region, in those of
        its own diagonal, or in the caller's."""
        cdef const double* given = self.problem.column_scale
        cdef const double* diagonal = self.problem.diagonal
        cdef double* units = self.work
        cdef int i, choice, n = self.problem.n
        if self.margins == NULL:
            self.margins = self.arena.reals(n)
        self.shift, self.slack = shift - 2 * VANISHING_SHIFT, LEAST_SLACK
        if self.problem.H.is_diagonal and self.problem.M.is_diagonal:
            for i in range(n):
                self.margins[i] = diagonal[i] + shift + self.slack * fabs(shift) + VANISHING_SHIFT
                if not self.margins[i] > 0:
                    return False
            return True
        for choice in range(2 if given == NULL else 3):
            for i in range(n):
                if choice == 0:
                    units[i] = 1
                elif choice == 1:
                    units[i] = 1 / sqrt(fabs(diagonal[i] + shift))
                else:
                    units[i] = 1 / given[i]
            if dominates(&self.problem.H, &self.problem.M, shift, units, self.margins):
                return True
        return False

    cdef double decrease(self, const double* r, const double* x) except? -1 nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.problem.n):
            total += r[i] * (r[i] / self.margins[i])
        return total / 2


@cython.final
cdef class EigenvalueBound(Evidence):
    """For M = I. The error of the eigenvalue has been taken off already."""

    def __cinit__(self, *arguments):
        self.name = "the least eigenvalue"

    cdef void take(self, double shift, double least) noexcept nogil:
        self.shift, self.least = shift, least

    cdef double decrease(self, const double* r, const double* x) except? -1 nogil:
        cdef double size = safe_length(self.problem.n, r)
        return size * (size / self.least) / 2 if self.least > 0 else INFINITY


@cython.final
cdef class Convexity(Evidence):
    """For a sum of squares, whose dual vector u stands in for J'J. F is the multiplier times M."""

    def __cinit__(self, problem, Metric metric):
        self.metric, self.name = metric, "convexity"

    cdef void take(self, double multiplier) noexcept nogil:
        self.shift = max(multiplier, 0)

    cdef double decrease(self, const double* r, const double* x) except? -1 nogil:
        cdef int i, n = self.problem.n
        cdef double* right = self.work + n
        if largest(n, r) == 0:
            return 0
        if self.shift == 0:
            return INFINITY
        copy(n, r, right)
        self.metric.divide(False, right, self.work)
        for i in range(n):
            self.work[i] /= self.shift
        return dot(n, right, self.work) / 2

    cdef int accounts_for(self, const Claim* claim, Lagrangian lagrangian) except -1 nogil:
        """Convexity tells nothing of the length of the minimizer. So x must be short enough for its
        rounding to leave most of b."""
        return ROUNDING * lagrangian.step_size <= RESOLVED * lagrangian.target_size

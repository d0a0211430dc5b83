"""Golub and Kahan's bidiagonalization of J, in the norm of M and on the null space of A.

With the step kept inside the region, this is LSQR with the right damping.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, log, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._engine.routes.lanczos cimport (
    KEPT_NUMBERS, LARGEST_ORTHOGONAL, MOST_STEPS, STEPS_PER_UNKNOWN
)
from galahad_trs._engine.routes.ridge cimport Bidiagonal
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.bases.elimination_kernels cimport largest_weighted
from galahad_trs._linalg.symmetric cimport ABSENT, OPERATOR, multiply, safe_norm_in
from galahad_trs._linalg.vectors cimport add, copy, dot, safe_length, scale, zero

# x is the exact step for a J whose column j differs by r[j] / ||Jx - b||, where r is the gradient
# of the Lagrangian. So this is a backward error: a fraction of each column, or of an operator's
# norm.
COLUMN_ERROR = 2e-14
cdef double OF_MULTIPLIER = 1e-13  # r relative to multiplier * x, which also bounds the gap
# At most this fraction of the steps comes after convergence. If J is singular, a few more would
# start to magnify rounding along its null space.
cdef int CHECK_EVERY = 32
# A rate of convergence is believed after so many steps, and after this fraction of those that the
# caller would wait for.
cdef double FEWEST_FOR_RATE = 8, SHORTEST_TRIAL = 1 / 8.0
# Measured times of a step, in nanoseconds: for each entry of J, each row and each column.
cdef double TIME_OF_ENTRY = 1.2, TIME_OF_ROW = 2.5, TIME_OF_COLUMN = 2, TIME_OF_CHECK = 5000


@cython.final
cdef class GolubKahan:
    def __cinit__(self, Problem problem, Metric metric):
        self.problem, self.metric, self.ridge = problem, metric, Bidiagonal()
        self.arena, self.scratch = Arena(), Arena()

    cdef int start(self, const double* b, double error) except -1 nogil:
        cdef int j, n = self.problem.n, rows = self.problem.J.count
        self.arena.clear()
        self.steps, self.norm, self.error = 0, 0, error
        self.ridge.solution.multiplier = 0
        self.most_steps = <int>min(STEPS_PER_UNKNOWN * (min(rows, n) + 10.0), MOST_STEPS)
        cdef size_t most = self.most_steps + 2
        self.most_kept = min(max(KEPT_NUMBERS // n, 1), most)
        self.is_orthogonal = self.problem.J.layout == OPERATOR and n <= LARGEST_ORTHOGONAL
        self.kept = <double**>self.arena.take(self.most_kept, sizeof(double*))
        self.alpha, self.beta = self.arena.reals(most), self.arena.reals(most)
        self.z, self.distances = self.arena.reals(most), self.arena.reals(most)
        self.misfit = self.arena.reals(most)
        self.weights, self.w = self.arena.reals(n), self.arena.reals(n)
        self.work = self.arena.reals(max(<size_t>rows, 2 * <size_t>n))
        self.y = self.arena.reals(self.problem.A.count)
        for j in range(n):
            self.weights[j] = 1 / sqrt(self.problem.diagonal[j])
        zero(n, self.w)
        cdef Vectors first = Vectors(<double*>b, self.w, self.w, 0, 0)
        self.copy_vectors(&first, &self.latest, self.arena)
        return self.advance()

    cdef int copy_vectors(self, const Vectors* source, Vectors* to, Arena arena) except -1 nogil:
        cdef int n = self.problem.n, rows = self.problem.J.count
        to[0] = Vectors(arena.reals(rows), arena.reals(n), NULL, source.alpha, source.beta)
        to.Mv = to.v if self.problem.M.layout == ABSENT else arena.reals(n)
        copy(rows, source.u, to.u)
        copy(n, source.v, to.v)
        copy(n, source.Mv, to.Mv)
        return 0

    cdef double step_time(self) except -1 nogil:
        """Of a sparse J, in nanoseconds."""
        return (TIME_OF_ENTRY * self.problem.J.entries() + TIME_OF_ROW * self.problem.J.count
                + TIME_OF_COLUMN * self.problem.n + TIME_OF_CHECK + self.metric.time(True))

    cdef int next_vectors(self, Vectors* vectors, bint is_first) except -1 nogil:
        """The first u is b itself."""
        cdef int n = self.problem.n, rows = self.problem.J.count
        check_signals()
        if not is_first:
            self.problem.J.multiply(vectors.v, self.work)
            scale(rows, -vectors.alpha, vectors.u)
            add(rows, 1, self.work, vectors.u)
        vectors.beta = safe_length(rows, vectors.u)
        scale(rows, 1 / vectors.beta if vectors.beta > DBL_EPSILON * self.norm else 0, vectors.u)
        self.problem.J.multiply_transposed(vectors.u, self.w, NULL)
        add(n, -vectors.beta, vectors.Mv, self.w)
        if self.next_v(vectors) > vectors.alpha:  # so the rounding of that part is large in v
            self.next_v(vectors)
        scale(n, 1 / vectors.alpha if vectors.alpha > 0 else 0, vectors.v)
        if vectors.Mv != vectors.v:
            scale(n, 1 / vectors.alpha if vectors.alpha > 0 else 0, vectors.Mv)
        return 0

    cdef double next_v(self, Vectors* vectors) except? -1 nogil:
        """From w, with its length alpha. Return the length of the part along the earlier ones."""
        cdef double overlap = self.orthogonalize() if self.is_orthogonal else 0
        self.metric.project(self.w, vectors.v, self.y)
        vectors.alpha = safe_norm_in(&self.problem.M, vectors.v, vectors.Mv)
        return overlap

    cdef double orthogonalize(self) noexcept nogil:
        """Take from w its part along the kept vectors, and return the length of that."""
        cdef int k, n = self.problem.n
        cdef double overlap, total = 0
        cdef double* part = self.work
        zero(n, part)
        for k in range(min(self.steps, self.most_kept, self.problem.J.count + 1, n + 1)):
            overlap = dot(n, self.kept[k], self.w)
            add(n, overlap, self.kept[k], part)
            total = hypot(total, overlap)
        multiply(&self.problem.M, part, part + n)
        add(n, -1, part + n, self.w)
        return total

    cdef int advance(self) except -1 nogil:
        cdef int k = self.steps, n = self.problem.n
        if k == self.most_kept:
            self.copy_vectors(&self.latest, &self.saved, self.arena)
        self.next_vectors(&self.latest, k == 0)
        self.norm = max(self.norm, hypot(self.latest.alpha, self.latest.beta if k > 0 else 0))
        if not self.latest.alpha > 8 * self.problem.J.precision * self.norm:
            self.latest.alpha = 0
        self.alpha[k], self.beta[k] = self.latest.alpha, self.latest.beta
        self.distances[k] = self.distances[k - 1] if k > 0 else INFINITY
        if k < self.most_kept:
            self.kept[k] = self.arena.reals(n)
            copy(n, self.latest.v, self.kept[k])
        self.steps += 1
        return 0

    cdef double distance(self, double rtol) noexcept nogil:
        """The logarithm of the residual over the largest that would do."""
        cdef int i, k = self.steps - 1
        cdef double precision = self.problem.J.precision, slack = precision / DBL_EPSILON
        cdef double residual = self.alpha[k] * self.beta[k] * fabs(self.z[k - 1]), fraction
        cdef double* misfit = self.misfit
        misfit[0] = -self.beta[0]
        for i in range(k):
            misfit[i] += self.alpha[i] * self.z[i]
            misfit[i + 1] = self.beta[i + 1] * self.z[i]
        cdef double size = safe_length(k + 1, misfit)
        if residual == 0 or size == 0:
            return -INFINITY
        if self.problem.J.layout == OPERATOR:
            fraction = 1 / self.norm
        else:  # the residual lies along M times the last vector
            fraction = largest_weighted(self.problem.n, self.latest.Mv, self.weights)
        cdef double wanted = max(
            rtol * self.alpha[0] * self.beta[0], slack * self.error * size / fraction,
            slack * OF_MULTIPLIER * self.ridge.solution.multiplier * safe_length(k, self.z))
        return log(min(residual / wanted, size / (precision * self.beta[0])))

    cdef bint is_too_slow(self, double patience) noexcept nogil:
        """Whether more than so many steps are left, at the rate of the later half of those done."""
        cdef int k = self.steps - 1
        cdef double gain = self.distances[k // 2] - self.distances[k]
        return k >= max(FEWEST_FOR_RATE, SHORTEST_TRIAL * patience) and not (
            self.distances[k] * (k - k // 2) <= patience * gain)

    cdef int run(self, double radius, double rtol, int most_steps, double patience) except -1 nogil:
        """Return a RunEnd. `patience` is in steps."""
        cdef int k, target = max(self.steps - 1, 1)
        cdef double distance
        cdef bint is_found
        most_steps = min(most_steps, self.most_steps)
        while True:
            while self.steps <= target and self.alpha[self.steps - 1] > 0:
                self.advance()
            k = self.steps - 1
            if k == 0:  # the gradient is zero
                return FINISHED
            is_found = self.ridge.find(k, self.alpha, self.beta, radius, self.z)
            distance = self.distance(rtol)
            self.distances[k] = min(distance, self.distances[k - 1])
            if is_found and distance <= 0:
                return FINISHED
            if k >= most_steps or self.alpha[k] == 0:
                return SPENT
            if self.is_too_slow(patience):
                return TOO_SLOW
            target = min(k + 1 + k // CHECK_EVERY, most_steps)

    cdef int write_step(self, double radius, Step* step) except -1 nogil:
        """A second pass makes the vectors that were not kept."""
        cdef int k, n = self.problem.n, count = self.steps - 1
        cdef Vectors again
        zero(n, step.x)
        step.multiplier, step.on_boundary, step.hard_case = 0, False, False
        if count == 0:
            return 0
        for k in range(min(count, self.most_kept)):
            add(n, self.z[k], self.kept[k], step.x)
        self.scratch.clear()
        if count > self.most_kept:
            self.copy_vectors(&self.saved, &again, self.scratch)
        for k in range(self.most_kept, count):
            self.next_vectors(&again, False)
            add(n, self.z[k], again.v, step.x)
        step.multiplier = self.ridge.solution.multiplier
        step.on_boundary = self.ridge.solution.on_boundary
        cdef double norm = safe_norm_in(&self.problem.M, step.x, self.w)
        if step.on_boundary or norm > radius:  # lost orthogonality has changed it
            scale(n, radius / norm, step.x)
        return 0

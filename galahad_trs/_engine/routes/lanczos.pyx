"""Lanczos's process on H in the norm of M, and the tridiagonal matrix T that it projects H to.

A bounded number of vectors is kept. A second pass makes the others again when they are needed.
If M is known only by its inverse, it is M times each vector that is kept, and `write` gives Mx.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport fabs, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport NOT_SYMMETRIC, Arena, check_signals, refuse
from galahad_trs._linalg.low_rank cimport rank_of
from galahad_trs._linalg.symmetric cimport ABSENT, OPERATOR, SPARSE, multiply
from galahad_trs._linalg.tridiagonal cimport factorize_shifted, substitute
from galahad_trs._linalg.vectors cimport (
    add, add_then_dot, combine, copy, correlate, dot, dot_of_sizes, largest, length, nearest_root,
    scale, subtract_columns, zero
)

# Products by finite differences are symmetric to far better than this fraction of their size.
cdef double PRODUCT_ASYMMETRY = 1e-3
cdef int CHECKED_STEPS = 8  # for symmetry
cdef double CHECK_TIME = 200  # of `locate`, in nanoseconds for each step
cdef double CAUTION_NEAR_POLE = 1 / 30.0  # the fraction of its bracket that a trial stays above it
cdef int MOST_TRIALS = 200  # of `locate`; bisection alone would need 60
cdef double LITTLE_LEFT = 1e-6  # of a sum of squares; a projection that leaves less is repeated


cdef double divide_remainder(Lanczos lanczos) except? -1 nogil:
    """Write v, which is M^-1 times the remainder, projected if the plan says so. Return their
    product."""
    cdef int n = lanczos.problem.n
    if lanczos.problem.M.layout == ABSENT:  # the projection of Mv is that of v
        (<Model>lanczos.metric.model(True)).solve(lanczos.remainder, lanczos.v)
        copy(n, lanczos.v, lanczos.remainder)
    else:
        lanczos.metric.divide(lanczos.plan.constrained, lanczos.remainder, lanczos.v)
    return dot(n, lanczos.v, lanczos.remainder)


@cython.final
cdef class Lanczos:
    def __cinit__(self, Problem problem, Metric metric):
        self.problem, self.metric, self.arena, self.store = problem, metric, Arena(), Arena()

    cdef void forget(self) noexcept nogil:
        self.started = False

    cdef int start(self, const double* vector, Plan plan) except -1 nogil:
        """From M^-1 times this vector."""
        cdef size_t n = self.problem.n, most = plan.most_steps
        self.started = False
        self.arena.clear()
        self.plan, self.steps, self.norm, self.multiplier, self.saved = plan, 0, 0, 0, NULL
        if not n * plan.most_kept <= self.stored <= 4 * n * plan.most_kept:
            self.stored = 0  # otherwise keep it, since fresh pages cost as much as products
            self.store.clear()
            self.kept = self.store.reals(n * plan.most_kept)
            self.stored = n * plan.most_kept
        self.diagonal, self.subdiagonal = self.arena.reals(most), self.arena.reals(most)
        self.pivots, self.z = self.arena.reals(most), self.arena.reals(most)
        self.w = self.arena.reals(most)
        self.Mv, self.Mv_before = self.arena.reals(n), self.arena.reals(n)
        self.remainder, self.v = self.arena.reals(n), NULL
        self.is_dual = self.problem.M.layout == OPERATOR
        if self.is_dual:
            self.v = self.arena.reals(2 * n)  # and the one before it, for the test of symmetry
        elif self.metric.model(plan.constrained) != NULL:
            self.v = self.arena.reals(n)
        cdef double size = largest(n, vector) or 1
        copy(n, vector, self.remainder)
        scale(n, 1 / size, self.remainder)
        self.start_length = size * self.normalize(dot(n, self.remainder, self.remainder), 0)
        self.started = True
        return 0

    cdef double normalize(self, double squares, double noise) except -1 nogil:
        """Make the next vector from the remainder, whose sum of squares is given, and return the
        remainder's length in the norm of M^-1."""
        cdef int n = self.problem.n
        cdef double whole
        if self.v != NULL:
            whole, squares = squares, divide_remainder(self)
            if self.plan.constrained and self.problem.A.count > 0 and squares < LITTLE_LEFT * whole:
                # What is left may be rounding, which is neither orthogonal nor in the null space.
                if self.plan.orthogonal and noise > 0:
                    self.orthogonalize()
                squares = divide_remainder(self)
            if self.is_dual and squares < -PRODUCT_ASYMMETRY * dot_of_sizes(
                    n, self.v, self.remainder):
                refuse("M_inverse", "must be positive definite")
        cdef double size = sqrt(max(squares, 0))
        self.exhausted = not size > noise
        if self.exhausted:
            return 0
        scale(n, 1 / size, self.remainder)
        if self.v != NULL:
            scale(n, 1 / size, self.v)
        self.Mv_before, self.Mv, self.remainder = self.Mv, self.remainder, self.Mv_before
        return size

    cdef int orthogonalize(self) except -1 nogil:
        cdef int n = self.problem.n, count = self.steps + 1
        for _ in range(2):
            correlate(n, count, self.kept, self.remainder, self.pivots)
            if self.problem.M.layout == ABSENT:
                subtract_columns(n, count, self.kept, n, self.pivots, self.remainder)
            else:
                zero(n, self.v)
                subtract_columns(n, count, self.kept, n, self.pivots, self.v)
                multiply(&self.problem.M, self.v, self.Mv_before)
                add(n, 1, self.Mv_before, self.remainder)
        return 0

    cdef int advance(self) except -1 nogil:
        cdef size_t n = self.problem.n
        cdef int k = self.steps
        cdef double* v = self.Mv if self.v == NULL else self.v
        cdef double before = self.subdiagonal[k - 1] if k > 0 else 0, mirrored = before, overlap = 0
        cdef int checked = min(CHECKED_STEPS, self.plan.most_kept) * self.plan.checks_symmetry
        self.started = False  # until the step is whole, since a product may raise
        if n > 1000 or k % 16 == 15:
            check_signals()
        if k < self.plan.most_kept:
            copy(n, self.Mv if self.is_dual else v, self.kept + k * n)
        elif k == self.plan.most_kept and self.saved == NULL:
            self.saved = self.arena.reals(3 * n)
            copy(n, self.Mv, self.saved)
            if k > 0:
                copy(n, self.Mv_before, self.saved + n)
            if self.v != NULL:
                copy(n, self.v, self.saved + 2 * n)
        self.problem.product(v, self.remainder)
        if 0 < k <= checked and self.is_dual:
            mirrored, overlap = dot(n, v + n, self.remainder), dot(n, v, self.Mv_before)
        elif 0 < k <= checked:
            mirrored = dot(n, self.kept + (k - 1) * n, self.remainder)
        if k < checked and self.is_dual:
            copy(n, v, v + n)
        self.diagonal[k] = (add_then_dot(n, -before, self.Mv_before, self.remainder, v) if k > 0
                            else dot(n, v, self.remainder))
        cdef double squares = add_then_dot(
            n, -self.diagonal[k], self.Mv, self.remainder, self.remainder)
        if self.plan.orthogonal:
            self.orthogonalize()
            squares = dot(n, self.remainder, self.remainder)
        cdef double size = fabs(self.diagonal[k]) + before, rounding = 8 * self.problem.precision
        self.subdiagonal[k] = self.normalize(squares, rounding * (
            max(size, self.norm) if self.plan.orthogonal else size))
        self.norm = max(self.norm, size + self.subdiagonal[k])
        # After a tiny coupling, the vector is too far from orthogonal to tell.
        if before > sqrt(rounding) * self.norm and fabs(mirrored - before) > (
                PRODUCT_ASYMMETRY * max(self.norm, 1e-6)):
            # Successive vectors are orthogonal in M, whatever H is, if M is symmetric.
            if fabs(overlap) > PRODUCT_ASYMMETRY / 4:
                refuse("M_inverse", "must be symmetric, but its products are not")
            refuse(self.problem.name, "is not symmetric: u'Hv and v'Hu differ", NOT_SYMMETRIC)
        self.steps, self.started = k + 1, True
        return 0

    cdef bint is_nearly_invariant(self) noexcept nogil:
        """Then what comes next is mostly rounding error, so it is time to check."""
        return self.steps > 0 and self.subdiagonal[self.steps - 1] <= 1e-10 * self.norm

    cdef double step_time(self) except -1 nogil:
        """In nanoseconds. Of an operator, it is a guess."""
        cdef double n = self.problem.n, of_update = 0.25 * n * rank_of(self.problem.H.update)
        return self.metric.time(self.plan.constrained) + 100 + 1.2 * n + of_update + (
            1e4 + 5 * n if self.problem.H.layout == OPERATOR
            else 0.9 * self.problem.H.rows.start[self.problem.n] + n
            if self.problem.H.layout == SPARSE else 0.13 * n * n + 5 * n)

    cdef int steps_to_next_check(self, double step_time) noexcept nogil:
        """Enough to outweigh the check after them, and few enough not to waste."""
        return 1 + <int>min(4 * CHECK_TIME * self.steps / step_time, self.steps / 3.0)

    cdef void multiply_small(self, const double* z, double* to) noexcept nogil:
        cdef int i
        for i in range(self.steps):
            to[i] = self.diagonal[i] * z[i]
        for i in range(self.steps - 1):
            to[i] += self.subdiagonal[i] * z[i + 1]
            to[i + 1] += self.subdiagonal[i] * z[i]

    cdef bint solve_at(self, double shift, double g_size) noexcept nogil:
        """If T + shift I is positive definite, set z to the step at that multiplier."""
        if factorize_shifted(self.steps, self.diagonal, self.subdiagonal, shift,
                             self.pivots) < self.steps:
            return False
        zero(self.steps, self.z)
        self.z[0] = -g_size
        substitute(self.steps, self.subdiagonal, self.pivots, self.z, self.z)
        self.residual = self.subdiagonal[self.steps - 1] * fabs(self.z[self.steps - 1])
        return True

    cdef void locate(self, double g_size, double lower, double accuracy) noexcept nogil:
        """Follow the multiplier of T as it grows, in linear time, by a safeguarded Newton method.
        If g = 0, that is minus the least eigenvalue, if it is above `lower`."""
        cdef int k = self.steps
        cdef double low = max(lower, -self.diagonal[0]), high = g_size + 1.01 * self.norm + 1e-150
        cdef double shift = max(low, min(self.multiplier, high))
        cdef double increment = 0, size, norm = 0, width, caution = CAUTION_NEAR_POLE
        cdef bint tried_low = False
        for trial in range(MOST_TRIALS + 1):
            width = max(accuracy * fabs(shift), 2 * DBL_EPSILON * self.norm, 1e-150)
            if high - low <= 2 * width and (tried_low or low > lower) or trial == MOST_TRIALS:
                shift = high
            tried_low |= shift <= low
            if not self.solve_at(shift, 1):
                increment = max(16 * increment, 1e-3 * fabs(shift), 1e-6 * self.norm, width)
                low, high = shift, max(high, shift + 2 * width)
                shift, caution = low + min(increment, (high - low) / 2), CAUTION_NEAR_POLE
                continue
            size = largest(k, self.z)
            scale(k, 1 / size, self.z)
            norm = length(k, self.z)
            scale(k, 1 / norm, self.z)
            norm *= size * g_size
            substitute(k, self.subdiagonal, self.pivots, self.z, self.w)
            self.nearness = dot(k, self.z, self.w)
            if fabs(norm - 1) <= max(accuracy, 4 * DBL_EPSILON) or norm < 1 and (
                    shift == lower or shift == high and high - low <= 2 * width):
                break
            if trial == MOST_TRIALS or norm > 1 and shift == high:
                break
            if norm > 1:
                low, tried_low = shift, True
                shift = min(shift + max((norm - 1) / self.nearness, width), high)
                continue
            high, low = shift, max(low, shift - 1 / self.nearness)
            shift += (norm - 1) / self.nearness
            if shift <= low + width:
                shift = low if low == lower and not tried_low else low + (high - low) * caution
                shift = max(shift, min(low + width, high)) if shift > low else shift
                caution = max(caution * caution, CAUTION_NEAR_POLE ** 4)  # as `low` converges

        scale(k, 1 / largest(k, self.w), self.w)
        scale(k, 1 / length(k, self.w), self.w)
        scale(k, norm, self.z)
        self.multiplier, self.on_boundary = shift, shift > lower or norm >= 1
        if self.on_boundary:
            add(k, nearest_root(-1, dot(k, self.z, self.w), (1 - norm) * (1 + norm)), self.w,
                self.z)
        self.objective = (g_size * self.z[0] - shift * self.on_boundary) / 2
        self.residual = self.subdiagonal[k - 1] * fabs(self.z[k - 1])

    cdef void rewind(self) noexcept nogil:
        """To the last vector that is kept."""
        cdef size_t n = self.problem.n
        if self.steps > self.plan.most_kept:
            copy(n, self.saved, self.Mv)
            if self.plan.most_kept > 0:
                copy(n, self.saved + n, self.Mv_before)
            if self.v != NULL:
                copy(n, self.saved + 2 * n, self.v)
            self.steps, self.exhausted = self.plan.most_kept, False

    cdef int steps_within(self, long long products) noexcept nogil:
        """The most that there can be, if so many more products must pay for `write` too."""
        cdef long long steps = products + (self.steps if self.started else 0)
        cdef int kept = self.plan.most_kept if self.started else 2
        return <int>min(steps if steps <= kept else (steps + kept) // 2, INT_MAX)

    cdef int write(self, const double* z, double* x) except -1 nogil:
        """x = V z."""
        cdef size_t n = self.problem.n
        cdef int k, steps = self.steps, kept = min(self.steps, self.plan.most_kept)
        combine(n, kept, self.kept, z, x)
        self.rewind()
        for k in range(kept, steps):
            add(n, z[k], self.Mv if self.v == NULL or self.is_dual else self.v, x)
            self.advance()
        return 0

"""The span of the corrections to a step of sparse least squares, on which the problem is a small
dense one in J itself.

Its basis is orthonormal in J'J + shift M, as far as the shift has stayed the same.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, hypot, sqrt

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step, new_request, new_step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.elimination_kernels cimport rotate
from galahad_trs._linalg.in_cache cimport write_triangle
from galahad_trs._linalg.operands cimport UPPER, OperandView, absent
from galahad_trs._linalg.rows cimport Rows, multiply_rows_with_terms
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, multiply, safe_norm_in
from galahad_trs._linalg.vectors cimport (
    add, combine, copy, correlate, dot, largest, safe_length, scale, subtract_columns, zero
)

cdef double SHORTENED_TO_ROUNDING = 1e-8  # a vector that is shortened this much is rounding
# A direction is in the null space if J leaves this fraction of its terms.
cdef double LEFT_OF_NULL = 32 * DBL_EPSILON
cdef int MOST_JACOBI_SWEEPS = 30  # six is usual


cdef void orthogonalize_columns(int k, double* a, double* turn) noexcept nogil:
    """By Jacobi's rotations, which keep the digits of short columns. Write their product."""
    cdef int i, j
    cdef double left, right, overlap, ratio, tangent, cosine
    cdef bint has_turned
    zero(k * k, turn)
    for i in range(k):
        turn[i * (k + 1)] = 1
    for _ in range(MOST_JACOBI_SWEEPS):
        has_turned = False
        for j in range(k):
            for i in range(j):
                left, right = dot(k, a + i * k, a + i * k), dot(k, a + j * k, a + j * k)
                overlap = dot(k, a + i * k, a + j * k)
                if fabs(overlap) > 4 * DBL_EPSILON * sqrt(left) * sqrt(right):
                    ratio = (right - left) / (2 * overlap)
                    tangent = 1 / (ratio + copysign(hypot(1, ratio), ratio))
                    cosine, has_turned = 1 / hypot(1, tangent), True
                    rotate(k, cosine, cosine * tangent, a + i * k, a + j * k)
                    rotate(k, cosine, cosine * tangent, turn + i * k, turn + j * k)
        if not has_turned:
            return


@cython.final
cdef class Corrections:
    def __cinit__(self, Problem problem, Metric metric):
        self.problem, self.metric, self.small = problem, metric, DenseSquares()
        self.arena, self.scratch, self.spectrum = Arena(), Arena(), Spectrum()

    cdef int start(self, const double* b, double radius, bint equality) except -1 nogil:
        cdef size_t n = self.problem.n, rows = self.problem.J.count, most = MOST_CORRECTIONS + 2
        self.arena.clear()
        self.b, self.radius, self.equality, self.count = b, radius, equality, 0
        self.V, self.JV = self.arena.reals(most * n), self.arena.reals(most * rows)
        self.MV = self.V if self.problem.M.layout == ABSENT else self.arena.reals(most * n)
        self.work, self.terms = self.arena.reals(n), self.arena.reals(rows)
        self.y = self.arena.reals(self.problem.A.count)
        return 0

    cdef double times_J(self, const double* v, double* to) noexcept nogil:
        """Write Jv, and return the norm of its terms."""
        self.problem.J.products += 1
        multiply_rows_with_terms(&self.problem.J.stored, v, to, self.terms)
        return safe_length(self.problem.J.count, self.terms)

    cdef bint is_mostly_null(self, const double* v) noexcept nogil:
        """If J is singular, a solve magnifies rounding along its null space. Such a correction is
        harmless as it stands, but in the space it would invite a vast move for a tiny gain."""
        cdef size_t rows = self.problem.J.count
        cdef double terms = self.times_J(v, self.JV + self.count * rows)
        return safe_length(rows, self.JV + self.count * rows) < SHORTENED_TO_ROUNDING * terms

    cdef int extend(self, const double* given, double shift) except -1 nogil:
        cdef size_t i, n = self.problem.n, rows = self.problem.J.count, k = self.count
        cdef double* v = self.V + k * n
        cdef double* Mv = self.MV + k * n
        cdef double* Jv = self.JV + k * rows
        cdef double[MOST_CORRECTIONS + 2] parts, of_norm
        cdef double before = 0, size = 0
        cdef bint is_rounding = True
        copy(n, given, v)
        cdef double terms = self.times_J(v, Jv)
        if self.equality:  # then the null space of J may count, so it must have a length
            shift = max(shift, (safe_length(rows, self.b) / self.radius or 1) ** 2)
        for _ in range(2 if k > 0 or self.problem.A.count > 0 else 0):
            correlate(rows, k, self.JV, Jv, parts)
            correlate(n, k, self.MV, v, of_norm)
            add(k, shift, of_norm, parts)
            subtract_columns(n, k, self.V, n, parts, v)
            if self.problem.A.count > 0:  # cancellation has magnified the error in Av = 0
                multiply(&self.problem.M, v, self.work)
                self.metric.project(self.work, v, self.y)
            terms, before = self.times_J(v, Jv), size
            size = hypot(safe_length(rows, Jv), sqrt(shift) * safe_norm_in(&self.problem.M, v, Mv))
        if size == 0:
            size = hypot(safe_length(rows, Jv), sqrt(shift) * safe_norm_in(&self.problem.M, v, Mv))
        for i in range(n):
            is_rounding &= fabs(v[i]) <= SHORTENED_TO_ROUNDING * fabs(given[i])
        if is_rounding or size < before / 2 or not size > LEFT_OF_NULL * terms or k == n:
            return 0
        scale(n, 1 / size, v)
        scale(rows, 1 / size, Jv)
        if Mv != v:
            scale(n, 1 / size, Mv)
        self.count += 1
        return 0

    cdef double* root_of_norm(self) except NULL nogil:
        """A square R with R'R = V'MV."""
        cdef size_t i, j, n = self.problem.n, k = self.count
        cdef double* root = self.scratch.reals(k * k)
        cdef double[MOST_CORRECTIONS + 2] sizes
        if self.MV == self.V:
            write_triangle(n, k, self.V, n, self.V + (k - 1) * n, root, k, self.scratch)
            return root
        cdef double* gram = self.spectrum.room_for(k)
        for j in range(k):
            correlate(n, k, self.V, self.MV + j * n, gram + j * k)
            sizes[j] = sqrt(gram[j * (k + 1)])
        for j in range(k):
            for i in range(k):
                gram[j * k + i] /= sizes[i] * sizes[j]
        self.spectrum.decompose()
        zero(k * k, root)
        for j in range(k):
            root[j * (k + 1)] = sizes[j]
            self.spectrum.to_eigenbasis(root + j * k)
            for i in range(k):
                root[j * k + i] *= sqrt(max(self.spectrum.values[i], DBL_EPSILON))
        return root

    cdef int minimize(self, Step* step) except -1 nogil:
        """On the basis that makes M the identity. That loses only what the norm hardly sees."""
        cdef size_t j, n = self.problem.n, rows = self.problem.J.count, k = self.count
        cdef double[MOST_CORRECTIONS + 2] lengths, z, weights
        step.multiplier, step.on_boundary, step.hard_case = 0, False, False
        if k == 0:
            zero(n, step.x)
            return 0
        self.scratch.clear()
        cdef double* root = self.root_of_norm()
        cdef double* turn = self.scratch.reals(k * k)
        cdef double* R = self.scratch.reals((k + 1) * (k + 1))
        cdef double* turned = self.scratch.reals(k * (k + 1))
        cdef double unit = largest(k * k, root)  # so that no square overflows
        scale(k * k, 1 / unit, root)
        orthogonalize_columns(k, root, turn)
        write_triangle(rows, k + 1, self.JV, rows, self.b, R, k + 1, self.scratch)
        for j in range(k):
            lengths[j] = unit * safe_length(k, root + j * k)
        for j in range(k):
            scale(k, 1 / max(lengths[j], DBL_EPSILON * largest(k, lengths)), turn + j * k)
            combine(k + 1, k, R, turn + j * k, turned + j * (k + 1))

        cdef OperandView J = OperandView(DENSE, UPPER, Rows(k + 1, NULL, NULL, turned), NULL)
        cdef OperandView none = absent()
        cdef Request request = new_request(NULL, self.radius)
        cdef Outcome outcome
        request.equality, request.unchecked, outcome.step = self.equality, True, new_step(z, NULL)
        self.small.read(&J, k, R + k * (k + 1), &none, &none)
        self.small.answer(&request, &outcome)
        step.multiplier, step.on_boundary = outcome.step.multiplier, outcome.step.on_boundary
        combine(k, k, turn, z, weights)
        combine(n, k, self.V, weights, step.x)
        if step.on_boundary:
            scale(n, self.radius / safe_norm_in(&self.problem.M, step.x, self.work), step.x)
        return 0

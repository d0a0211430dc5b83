"""Factorizes [K, B'; B, C], where K is sparse, B is a few dense rows, and C is diagonal.

With K = LDL' and Y = B L'^-1, the Schur complement is S = C - Y D^-1 Y'. The inertia of the whole
is that of D and S together, so K need not be definite. Dense constraints have C = 0, and
K + B'WB is the same matrix with C = -1/W. Nothing pivots between K and the border, so if K is
nearly singular the factor may be inaccurate, which its owner must test.

The columns of an update V W V' are such rows, and then K is often singular where the sum is not.
Its tiny pivots would swamp S, so the rows of Y are made orthogonal if S is ill-conditioned. They
would also magnify the rounding errors of a solve, so each is corrected once.
"""

cimport cython
from libc.math cimport copysign, fabs, isnan, sqrt

from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.factors.factor cimport SparseFactor
from galahad_trs._linalg.in_cache cimport cholesky, solve_with_cholesky
from galahad_trs._linalg.low_rank cimport LowRank, rank_of, update_column
from galahad_trs._linalg.products cimport subtract_lower_products
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.vectors cimport (
    add, add_with_terms, combine, copy, copy_scaled, correlate, dot, dot_with_own_terms, largest,
    multiply_each, scale_each, subtract_columns, subtract_dots, zero
)


cdef enum:
    STRIP = 512  # columns of Y that are scaled together, and then stay in the cache
# Measured times, in nanoseconds: of a pass over an entry, and of a multiplication in S.
cdef double PASS_TIME = 0.12, COMPLEMENT_TIME = 1 / 35.0
cdef double LEAST_SAFE_PIVOT = 1e-7  # or eigenvalue of S, in its units


@cython.final
cdef class Border:
    def __cinit__(self, SparseFactor inner):
        self.arena, self.inner, self.spectrum = Arena(), inner, Spectrum()

    cdef int attach(self, int rows, int rank) except -1 nogil:
        """Make room for so many rows and columns of updates, once the inner factor has been
        analysed."""
        cdef size_t k = rows + rank, n = self.inner.pattern.count
        self.arena.clear()
        self.count, self.rank, self.n, self.own_Y, self.is_combined = k, rank, n, NULL, False
        self.size = self.factor_time = self.solve_time = self.product_time = 0
        if k == 0:
            return 0
        self.B = self.Y = self.arena.reals(k * n)
        self.size, self.product_time = k * n, 2 * PASS_TIME * k * n
        self.solve_time = self.product_time + k * k
        self.factor_time = k * n * (8 * PASS_TIME + COMPLEMENT_TIME * k / 2)
        if not self.inner.is_diagonal():
            self.Y = self.own_Y = self.arena.reals(k * n)
            self.factor_time += k * self.inner.solve_time / 2
        self.inverses, self.work = self.arena.reals(n), self.arena.reals(n)
        self.strip = self.arena.reals(k * (min(n, STRIP) + k))
        self.S = self.strip + k * min(n, STRIP)
        self.corner, self.units = self.arena.reals(k), self.arena.reals(k)
        zero(k, self.corner)
        self.small_work = self.arena.reals(3 * k)
        if rank > 0:
            self.T = self.arena.reals(k * k)
            self.solve_time *= 2
        return 0

    cdef double* row(self, int i) noexcept nogil:
        """Of B, for the owner to write."""
        return self.B + <size_t>i * self.n

    cdef void write_updates(self, const LowRank* first, const LowRank* second, double factor,
                            const double* weights) noexcept nogil:
        """The last rows, which add `first` and a multiple of `second` to K. The unknowns are scaled
        by the weights. Any of the three may be NULL."""
        cdef const LowRank* update
        cdef double multiple
        cdef int i, j, at = self.count - self.rank
        for i in range(2):
            update, multiple = first if i == 0 else second, 1 if i == 0 else factor
            for j in range(rank_of(update)):
                copy_scaled(update.n, sqrt(fabs(multiple)), update_column(update, j), self.row(at))
                if weights != NULL:
                    scale_each(update.n, weights, self.row(at))
                zero(self.n - update.n, self.row(at) + update.n)
                self.corner[at] = -copysign(1, multiple) * update.weights[j]
                at += 1

    cdef int factorize(self) except -1 nogil:
        """After the inner factor, which has not pivoted. Return False if S is singular."""
        cdef int i, negative = self.inner.write_inverse_pivots(self.inverses)
        for i in range(self.count - self.rank, self.count):
            negative -= self.corner[i] < 0
        self.negative, self.is_combined = negative, False
        self.Y = self.B if self.inner.is_diagonal() else self.own_Y
        if self.Y != self.B:
            for i in range(self.count):
                check_signals()
                self.inner.solve_forward(self.row(i), self.Y + <size_t>i * self.n)
        self.form_complement()
        cdef bint is_regular = self.decompose_complement()
        if self.rank == 0 or is_regular and not self.is_ill_conditioned():
            return is_regular
        self.negative = negative
        self.orthogonalize()
        self.form_complement()
        return self.decompose_complement()

    cdef bint is_ill_conditioned(self) noexcept nogil:
        cdef size_t j, k = self.count
        cdef double least = 1
        for j in range(k):
            if self.is_negative_definite:
                least = min(least, self.S[j * (k + 1)] ** 2)
            else:
                least = min(least, fabs(self.spectrum.values[j]))
        return least < LEAST_SAFE_PIVOT

    cdef double squared_length(self, int i) noexcept nogil:
        """Of row i of [Y T], with the weights 1/|D| and |C|. The weighted row is left in the two
        work spaces."""
        cdef int j, n = self.n, k = self.count
        cdef const double* y = self.Y + <size_t>i * n
        cdef const double* t = self.T + <size_t>i * k
        for j in range(n):
            self.work[j] = fabs(self.inverses[j]) * y[j]
        for j in range(k):
            self.small_work[j] = fabs(self.corner[j]) * t[j]
        return dot(n, self.work, y) + dot(k, self.small_work, t)

    cdef int orthogonalize(self) except -1 nogil:
        """By the modified Gram-Schmidt method, with the longest row first. That is a congruence,
        which keeps the inertia, and turns C into TCT'."""
        cdef size_t i, pivot, n = self.n, k = self.count
        cdef double* squares = self.small_work + k  # 0 for a row that is done
        cdef double part, divisor
        if self.Y == self.B:
            if self.own_Y == NULL:
                self.own_Y = self.arena.reals(k * n)
            self.Y = self.own_Y
            copy(k * n, self.B, self.Y)
        self.is_combined = True
        zero(k * k, self.T)
        for i in range(k):
            self.T[i * (k + 1)] = 1
            squares[i] = self.squared_length(i)
        for _ in range(k - 1):
            check_signals()
            pivot = 0
            for i in range(k):
                if squares[i] > squares[pivot]:
                    pivot = i
            divisor, squares[pivot] = self.squared_length(pivot), 0
            for i in range(k):
                if squares[i] > 0:
                    part = dot(n, self.work, self.Y + i * n)
                    part = (part + dot(k, self.small_work, self.T + i * k)) / divisor
                    add(n, -part, self.Y + pivot * n, self.Y + i * n)
                    add(k, -part, self.T + pivot * k, self.T + i * k)
            for i in range(k):
                if squares[i] > 0:
                    squares[i] = self.squared_length(i)
        return 0

    cdef int form_complement(self) except -1 nogil:
        cdef size_t i, j, width, first = 0, k = self.count, n = self.n
        zero(k * k, self.S)
        while first < n:
            if k > 16:
                check_signals()
            width = min(n - first, STRIP)
            for i in range(k):
                multiply_each(width, self.inverses + first, self.Y + i * n + first,
                              self.strip + i * width)
            subtract_lower_products(k, width, self.Y + first, n, self.strip, width, self.S)
            first += width
        for i in range(k):
            if not self.is_combined:
                self.S[i * (k + 1)] += self.corner[i]
                continue
            multiply_each(k, self.corner, self.T + i * k, self.small_work)
            for j in range(i, k):
                self.S[i * k + j] += dot(k, self.small_work, self.T + j * k)
        return 0

    cdef int decompose_complement(self) except -1 nogil:
        """By Cholesky's method if that works, and otherwise by its eigenvalues."""
        cdef size_t i, j, k = self.count
        cdef double* scaled = self.spectrum.room_for(k)
        cdef double* units = self.units
        zero(k, units)
        for j in range(k):
            if isnan(largest(k - j, self.S + j * (k + 1))):
                return False
            for i in range(j, k):
                units[i] = max(units[i], fabs(self.S[j * k + i]))
                units[j] = max(units[j], fabs(self.S[j * k + i]))
        for j in range(k):
            if units[j] == 0:
                return False
            units[j] = 1 / sqrt(units[j])
        for j in range(k):
            for i in range(j, k):
                scaled[j * k + i] = self.S[j * k + i] = -self.S[j * k + i] * units[i] * units[j]
        self.is_negative_definite = cholesky(k, self.S, k)
        if self.is_negative_definite:
            self.negative += k
            return True
        self.spectrum.decompose()
        for j in range(k):
            if self.spectrum.values[j] == 0:
                return False
            self.negative += self.spectrum.values[j] > 0
        return True

    cdef void solve_with_complement(self, double* w) noexcept nogil:
        cdef int i, k = self.count
        scale_each(k, self.units, w)
        if self.is_negative_definite:
            solve_with_cholesky(k, self.S, k, w)
        else:
            self.spectrum.to_eigenbasis(w)
            for i in range(k):
                w[i] /= self.spectrum.values[i]
            self.spectrum.from_eigenbasis(w)
        for i in range(k):
            w[i] *= -self.units[i]

    cdef void correct(self, const double* right, double* w, double* scratch) noexcept nogil:
        """Make the border's equations hold, by a change of w and of the work space, which holds
        L^-1 (v - B'w)."""
        cdef int i, n = self.n, k = self.count
        cdef double* change = self.small_work
        cdef double* plain = change + k  # the same, for the rows as they were given
        for i in range(k):
            change[i] = plain[i] = right[i] - self.corner[i] * w[i]
        if self.is_combined:
            correlate(k, k, self.T, plain, change)
        multiply_each(n, self.inverses, self.work, scratch)
        subtract_dots(n, k, self.Y, n, scratch, change)
        self.solve_with_complement(change)
        subtract_columns(n, k, self.Y, n, change, self.work)
        if self.is_combined:
            combine(k, k, self.T, change, plain)
        add(k, 1, plain if self.is_combined else change, w)

    cdef int solve(self, const double* v, double* to) except -1 nogil:
        """The border's entries come last in each. v and `to` may be the same."""
        cdef int n = self.n, k = self.count
        cdef double* z = self.work
        cdef double* w = to + n
        cdef double* right = self.small_work + 2 * k
        if k == 0:
            return self.inner.solve(v, to)
        self.inner.solve_forward(v, z)
        copy(k, v + n, right)
        zero(k, w)
        self.correct(right, w, to)
        if self.rank > 0:
            self.correct(right, w, to)
        scale_each(n, self.inverses, z)
        self.inner.solve_backward(z, to)
        return 0

    cdef void add_product(self, const double* x, double* to, double* terms) noexcept nogil:
        """Complete a product with K, and its componentwise magnitude, to those of the whole."""
        cdef int i, n = self.n
        for i in range(self.count):
            to[n + i] = dot_with_own_terms(n, self.row(i), x, terms + n + i)
            to[n + i] += self.corner[i] * x[n + i]
            terms[n + i] += fabs(self.corner[i] * x[n + i])
            add_with_terms(n, x[n + i], self.row(i), to, terms)

"""Factorizes [K, B'; B, C], where K is sparse, B is a few dense rows, and C is diagonal.

With K = LDL' and Y = B L'^-1, the Schur complement is S = C - Y D^-1 Y'. The inertia of the whole
is that of D and S together, so K need not be definite. Dense constraints have C = 0, and
K + B'WB is the same matrix with C = -1/W. Nothing pivots between K and the border, so if K is
nearly singular the factor may be inaccurate, which its owner must test.
"""

cimport cython
from libc.math cimport fabs, isnan, sqrt

from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.factor cimport SparseFactor
from galahad_trs._linalg.in_cache cimport cholesky, solve_with_cholesky
from galahad_trs._linalg.products cimport subtract_lower_products
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.vectors cimport (
    add_with_terms, copy, dot_with_own_terms, largest, multiply_each, scale_each, subtract_columns,
    subtract_dots, zero
)


cdef enum:
    STRIP = 512  # columns of Y that are scaled together, and then stay in the cache
# Measured times, in nanoseconds: of a pass over an entry, and of a multiplication in S.
cdef double PASS_TIME = 0.12, COMPLEMENT_TIME = 1 / 35.0


@cython.final
cdef class Border:
    def __cinit__(self, SparseFactor inner):
        self.arena, self.inner, self.spectrum = Arena(), inner, Spectrum()

    cdef int attach(self, int count) except -1 nogil:
        """Make room for so many rows, once the inner factor has been analysed."""
        cdef size_t k = count, n = self.inner.pattern.count
        self.arena.clear()
        self.count, self.n = count, n
        self.size = self.factor_time = self.solve_time = self.product_time = 0
        if count == 0:
            return 0
        self.B = self.Y = self.arena.reals(k * n)
        self.size, self.product_time = k * n, 2 * PASS_TIME * k * n
        self.solve_time = self.product_time + k * k
        self.factor_time = k * n * (8 * PASS_TIME + COMPLEMENT_TIME * k / 2)
        if not self.inner.is_diagonal():
            self.Y = self.arena.reals(k * n)
            self.factor_time += k * self.inner.solve_time / 2
        self.inverses, self.work = self.arena.reals(n), self.arena.reals(n)
        self.strip = self.arena.reals(k * (min(n, STRIP) + k))
        self.S = self.strip + k * min(n, STRIP)
        self.corner, self.units = self.arena.reals(k), self.arena.reals(k)
        zero(k, self.corner)
        return 0

    cdef double* row(self, int i) noexcept nogil:
        """Of B, for the owner to write."""
        return self.B + <size_t>i * self.n

    cdef int factorize(self) except -1 nogil:
        """After the inner factor, which has not pivoted. Return False if S is singular."""
        cdef int i
        self.negative = self.inner.write_inverse_pivots(self.inverses)
        if self.Y != self.B:
            for i in range(self.count):
                check_signals()
                self.inner.solve_forward(self.row(i), self.Y + <size_t>i * self.n)
        self.form_complement()
        return self.decompose_complement()

    cdef int form_complement(self) except -1 nogil:
        cdef size_t i, width, first = 0, k = self.count, n = self.n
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
            self.S[i * (k + 1)] += self.corner[i]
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

    cdef int solve(self, const double* v, double* to) except -1 nogil:
        """The border's entries come last in each. v and `to` may be the same."""
        cdef int n = self.n, k = self.count
        cdef double* z = self.work
        cdef double* w = to + n
        if k == 0:
            return self.inner.solve(v, to)
        self.inner.solve_forward(v, z)
        if v != to:
            copy(k, v + n, w)
        multiply_each(n, self.inverses, z, to)
        subtract_dots(n, k, self.Y, n, to, w)
        self.solve_with_complement(w)
        subtract_columns(n, k, self.Y, n, w, z)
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

"""A dense basis Z of the null space of independent rows B, by variable reduction.

Some unknowns are basic, and follow from the free ones, so Z is [W; I] in that order. Unlike an
orthogonal basis, this keeps exact zeros, and keeps each error small relative to the terms that it
came from. The basic unknowns are exchanged until no entry of W is large in the given weights, so Z
is well conditioned, and an unknown of little weight is never written in terms of one of much.
"""

cimport cython
from libc.math cimport fabs

from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING
from galahad_trs._linalg.rows cimport Rows, add_row
from galahad_trs._linalg.symmetric cimport mirror_lower
from galahad_trs._linalg.vectors cimport (
    add_with_terms, combine, copy, dot, dot_with_terms, unless_cancelled, zero
)

# Each exchange multiplies the weighted determinant of the basic columns by this, so they end.
cdef double LARGEST_ENTRY = 2


cdef inline double weighted(double entry, const double* weights, int j) noexcept nogil:
    return fabs(entry) if weights == NULL else fabs(entry) * weights[j]


@cython.final
cdef class NullSpace:
    def __cinit__(self):
        self.arena = Arena()

    cdef int find(self, const Rows* rows, int n, const double* weights) except -1 nogil:
        """By Gauss-Jordan elimination. `weights` multiply the columns, unless they are NULL."""
        cdef int i, m = rows.count
        self.arena.clear()
        self.n, self.m = n, m
        self.basic, self.free = self.arena.ints(m), self.arena.ints(n)
        self.W = self.arena.reals(<size_t>m * (n - m))
        self.column, self.terms = self.arena.reals(n), self.arena.reals(n)
        self.part, self.part_terms = self.arena.reals(m), self.arena.reals(m)
        self.tableau = self.arena.reals(<size_t>m * (n + m))
        zero(<size_t>m * (n + m), self.tableau)
        for i in range(m):
            add_row(rows, i, 1, self.row(i))
            self.row(i)[n + i] = 1
        for i in range(m):
            self.pivot(i, self.heaviest(i, weights))
            self.exchange(i, weights)
        self.collect()
        return 0

    cdef int reweigh(self, const double* weights) except -1 nogil:
        if self.exchange(self.m, weights):
            self.collect()
        return 0

    cdef double* row(self, int i) noexcept nogil:
        return self.tableau + <size_t>i * (self.n + self.m)

    cdef int heaviest(self, int i, const double* weights) noexcept nogil:
        cdef const double* row = self.row(i)
        cdef int j, best = 0
        cdef double size, most = 0
        for j in range(self.n):
            size = weighted(row[j], weights, j)
            if size > most:
                best, most = j, size
        return best

    cdef void pivot(self, int i, int j) noexcept nogil:
        """Make unknown j the basic one of row i. What cancels to rounding becomes zero."""
        cdef double* source = self.row(i)
        cdef double* target
        cdef double term, factor = source[j]
        cdef int k, other, width = self.n + self.m
        self.basic[i] = j
        for k in range(width):
            source[k] /= factor
        for other in range(self.m):
            target = self.row(other)
            factor = target[j]
            if other != i and factor != 0:
                for k in range(width):
                    term = factor * source[k]
                    target[k] = unless_cancelled(
                        target[k] - term, ELIMINATION_ROUNDING * fabs(term))

    cdef int exchange(self, int count, const double* weights) except -1 nogil:
        """Until the first rows have no large entry. Return the number of exchanges."""
        cdef int i = 0, j, exchanges = 0
        while i < count and exchanges <= self.n:
            j = self.heaviest(i, weights)
            if weighted(self.row(i)[j], weights, j) > LARGEST_ENTRY * weighted(
                    1, weights, self.basic[i]):
                self.pivot(i, j)
                exchanges += 1
                i = 0
            else:
                i += 1
        if self.n > 100:
            check_signals()
        return exchanges

    cdef void collect(self) noexcept nogil:
        """Set `free` and W."""
        cdef int i, j, count = 0
        cdef double* is_basic = self.terms
        zero(self.n, is_basic)
        for i in range(self.m):
            is_basic[self.basic[i]] = 1
        for j in range(self.n):
            if not is_basic[j] and count < self.n - self.m:
                self.free[count] = j
                for i in range(self.m):
                    self.W[<size_t>count * self.m + i] = -self.row(i)[j]
                count += 1

    cdef int reduce_matrix(self, double* K, double tolerance, double* to, double* coupling,
                           double* diagonal_terms) except -1 nogil:
        """Write the lower triangle of Z'KZ, from that of K, whose upper one is overwritten. An
        entry that cancels to this fraction of |Z|'|K||Z| becomes zero. Unless they are NULL, also
        write the basic rows of KZ, by columns, and the diagonal of |Z|'|K||Z|."""
        cdef size_t i, j, k, n = self.n, m = self.m, count = n - m
        cdef double entry, terms = 0
        mirror_lower(n, K)
        for j in range(count):
            if j % 64 == 63:
                check_signals()
            copy(n, K + self.free[j] * n, self.column)
            for k in range(n):
                self.terms[k] = fabs(self.column[k])
            for i in range(m):
                if self.W[j * m + i] != 0:
                    add_with_terms(n, self.W[j * m + i], K + self.basic[i] * n, self.column,
                                   self.terms)
            for i in range(m):
                self.part[i] = self.column[self.basic[i]]
                self.part_terms[i] = self.terms[self.basic[i]]
            if coupling != NULL:
                copy(m, self.part, coupling + j * m)
            for k in range(j, count):
                entry = dot_with_terms(m, self.W + k * m, self.part, self.part_terms, &terms)
                entry += self.column[self.free[k]]
                terms += self.terms[self.free[k]]
                to[j * count + k] = unless_cancelled(entry, tolerance * terms)
                if k == j and diagonal_terms != NULL:
                    diagonal_terms[j] = terms
        return 0

    cdef void reduce_vector(self, const double* v, double tolerance, double* to) noexcept nogil:
        """Write Z'v. An entry that cancels to this fraction of |Z|'|v| becomes zero."""
        cdef size_t i, j, m = self.m
        cdef double entry, terms = 0
        for i in range(m):
            self.part[i] = v[self.basic[i]]
            self.part_terms[i] = fabs(self.part[i])
        for j in range(self.n - m):
            entry = dot_with_terms(m, self.W + j * m, self.part, self.part_terms, &terms)
            to[j] = unless_cancelled(entry + v[self.free[j]],
                                     tolerance * (terms + fabs(v[self.free[j]])))

    cdef void expand(self, const double* w, double* x) noexcept nogil:
        """x = Zw."""
        cdef int i
        combine(self.m, self.n - self.m, self.W, w, self.part)
        for i in range(self.n - self.m):
            x[self.free[i]] = w[i]
        for i in range(self.m):
            x[self.basic[i]] = self.part[i]

    cdef void write_solution(self, const double* b, double* x) noexcept nogil:
        """Of Bx = b, with the free unknowns at 0."""
        cdef int i
        zero(self.n, x)
        for i in range(self.m):
            x[self.basic[i]] = dot(self.m, self.row(i) + self.n, b)

    cdef void write_violation(self, const double* x, double* to) noexcept nogil:
        """By how much each basic unknown is off, beyond rounding."""
        cdef int i, j
        for i in range(self.m):
            to[i] = x[self.basic[i]]
            self.part_terms[i] = fabs(to[i])
        for j in range(self.n - self.m):
            add_with_terms(self.m, -x[self.free[j]], self.W + <size_t>j * self.m, to,
                           self.part_terms)
        for i in range(self.m):
            to[i] = unless_cancelled(to[i], ROUNDING * self.part_terms[i])

    cdef void write_combination(self, const double* basic_part, double* to) noexcept nogil:
        """The w for which B'w has these basic entries."""
        cdef int i
        zero(self.m, to)
        zero(self.m, self.part_terms)
        for i in range(self.m):
            add_with_terms(self.m, basic_part[i], self.row(i) + self.n, to, self.part_terms)
        for i in range(self.m):
            to[i] = unless_cancelled(to[i], ROUNDING * self.part_terms[i])

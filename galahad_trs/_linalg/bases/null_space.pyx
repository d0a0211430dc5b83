"""A dense basis Z of the null space of independent rows B, by variable reduction.

Some unknowns are basic, and follow from the free ones, so Z is [W; I] in that order. Unlike an
orthogonal basis, this keeps exact zeros, and keeps each error small relative to the terms that it
came from. The basic unknowns are exchanged until no entry of W is large in the given weights, so Z
is well conditioned, and an unknown of little weight is never written in terms of one of much.
"""

cimport cython
from libc.math cimport fabs, sqrt

from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.bases.elimination_kernels cimport (
    cover_sizes, divide_by, has_small_entry, largest_weighted, place_of_size, subtract_or_cancel
)
from galahad_trs._linalg.products cimport subtract_combinations, subtract_lower_products
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING
from galahad_trs._linalg.rows cimport Rows, write_row
from galahad_trs._linalg.vectors cimport (
    add_with_terms, combine, dot, dot_of_sizes, dot_with_terms, fill, largest, unless_cancelled,
    zero
)


cdef enum:
    ROWS_TOGETHER = 12  # are eliminated one by one; more are halved
# Each exchange multiplies the weighted determinant of the basic columns by at least this, so they
# end. Among m rows, an entry of sqrt(m) / 2 does no more harm than m ordinary ones.
cdef double LARGEST_ENTRY = 2


cdef inline double entry_of(const double* lower, size_t n, size_t i, size_t j) noexcept nogil:
    return lower[min(i, j) * n + max(i, j)]


@cython.final
cdef class NullSpace:
    def __cinit__(self):
        self.arena = Arena()

    cdef int find(self, const Rows* rows, int n, const double* weights) except -1 nogil:
        """By Gauss-Jordan elimination. `weights` multiply the columns, unless they are NULL."""
        cdef int i, m = rows.count
        self.arena.clear()
        self.n, self.m, self.blocks = n, m, NULL
        self.largest_entry = max(LARGEST_ENTRY, sqrt(m) / 2)
        self.basic, self.free = self.arena.ints(m), self.arena.ints(n)
        self.sizes = self.arena.reals(n + m)
        self.part, self.part_terms = self.arena.reals(m), self.arena.reals(m)
        self.tableau = self.arena.reals(2 * <size_t>m * n)  # one block, which may get huge pages
        self.W = self.row(m)
        for i in range(m):
            write_row(rows, i, n, self.row(i))
            zero(m, self.row(i) + n)
            self.row(i)[n + i] = 1
        self.eliminate(0, m, weights, self.arena.reals(<size_t>m * m // 4 + 1))
        self.collect()
        return 0

    cdef int eliminate(self, int first, int end, const double* weights,
                       double* factors) except -1 nogil:
        """Give each of these rows a basic unknown, which the others of them do not have."""
        cdef int i, n = self.n, middle = (first + end) // 2
        cdef double size
        if end - first > ROWS_TOGETHER:
            self.eliminate(first, middle, weights, factors)
            self.update(middle, end, first, middle - first, factors)
            self.eliminate(middle, end, weights, factors)
            self.update(first, middle, middle, end - middle, factors)
            return self.exchange(end, weights, first, end, n + end)
        for i in range(first, end):
            size = largest_weighted(n, self.row(i), weights)
            self.pivot(i, place_of_size(n, self.row(i), weights, size), first, end, n + i + 1)
            self.exchange(i, weights, first, end, n + i + 1)
        return 0

    cdef int reweigh(self, const double* weights) except -1 nogil:
        if self.exchange(self.m, weights, 0, self.m, self.n + self.m):
            self.collect()
        return 0

    cdef double* row(self, int i) noexcept nogil:
        return self.tableau + <size_t>i * (self.n + self.m)

    cdef void pivot(self, int i, int j, int first, int end, int width) noexcept nogil:
        """Make unknown j the basic one of row i, which has only zeros beyond the width, and take
        it out of the rows from `first` to `end`. What cancels to rounding becomes zero."""
        cdef int other
        self.basic[i] = j
        divide_by(width, self.row(i)[j], self.row(i))
        for other in range(first, end):
            if other != i and self.row(other)[j] != 0:
                subtract_or_cancel(width, self.row(other)[j], self.row(i), self.row(other),
                                   ELIMINATION_ROUNDING)

    cdef int exchange(self, int count, const double* weights, int first, int end,
                      int width) except -1 nogil:
        """Pivot as above until the rows from `first` to `count` have no large entry. Return the
        number of exchanges."""
        cdef int i = first, exchanges = 0
        cdef double size
        while i < count and exchanges <= self.n:
            size = largest_weighted(self.n, self.row(i), weights)
            if size > self.largest_entry * (1 if weights == NULL else weights[self.basic[i]]):
                self.pivot(i, place_of_size(self.n, self.row(i), weights, size), first, end, width)
                exchanges += 1
                i = first
            else:
                i += 1
        if end - first > 4 * ROWS_TOGETHER:
            check_signals()
        return exchanges

    cdef void update(self, int first, int end, int source, int count,
                     double* factors) noexcept nogil:
        """Take out of these rows the basic unknowns of so many from `source` on. The terms of an
        entry are added up only if it has cancelled against a bound on them."""
        cdef size_t i, rows = end - first
        cdef int j, k, width = self.n + source + count, stride = self.n + self.m
        cdef double* row
        cdef double bound, term
        zero(width, self.sizes)
        for k in range(count):
            cover_sizes(width, self.row(source + k), self.sizes)
        for i in range(rows):
            for k in range(count):
                factors[i * count + k] = self.row(first + i)[self.basic[source + k]]
        subtract_combinations(width, rows, count, self.row(source), stride, factors, count,
                              self.row(first), stride)
        for i in range(rows):
            row = self.row(first + i)
            bound = ELIMINATION_ROUNDING * largest(count, factors + i * count)
            if not has_small_entry(width, row, bound, self.sizes):
                continue
            for j in range(width):
                if 0 < fabs(row[j]) <= bound * self.sizes[j]:
                    term = 0
                    for k in range(count):
                        term = max(term, fabs(factors[i * count + k] * self.row(source + k)[j]))
                    row[j] = unless_cancelled(row[j], ELIMINATION_ROUNDING * term)

    cdef void collect(self) noexcept nogil:
        """Set `free` and W."""
        cdef int i, j, count = 0
        cdef double* is_basic = self.sizes
        zero(self.n, is_basic)
        for i in range(self.m):
            is_basic[self.basic[i]] = 1
        for j in range(self.n):
            if not is_basic[j] and count < self.n - self.m:
                self.free[count] = j
                for i in range(self.m):
                    self.W[<size_t>count * self.m + i] = -self.row(i)[j]
                count += 1

    cdef void split(self, const double* K, double* across, double* to) noexcept nogil:
        """Copy the blocks of K: basic by basic to `corner`, basic by free, and free by free."""
        cdef size_t i, j, n = self.n, m = self.m, count = n - m
        cdef const double* column
        for j in range(m):
            for i in range(m):
                self.corner[j * m + i] = entry_of(K, n, self.basic[i], self.basic[j])
        for j in range(count):
            for i in range(m):
                across[j * m + i] = entry_of(K, n, self.basic[i], self.free[j])
            zero(j, to + j * count)
            column = K + self.free[j] * n
            for i in range(j, count):
                to[j * count + i] = column[self.free[i]]

    cdef int reduce_matrix(self, const double* K, double tolerance, double* to, double* coupling,
                           double* diagonal_terms) except -1 nogil:
        """Write the lower triangle of Z'KZ, from that of K. An entry that cancels to this fraction
        of |Z|'|K||Z| becomes zero. Also write the diagonal of that, and unless `coupling` is NULL,
        the basic rows of KZ, by columns."""
        cdef size_t j, k, n = self.n, m = self.m, count = n - m, size = m * count
        if self.blocks == NULL:
            self.blocks = self.arena.reals(3 * size + 2 * m * m)
            self.corner = self.blocks + 3 * size
        cdef double* across = self.blocks
        cdef double* V = across + size  # -W, and then |W|
        cdef double* terms = V + size  # of `coupling`
        cdef double* negated = self.corner + m * m
        cdef double bound, total = 0
        if coupling == NULL:
            coupling = self.arena.reals(size)
        self.split(K, across, to)
        for k in range(size):
            V[k], coupling[k], terms[k] = -self.W[k], across[k], fabs(across[k])
        subtract_combinations(m, count, m, self.corner, m, V, m, coupling, m)
        check_signals()
        subtract_lower_products(count, m, V, m, coupling, m, to)
        subtract_lower_products(count, m, across, m, V, m, to)
        check_signals()

        for k in range(size):
            V[k] = fabs(V[k])
        for k in range(m * m):
            negated[k] = -fabs(self.corner[k])
        subtract_combinations(m, count, m, negated, m, V, m, terms, m)
        fill(m, 1, self.part)
        for j in range(count):
            self.sizes[j] = (dot_of_sizes(m, V + j * m, self.part)
                             + dot_of_sizes(m, across + j * m, self.part))
        for j in range(count):
            # An entry of K can cancel only against other terms that are about as large.
            bound = 3 * tolerance * max(largest(m, terms + j * m), largest(m, V + j * m))
            for k in range(j, count):
                if k == j or 0 < fabs(to[j * count + k]) <= bound * self.sizes[k]:
                    total = (fabs(K[self.free[j] * n + self.free[k]])
                             + dot(m, V + k * m, terms + j * m)
                             + dot_of_sizes(m, across + k * m, V + j * m))
                    to[j * count + k] = unless_cancelled(to[j * count + k], tolerance * total)
                if k == j:
                    diagonal_terms[j] = total
                    if not has_small_entry(count - j, to + j * (count + 1), bound, self.sizes + j):
                        break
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

"""The elimination of rank.pyx for rows that are mostly full, by products of matrices.

Products do not show the terms of each entry, but those have a cheap bound. A row in which nothing
has cancelled against that bound is kept as it is. Any other is reduced again, term by term.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport fabs

from galahad_trs._galahad.runtime cimport Arena, check_signals, too_large
from galahad_trs._linalg.bases.elimination_kernels cimport (
    cover_sizes, divide_by, has_small_entry, largest_weighted, place_of_size, subtract_with_terms
)
from galahad_trs._linalg.products cimport subtract_combinations
from galahad_trs._linalg.rows cimport Rows, count_up, write_row
from galahad_trs._linalg.vectors cimport copy, dot, zero

# An entry that cancels to this fraction of the tolerance is rounding error, and must not be a
# pivot.
NOISE = 0.01
# A row that elimination shortens this much would make the basis ill-conditioned; what is left of
# it goes in the basis instead.
SHORTENED = 0.01
cdef double CLEAR_PIVOT = 1e-6  # of the bound on its terms: far from any tolerance for dependence


cdef inline size_t packed(size_t k) noexcept nogil:
    """Where the row or column with k entries starts."""
    return k * (k - 1) // 2


@cython.final
cdef class DenseEchelon:
    cdef int start(self, const Rows* A, int n, const double* weights, double tolerance,
                   Arena arena) except -1 nogil:
        cdef size_t m = A.count, most = min(A.count, n)
        if most * n > INT_MAX:
            too_large()
        self.A, self.n, self.most, self.weights, self.tolerance = A, n, most, weights, tolerance
        self.rank, self.growth = 0, 1
        self.kept, self.replaced, self.source = arena.ints(m), arena.ints(m), arena.ints(m)
        self.pivot_column, self.pivots, self.lengths = arena.ints(m), arena.reals(m), arena.reals(m)
        self.slots = arena.reals(m * (n + most) + packed(most + 1))
        self.factors = self.slots + m * n
        self.triangle = self.factors + m * most
        self.sizes, self.terms, self.inherited = arena.reals(n), arena.reals(n), arena.reals(n)
        zero(n, self.sizes)
        return 0

    cdef int absorb(self, int count, const int* rows, double wanted, int* decided) except -1 nogil:
        """Keep each of these rows or drop it as dependent, and mark it as decided, unless less
        than the wanted fraction of it survives."""
        cdef int i, first = self.rank
        self.wanted, self.decided = wanted, decided
        for i in range(count):
            self.source[first + i] = rows[i]
            self.load(first + i)
            self.lengths[first + i] = largest_weighted(self.n, self.row(first + i), self.weights)
        self.update(first, count, 0)
        return self.finish(first, count)

    cdef double* row(self, int slot) noexcept nogil:
        return self.slots + <size_t>slot * self.n

    cdef double* factors_of(self, int slot) noexcept nogil:
        return self.factors + <size_t>slot * self.most

    cdef void load(self, int slot) noexcept nogil:
        write_row(self.A, self.source[slot], self.n, self.row(slot))

    cdef int finish(self, int first, int count) except -1 nogil:
        """Decide on slots from which all the reduced rows so far have been taken."""
        cdef int applied = self.rank, half = count // 2
        cdef double left
        if count > 1:
            if count > 16:
                check_signals()
            self.finish(first, half)
            self.update(first + half, count - half, applied)
            return self.finish(first + half, count - half)
        if not self.keep_if_clear(first):
            left = self.reduce_with_terms(first)
            if self.tolerance < left < self.wanted:
                return 0
            if left > self.tolerance:
                self.keep(first, self.choose_pivot(first))
        self.decided[self.source[first]] = True
        return 0

    cdef void update(self, int first, int count, int applied) noexcept nogil:
        """Take from these slots the reduced rows from `applied` on. A reduced row has a zero for
        its pivot, so each factor stays behind in that column."""
        cdef int slot, k
        cdef double* factors
        for k in range(applied, self.rank):
            for slot in range(first, first + count):
                factors = self.factors_of(slot)
                factors[k] = self.row(slot)[self.pivot_column[k]] - dot(
                    k - applied, factors + applied, self.triangle + packed(k) + applied)
        subtract_combinations(self.n, count, self.rank - applied, self.row(applied), self.n,
                              self.factors_of(first) + applied, self.most, self.row(first), self.n)

    cdef bint keep_if_clear(self, int slot) noexcept nogil:
        """A term is a factor over its pivot, times an entry that the pivot's row had."""
        cdef double* row = self.row(slot)
        cdef const double* factors = self.factors_of(slot)
        cdef double bound = 0, term = 0
        cdef int k
        if self.rank == self.n:
            return False
        for k in range(self.rank):
            bound = max(bound, fabs(factors[k] / self.pivots[k]))
            row[self.pivot_column[k]] = factors[k]
        bound *= self.growth
        if has_small_entry(self.n, row, NOISE * self.tolerance * bound, self.sizes):
            return False
        for k in range(self.rank):
            row[self.pivot_column[k]] = 0
        cdef int pivot = self.choose_pivot(slot)
        for k in range(self.rank):
            term = max(term, fabs(factors[k] * self.triangle[packed(self.rank) + k]))
        if not fabs(row[pivot]) > max(
                self.wanted * term, max(CLEAR_PIVOT, self.tolerance) * bound * self.sizes[pivot]):
            return False
        self.keep(slot, pivot)
        return True

    cdef double reduce_with_terms(self, int slot) noexcept nogil:
        """Return the largest fraction of its terms that is left of any entry."""
        cdef double* row = self.row(slot)
        cdef double* factors = self.factors_of(slot)
        cdef double fraction, left = 0, noise = NOISE * self.tolerance
        cdef int j, k
        self.load(slot)
        zero(self.n, self.terms)
        zero(self.n, self.inherited)
        cover_sizes(self.n, row, self.terms)
        for k in range(self.rank):
            j = self.pivot_column[k]
            factors[k] = 0
            if fabs(row[j]) > noise * max(self.terms[j], self.inherited[j]):
                factors[k] = row[j]
                subtract_with_terms(self.n, row[j], self.terms[j], self.row(k), row, self.terms,
                                    self.inherited)
            row[j] = 0
        for j in range(self.n):
            if row[j] != 0:
                fraction = fabs(row[j]) / max(self.terms[j], self.inherited[j])
                left = max(left, fraction)
                if fraction <= noise:
                    row[j] = 0
        return left

    cdef int choose_pivot(self, int slot) noexcept nogil:
        """And add its column to the triangle."""
        cdef const double* row = self.row(slot)
        cdef double size = largest_weighted(self.n, row, self.weights)
        cdef int k, pivot = place_of_size(self.n, row, self.weights, size)
        for k in range(self.rank):
            self.triangle[packed(self.rank) + k] = self.row(k)[pivot]
        return pivot

    cdef void keep(self, int slot, int pivot) noexcept nogil:
        cdef int rank = self.rank
        cdef double* row = self.row(rank)
        if slot != rank:
            copy(self.n, self.row(slot), row)
            copy(rank, self.factors_of(slot), self.factors_of(rank))
        cdef double value = row[pivot]
        cdef double size = fabs(value) * (1 if self.weights == NULL else self.weights[pivot])
        self.kept[rank] = self.source[slot]
        self.pivot_column[rank], self.pivots[rank] = pivot, value
        self.replaced[rank] = size < SHORTENED * self.lengths[slot]
        cover_sizes(self.n, row, self.sizes)
        self.growth = max(self.growth, self.sizes[pivot] / fabs(value))
        divide_by(self.n, value, row)
        row[pivot] = 0
        self.rank += 1

    cdef int write_rows(self, Rows* reduced, Rows* factors, Arena arena) except -1 nogil:
        """At the end. Both keep their zeros."""
        cdef size_t i, rank = self.rank
        reduced[0] = Rows(rank, arena.ints(rank + 1), <int*>arena.take(rank * self.n, sizeof(int)),
                          self.slots)
        factors[0] = Rows(rank, arena.ints(rank + 1), <int*>arena.take(packed(rank), sizeof(int)),
                          self.triangle)
        for i in range(rank):
            reduced.start[i + 1], factors.start[i + 1] = (i + 1) * self.n, packed(i + 1)
            count_up(self.n, reduced.column + i * self.n)
            count_up(i, factors.column + packed(i))
            copy(i, self.factors_of(i), factors.values + packed(i))
        return 0

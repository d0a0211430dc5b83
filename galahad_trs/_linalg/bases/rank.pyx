"""Finds a basis of the rows of a matrix, by Gaussian elimination one row at a time.

A row is dependent if each of its entries cancels, against the terms that made that entry. No test
compares two columns, so the rank does not depend on their units.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, address, check_signals, fits_in_memory, too_large
from galahad_trs._linalg.bases.echelon cimport NOISE, SHORTENED, DenseEchelon
from galahad_trs._linalg.operands cimport OperandView, borrow
from galahad_trs._linalg.rows cimport (
    SPARSEST_DENSE, Rows, add_row, add_row_terms, allocate_rows, dense_degree, is_crowded, row_dot
)
from galahad_trs._linalg.vectors cimport copy, unless_cancelled

import numpy as np

# Rows whose entries all cancel to this fraction count as dependent. Dropping them leaves Ax within
# the certificate's limit, and keeping them would make y mostly rounding error.
DEPENDENT = 1e-11
cdef double PIVOT_THRESHOLD = 0.25  # a pivot may be this much smaller than the best, to save fill
# A row that is nearly dependent on those before it waits for a later pass, in case a better one
# makes it needless. Each pass asks at most this fraction of the independence that the last did.
cdef double LESS_INDEPENDENT = 0.2
# Updates of entries: those that are over in a millisecond, and those for each entry of A. With more
# than a few rows, so much fill would go on growing, and the millisecond would be lost.
cdef double FREE_WORK = 200_000, MOST_WORK = 4
cdef int FEW_FOR_FREE_WORK = 1000
# Measured times of a dense elimination, in sparse updates: for each entry, and for each update.
cdef double DENSE_PASSES = 0.7, DENSE_UPDATE = 0.012
cdef double FEWEST_FOR_DENSE = 16  # entries in the mean row, for vector instructions to pay
cdef double LEAST_OWN_PIVOT = 1e-8  # relative to its row; below that, rows may be nearly parallel
cdef double LEAST_SHARED_PIVOT = 1e-4  # the same, if it is to be taken out of a long row


cdef void heap_push(int* heap, int* size, int value) noexcept nogil:
    cdef int at = size[0]
    size[0] += 1
    while at > 0 and heap[(at - 1) // 2] > value:
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = value


cdef int heap_pop(int* heap, int* size) noexcept nogil:
    size[0] -= 1
    cdef int least = heap[0], value = heap[size[0]], at = 0, child = 1
    while child < size[0]:
        child += child + 1 < size[0] and heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = value
    return least


cdef int start_rows(GrowingRows* to, const Rows* like, Arena arena) except -1 nogil:
    to.capacity = like.start[like.count]
    allocate_rows(&to.rows, like.count, to.capacity, arena)
    to.rows.count = 0
    return 0


cdef int make_room(GrowingRows* to, size_t more, Arena arena) except -1 nogil:
    """Return the place at which the next row starts."""
    cdef Rows old = to.rows
    cdef int at = old.start[old.count]
    if at + more > to.capacity:
        to.capacity = 2 * (at + more)
        if to.capacity > INT_MAX:
            too_large()
        to.rows.column = <int*>arena.take(to.capacity, sizeof(int))
        to.rows.values = arena.reals(to.capacity)
        memcpy(to.rows.column, old.column, at * sizeof(int))
        copy(at, old.values, to.rows.values)
    return at


cdef double dense_work(double m, double n) except -1 nogil:
    """The updates of sparse entries that take as long as a dense elimination would."""
    if m * n > INT_MAX or not fits_in_memory(4 * sizeof(double) * m * n):
        return INFINITY
    return m * n * (DENSE_PASSES + DENSE_UPDATE * min(m, n) / 2)


cdef int drop_decided(int count, int* rows, const int* decided) noexcept nogil:
    """Return how many are left."""
    cdef int k, left = 0
    for k in range(count):
        rows[left] = rows[k]
        left += not decided[rows[k]]
    return left


cdef bint has_dense_column(int n, const int* entries) noexcept nogil:
    cdef int j, most = dense_degree(n)
    for j in range(n):
        if entries[j] > most:
            return True
    return False


cdef inline double surviving_fraction(const Entry* entry) noexcept nogil:
    return fabs(entry.value) / max(entry.terms, entry.inherited) if entry.value != 0 else 0


@cython.final
cdef class RowBasis:
    def __cinit__(self):
        self.arena, self.dense = Arena(), DenseEchelon()

    cdef int select(self, const Rows* A, int n, const double* weights,
                    double tolerance) except -1 nogil:
        """Find a basis that is well conditioned once each column is multiplied by its weight, or
        as it is if there are none. If that fills in too much, take what the structure proves
        first. Return the rank. A must last as long as `rows` is used."""
        cdef double entries = A.start[A.count], head_start = entries / 2
        self.n, self.weights, self.tolerance = n, weights, tolerance
        if entries > A.count * max(FEWEST_FOR_DENSE, <double>n / SPARSEST_DENSE):
            return self.select_dense(A)
        self.start(A)
        if A.count <= FEW_FOR_FREE_WORK:
            head_start = FREE_WORK + MOST_WORK * entries
        # A pivot in a dense column would mix the rows, whose other entries could then be dependent.
        if has_dense_column(n, self.uses) or not self.absorb_all(A, head_start, False):
            note("Elimination fills in, so the rows of A with an unknown of their own go first")
            self.start(A)
            self.peel(A, False)
            if self.reduced.rows.count < A.count:
                self.peel(A, True)
            if not self.absorb_all(A, head_start + dense_work(A.count, n), False):
                note("It fills in even so, and starts again with products of matrices")
                return self.select_dense(A)
        self.collect(A)
        return self.rows.count

    cdef int select_dense(self, const Rows* A) except -1 nogil:
        self.arena.clear()
        self.rows.count, self.decided = 0, self.arena.ints(A.count)
        self.carried = self.arena.reals(A.count)
        self.dense.start(A, self.n, self.weights, self.tolerance, self.arena)
        self.absorb_all(A, INFINITY, True)
        self.dense.write_rows(&self.reduced.rows, &self.factors.rows, self.arena)
        self.kept, self.replaced = self.dense.kept, self.dense.replaced
        self.pivots, self.pivot_column = self.dense.pivots, self.dense.pivot_column
        self.collect(A)
        return self.rows.count

    cdef int start(self, const Rows* A) except -1 nogil:
        cdef int k, m = A.count, n = self.n
        self.arena.clear()
        self.rows.count, self.work_done, self.decided = 0, 0, self.arena.ints(m)
        start_rows(&self.reduced, A, self.arena)
        start_rows(&self.factors, A, self.arena)
        self.kept, self.replaced = self.arena.ints(m), self.arena.ints(m)
        self.pivots, self.carried = self.arena.reals(m), self.arena.reals(m)
        self.pivot_column, self.pending = self.arena.ints(m), self.arena.ints(m)
        self.pivot_row, self.uses = self.arena.ints(n, -1), self.arena.ints(n)
        self.pattern, self.work = self.arena.ints(n), <Entry*>self.arena.take(n, sizeof(Entry))
        memset(self.work, 0, n * sizeof(Entry))
        for k in range(A.start[m]):
            self.uses[A.column[k]] += 1
        return 0

    cdef int peel(self, const Rows* A, bint skips_long_rows) except -1 nogil:
        """Keep each row that has an unknown which no other undecided row has, with that as its
        pivot. Such a row is independent, and needs no elimination. The controls of a dynamical
        system are such unknowns, and once their rows are gone, so are many states.

        Long rows that are skipped will be reduced by these, so the pivots must then be larger, and
        must not form chains."""
        cdef int i, j, k, rank, first = 0, last = 0
        cdef int most = dense_degree(self.n) if skips_long_rows else INT_MAX
        cdef double size, pivot, least = LEAST_SHARED_PIVOT if skips_long_rows else LEAST_OWN_PIVOT
        cdef int* users = self.arena.ints(self.n)  # the undecided rows of a column
        cdef int* owner = self.arena.ints(self.n)  # their numbers, XORed
        cdef int* queue = self.arena.ints(self.n)
        for i in range(A.count):
            if not (self.decided[i] or is_crowded(A, i, most)):
                for k in range(A.start[i], A.start[i + 1]):
                    users[A.column[k]] += 1
                    owner[A.column[k]] ^= i
        for j in range(self.n):
            if users[j] == 1:
                queue[last], last = j, last + 1
        while first < last:
            j, first = queue[first], first + 1
            if users[j] == 0:
                continue
            i, size, pivot = owner[j], 0, 0
            for k in range(A.start[i], A.start[i + 1]):
                size = max(size, fabs(A.values[k]) * weight(self.weights, A.column[k]))
                pivot += A.values[k] * (A.column[k] == j)
            if not fabs(pivot) * weight(self.weights, j) > least * size:
                continue
            self.filled = self.waiting = 0
            self.accumulate(A, i, 1, 0)
            rank = self.reduced.rows.count
            self.keep(i, self.factors.rows.start[rank], j, False)
            self.decided[i] = True
            for k in range(A.start[i], A.start[i + 1]):
                j = A.column[k]
                self.work[j].present, self.uses[j] = False, self.uses[j] - 1
                users[j], owner[j] = users[j] - 1, owner[j] ^ i
                if users[j] == 1 and not skips_long_rows:
                    queue[last], last = j, last + 1
        return 0

    cdef int absorb_all(self, const Rows* A, double allowed_work, bint is_dense) except -1 nogil:
        """Return False if the work exceeds an allowance, which grows with each decided row."""
        cdef int i, k, turn, entries, count, most = dense_degree(self.n)
        cdef int* undecided = self.arena.ints(A.count)
        cdef double wanted
        # Rows that fix or couple unknowns go first, and so stay unchanged. Long rows go last,
        # because they would fill in every row after them.
        for turn in range(3):
            wanted, count = 1, 0
            for i in range(A.count):
                entries = A.start[i + 1] - A.start[i]
                if not self.decided[i] and turn == (entries > 2) + (entries > most):
                    undecided[count], count = i, count + 1
            while count > 0:
                wanted *= min(sqrt(wanted), LESS_INDEPENDENT)
                if is_dense:
                    self.dense.absorb(count, undecided, wanted, self.decided)
                else:
                    for k in range(count):
                        i = undecided[k]
                        if k % 16 == 15:
                            check_signals()
                        self.decided[i] = self.absorb(A, i, wanted)
                        allowed_work += self.decided[i] * MOST_WORK * (A.start[i + 1] - A.start[i])
                        if self.work_done > allowed_work:
                            return False
                count = drop_decided(count, undecided, self.decided)
        return True

    cdef int share(self, RowBasis other) noexcept nogil:
        """Use the other's basis, which must outlast that use. Return the rank."""
        self.rows, self.reduced, self.factors = other.rows, other.reduced, other.factors
        self.kept, self.replaced, self.carried = other.kept, other.replaced, other.carried
        self.pivots, self.pivot_column = other.pivots, other.pivot_column
        self.n, self.weights, self.is_all_of_A = other.n, other.weights, other.is_all_of_A
        return self.rows.count

    cdef void take(self, RowBasis other, const Rows* A) noexcept nogil:
        """As `share`, but the other loses its basis, and its A is replaced by this copy."""
        self.share(other)
        self.arena.exchange(other.arena)
        if self.is_all_of_A:
            self.rows = A[0]

    cdef void accumulate(self, const Rows* rows, int i, double factor, double terms) noexcept nogil:
        cdef int j, k
        cdef Entry* entry
        self.work_done += rows.start[i + 1] - rows.start[i]
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            entry = self.work + j
            if not entry.present:
                entry[0], self.pattern[self.filled] = Entry(0, 0, 0, True), j
                self.filled += 1
                if self.pivot_row[j] >= 0:
                    heap_push(self.pending, &self.waiting, self.pivot_row[j])
            entry.value += factor * rows.values[k]
            entry.terms = max(entry.terms, fabs(factor * rows.values[k]))
            entry.inherited = max(entry.inherited, terms * fabs(rows.values[k]))

    cdef int absorb(self, const Rows* A, int i, double wanted) except -1 nogil:
        """Keep row i or drop it as dependent, or return False if it must wait."""
        cdef int k, rank = self.reduced.rows.count
        cdef int at = make_room(&self.factors, rank, self.arena)
        cdef double left = 0, original = 0, fraction
        cdef Entry* entry
        self.filled = self.waiting = 0
        self.accumulate(A, i, 1, 0)
        while self.waiting > 0:
            k = heap_pop(self.pending, &self.waiting)
            entry = self.work + self.pivot_column[k]
            if surviving_fraction(entry) > NOISE * self.tolerance:
                self.factors.rows.column[at], self.factors.rows.values[at] = k, entry.value
                at += 1
                self.accumulate(&self.reduced.rows, k, -entry.value, entry.terms)
            entry.value = 0
        for k in range(self.filled):
            entry = self.work + self.pattern[k]
            fraction, entry.present = surviving_fraction(entry), False
            left = max(left, fraction)
            if fraction <= NOISE * self.tolerance:
                entry.value = 0
        if self.tolerance < left < wanted:
            return False
        for k in range(A.start[i], A.start[i + 1]):
            self.uses[A.column[k]] -= 1
            original = max(original, fabs(A.values[k]) * weight(self.weights, A.column[k]))
        if left > self.tolerance:
            self.choose_pivot(i, at, original)
        return True

    cdef int choose_pivot(self, int i, int end, double original) except -1 nogil:
        """And keep the reduced row. `original` is its size before."""
        cdef int j, k, pivot = -1
        cdef double size = 0
        for k in range(self.filled):
            j = self.pattern[k]
            size = max(size, fabs(self.work[j].value) * weight(self.weights, j))
        for k in range(self.filled):
            j = self.pattern[k]
            if self.work[j].value != 0 and (pivot < 0 or self.uses[j] < self.uses[pivot]) and (
                    fabs(self.work[j].value) * weight(self.weights, j) >= PIVOT_THRESHOLD * size):
                pivot = j
        return self.keep(i, end, pivot, size < SHORTENED * original)

    cdef int keep(self, int i, int end, int pivot, bint is_replaced) except -1 nogil:
        """Store the reduced row of row i, whose factors end at that place."""
        cdef int j, k, at = make_room(&self.reduced, self.filled, self.arena)
        cdef Rows* rows = &self.reduced.rows
        self.kept[rows.count], self.factors.rows.start[rows.count + 1] = i, end
        self.factors.rows.count += 1
        for k in range(self.filled):
            j = self.pattern[k]
            if j != pivot and self.work[j].value != 0:
                rows.column[at], rows.values[at] = j, self.work[j].value / self.work[pivot].value
                at += 1
        self.pivot_column[rows.count], self.pivot_row[pivot] = pivot, rows.count
        self.pivots[rows.count] = self.work[pivot].value
        self.replaced[rows.count] = is_replaced
        rows.count += 1
        rows.start[rows.count] = at
        return 0

    cdef int collect(self, const Rows* A) except -1 nogil:
        cdef const Rows* reduced = &self.reduced.rows
        cdef int i, k, count, at = 0, rank = reduced.count
        cdef Rows* to = &self.rows
        self.is_all_of_A = rank == A.count
        for i in range(rank):
            self.is_all_of_A &= self.kept[i] == i and not self.replaced[i]
        if self.is_all_of_A:
            to[0] = A[0]
            return 0
        allocate_rows(to, rank, <size_t>A.start[A.count] + reduced.start[rank] + rank, self.arena)
        for i in range(rank):
            if self.replaced[i]:
                to.column[at], to.values[at] = self.pivot_column[i], 1
                at += 1
                for k in range(reduced.start[i], reduced.start[i + 1]):
                    if reduced.values[k] != 0:
                        to.column[at], to.values[at] = reduced.column[k], reduced.values[k]
                        at += 1
            else:
                k = A.start[self.kept[i]]
                count = A.start[self.kept[i] + 1] - k
                memcpy(to.column + at, A.column + k, count * sizeof(int))
                copy(count, A.values + k, to.values + at)
                at += count
            to.start[i + 1] = at
        return 0

    cdef void satisfy(self, double* x) noexcept nogil:
        """Make Ax = 0 by setting the unknowns that were pivots from the others."""
        cdef int i
        for i in range(self.rows.count - 1, -1, -1):
            x[self.pivot_column[i]] = -row_dot(&self.reduced.rows, i, x)

    cdef void write_sides(self, const double* b, double* to) noexcept nogil:
        """The right side of the basis, for Ax = b."""
        cdef int i
        for i in range(self.rows.count):
            self.carried[i] = b[self.kept[i]] - row_dot(&self.factors.rows, i, self.carried)
            self.carried[i] /= self.pivots[i]
            to[i] = self.carried[i] if self.replaced[i] else b[self.kept[i]]

    cdef void add_in_terms_of_A(self, double factor, const double* w, double* y) noexcept nogil:
        """Add factor * z to y, where A'z is the combination w of the basis."""
        cdef int i
        for i in range(self.rows.count):
            self.carried[i] = w[i] if self.replaced[i] else 0
            y[self.kept[i]] += factor * (w[i] - self.carried[i])
        self.unwind(factor, y)

    cdef void unwind(self, double factor, double* y) noexcept nogil:
        """The same for the combination `carried` of the reduced rows, each of which is
        (A's row - its factors) / pivot."""
        cdef int i
        for i in range(self.rows.count - 1, -1, -1):
            if self.carried[i] != 0:
                y[self.kept[i]] += factor * self.carried[i] / self.pivots[i]
                add_row(&self.factors.rows, i, -self.carried[i] / self.pivots[i], self.carried)

    cdef void balance(self, double* r, double tolerance, double* terms, double* y) noexcept nogil:
        """Add to y the z for which r + A'z = 0, where r is in the span of the rows. This spoils r
        and `terms`. What cancels to the tolerance is dropped, for a chain of rows would magnify it.
        """
        cdef int i, j
        cdef double z
        for j in range(self.n):
            terms[j] = fabs(r[j])
        for i in range(self.rows.count):
            j = self.pivot_column[i]
            self.carried[i] = unless_cancelled(r[j], tolerance * terms[j])
            add_row(&self.reduced.rows, i, -self.carried[i], r)
            add_row_terms(&self.reduced.rows, i, self.carried[i], terms)
        for i in range(self.rows.count):
            terms[i] = fabs(self.carried[i])
        for i in range(self.rows.count - 1, -1, -1):  # an entry of z that cancels must be exactly 0
            z = unless_cancelled(self.carried[i], tolerance * terms[i]) / self.pivots[i]
            y[self.kept[i]] -= z
            add_row(&self.factors.rows, i, -z, self.carried)
            add_row_terms(&self.factors.rows, i, z, terms)

    cdef void eliminate(self, double* r, double least, const double* weights, double tolerance,
                        double* terms, double* w) noexcept nogil:
        """Subtract from r the combination w of the basis that clears each pivot of at least this
        weight. Other entries of such a weight become zero if they cancel to the tolerance."""
        cdef int i, j
        for j in range(self.n):
            terms[j] = fabs(r[j])
        for i in range(self.rows.count):
            j = self.pivot_column[i]
            w[i] = 0
            if weights[j] >= least:
                w[i] = unless_cancelled(r[j], tolerance * terms[j])
                r[j] = 0
                add_row(&self.reduced.rows, i, -w[i], r)
                add_row_terms(&self.reduced.rows, i, w[i], terms)
        for j in range(self.n):
            if weights[j] >= least:
                r[j] = unless_cancelled(r[j], tolerance * terms[j])
        for i in range(self.rows.count - 1, -1, -1):
            if w[i] != 0 and not self.replaced[i]:
                w[i] /= self.pivots[i]
                add_row(&self.factors.rows, i, -w[i], w)


cdef inline double weight(const double* weights, int j) noexcept nogil:
    return 1 if weights == NULL else weights[j]


def independent_rows(operand, int n, double tolerance=DEPENDENT):
    """The numbers of rows that span the row space of a valid sparse _arguments.Operand."""
    cdef OperandView A = borrow(operand)
    cdef RowBasis basis = RowBasis()
    cdef int rank
    with nogil:
        rank = basis.select(&A.rows, n, NULL, tolerance)
    kept = np.empty(rank, np.intc)
    memcpy(address(kept), basis.kept, rank * sizeof(int))
    return np.sort(kept)

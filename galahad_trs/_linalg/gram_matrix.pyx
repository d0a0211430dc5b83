"""Forms J'J for a sparse J without duplicates. A dense row would fill it, so those are left out."""

from libc.math cimport sqrt

from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.operands cimport WHOLE, OperandView
from galahad_trs._linalg.rows cimport Rows, allocate_rows, is_crowded, transpose
from galahad_trs._linalg.symmetric cimport SPARSE
from galahad_trs._linalg.vectors cimport zero

# A row is dense if its square of entries outweighs all of J this many times, and the row is also
# long enough for the sparse factorization to eliminate it last.
cdef double MOST_FILL = 10
cdef size_t LARGEST_TO_ACCUMULATE = 1000  # the order of a square array that the cache can hold
cdef double PRODUCT_TIME = 2.5, ACCUMULATED_TIME = 0.6  # measured, for each pair in a row, in ns


cdef int longest_sparse_row(const Rows* J, int n) noexcept nogil:
    return <int>max(sqrt(MOST_FILL * J.start[J.count]), 4 * sqrt(n))


cdef double count_pairs(const Rows* J, int most) noexcept nogil:
    cdef double pairs = 0
    cdef int i
    for i in range(J.count):
        if not is_crowded(J, i, most):
            pairs += <double>(J.start[i + 1] - J.start[i]) * (J.start[i + 1] - J.start[i])
    return pairs


cdef bint is_worth_accumulating(size_t n, double pairs) noexcept nogil:
    return n <= LARGEST_TO_ACCUMULATE and n * n <= pairs


cdef GramCost gram_cost(const Rows* J, int n) noexcept nogil:
    cdef int i, dense_rows = 0, most = longest_sparse_row(J, n)
    cdef double pairs = count_pairs(J, most)
    for i in range(J.count):
        dense_rows += is_crowded(J, i, most)
    return GramCost(dense_rows,
                    pairs * (ACCUMULATED_TIME if is_worth_accumulating(n, pairs) else PRODUCT_TIME),
                    min(pairs, <double>n * n))


cdef int accumulate_rows(const Rows* J, size_t n, int more, Rows* to, Arena arena) except -1 nogil:
    """Add up the outer products of the rows in a square array."""
    cdef int i, j, k, t, at = 0, most = longest_sparse_row(J, n)
    cdef double* sums = arena.reals(n * n)
    cdef double* row
    zero(n * n, sums)
    for i in range(J.count):
        if i % 1024 == 1023:
            check_signals()
        if not is_crowded(J, i, most):
            for k in range(J.start[i], J.start[i + 1]):
                row = sums + J.column[k] * n
                for t in range(k, J.start[i + 1]):
                    row[J.column[t]] += J.values[k] * J.values[t]
    allocate_rows(to, n + more, n * n + more, arena)
    for i in range(<int>n):
        for j in range(<int>n):
            to.column[at], to.values[at] = j, sums[i * n + j] + sums[j * n + i] * (i != j)
            at += to.values[at] != 0 or i == j
        to.start[i + 1] = at
    return 0


cdef int multiply_columns(const Rows* J, int n, int more, Rows* to, Arena arena) except -1 nogil:
    """By Gustavson's method, in two passes. The product is symmetric, so each of its rows can be
    stored as a column, which leaves the columns of every row ascending."""
    cdef Rows columns
    cdef int i, j, k, t, other, most = longest_sparse_row(J, n)
    cdef size_t entries = 0
    cdef int* seen = arena.ints(n, -1)
    cdef int* ends = arena.ints(<size_t>n + 1)  # of each row, so far
    transpose(J[0], n, &columns, arena)
    for j in range(n):
        seen[j], ends[j], entries = j, entries, entries + 1
        for k in range(columns.start[j], columns.start[j + 1]):
            i = columns.column[k]
            if not is_crowded(J, i, most):
                for t in range(J.start[i], J.start[i + 1]):
                    entries += seen[J.column[t]] != j
                    seen[J.column[t]] = j
        if j % 256 == 255:
            check_signals()
    allocate_rows(to, n + more, entries + more, arena)
    for j in range(n):
        to.start[j], seen[j] = ends[j], -1
    to.start[n] = entries
    for j in range(n):
        to.column[ends[j]], to.values[ends[j]] = j, 0
        seen[j], ends[j] = j, ends[j] + 1
        for k in range(columns.start[j], columns.start[j + 1]):
            i = columns.column[k]
            if not is_crowded(J, i, most):
                for t in range(J.start[i], J.start[i + 1]):
                    other = J.column[t]
                    if seen[other] != j:
                        to.column[ends[other]], to.values[ends[other]] = j, 0
                        seen[other], ends[other] = j, ends[other] + 1
                    to.values[ends[other] - 1] += columns.values[k] * J.values[t]
        if j % 256 == 255:
            check_signals()
    return 0


cdef int form_gram_matrix(const Rows* J, int n, int more, OperandView* to,
                          Arena arena) except -1 nogil:
    """With both triangles, ascending columns and every diagonal entry. An identity of so many more
    rows follows it."""
    cdef Rows* H = &to.rows
    cdef int i
    to.layout, to.triangle, to.update = SPARSE, WHOLE, NULL
    if is_worth_accumulating(n, count_pairs(J, longest_sparse_row(J, n))):
        accumulate_rows(J, n, more, H, arena)
    else:
        multiply_columns(J, n, more, H, arena)
    for i in range(n, n + more):
        H.column[H.start[i]], H.values[H.start[i]], H.start[i + 1] = i, 1, H.start[i] + 1
    return 0

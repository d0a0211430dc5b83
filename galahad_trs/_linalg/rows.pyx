"""Sparse matrices, stored by rows."""

from libc.limits cimport INT_MAX
from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from galahad_trs._galahad.runtime cimport Arena, refuse, too_large
from galahad_trs._linalg.vectors cimport copy, dot_with_own_terms, has_zero_entry


cdef int allocate_rows(Rows* rows, int count, size_t entries, Arena arena) except -1 nogil:
    if entries > INT_MAX:
        too_large()
    rows.count = count
    rows.start = arena.ints(<size_t>count + 1)
    rows.column = <int*>arena.take(entries, sizeof(int))
    rows.values = arena.reals(entries)
    return 0


cdef int check_rows(const Rows* rows, int columns, const char* name) except -1 nogil:
    """Refuse a broken pattern, and return whether the columns of each row ascend."""
    cdef int i, k, first = rows.start[0], end = rows.start[rows.count], outside = 0, descents = 0
    cdef const int* column = rows.column
    for i in range(rows.count):
        if not 0 <= rows.start[i] <= rows.start[i + 1] <= end:
            refuse(name, "is a broken sparse matrix: its row pointers decrease")
        k = rows.start[i]
        if first < k < rows.start[i + 1]:  # the start of a row may descend
            descents -= column[k] < column[k - 1]
    for k in range(first, end):  # whole loops without branches, for the compiler to vectorize
        outside |= (column[k] < 0) | (column[k] >= columns)
    for k in range(first + 1, end):
        descents += column[k] < column[k - 1]
    if outside:
        refuse(name, "is a broken sparse matrix: an index is out of range")
    return descents == 0


cdef bint have_same_pattern(const Rows* a, const Rows* b) noexcept nogil:
    cdef size_t n = a.count
    return (a.count == b.count and memcmp(a.start, b.start, (n + 1) * sizeof(int)) == 0
            and memcmp(a.column, b.column, a.start[n] * sizeof(int)) == 0)


cdef int transpose(Rows rows, int columns, Rows* to, Arena arena) except -1 nogil:
    """The columns of each row of the result ascend."""
    cdef int i, k, at
    allocate_rows(to, columns, rows.start[rows.count], arena)
    for k in range(rows.start[0], rows.start[rows.count]):
        to.start[rows.column[k]] += 1
    for i in range(columns):
        to.start[i + 1] += to.start[i]
    for i in range(rows.count - 1, -1, -1):
        for k in range(rows.start[i], rows.start[i + 1]):
            to.start[rows.column[k]] -= 1
            at = to.start[rows.column[k]]
            to.column[at], to.values[at] = i, rows.values[k]
    return 0


cdef inline bint are_eight_zeros(const double* a) noexcept nogil:
    cdef uint64_t bits[8]
    memcpy(bits, a, sizeof(bits))
    return (bits[0] | bits[1] | bits[2] | bits[3] | bits[4] | bits[5] | bits[6] | bits[7]) << 1 == 0


cdef void append_nonzeros(int columns, const double* dense, Rows* to) noexcept nogil:
    """As one more row."""
    cdef int j = 0, at = to.start[to.count]
    if dense[0] != 0 and dense[columns - 1] != 0 and not has_zero_entry(columns, dense):
        copy(columns, dense, to.values + at)
        count_up(columns, to.column + at)
        at, j = at + columns, columns
    while j < columns:
        if j + 8 <= columns and are_eight_zeros(dense + j):
            j += 8
            continue
        for j in range(j, min(j + 8, columns)):
            to.column[at], to.values[at] = j, dense[j]  # a branch would be hard to predict
            at += dense[j] != 0
        j += 1
    to.count += 1
    to.start[to.count] = at


cdef int compress(int count, int columns, const double* dense, size_t most, Rows* to,
                  Arena arena) except -1 nogil:
    """Store the nonzeros of a matrix laid out by rows, or return False if they exceed `most`."""
    allocate_rows(to, count, min(most + columns, <size_t>count * columns), arena)
    to.count = 0
    while to.count < count:
        append_nonzeros(columns, dense + <size_t>to.count * columns, to)
        if <size_t>to.start[to.count] > most:
            return False
    return True


cdef void multiply_rows(const Rows* rows, const double* x, double* to) noexcept nogil:
    cdef const int* column = rows.column
    cdef const double* values = rows.values
    cdef int i, end, k = rows.start[0]
    cdef double even, odd  # two sums, so that each need not wait for its last term
    for i in range(rows.count):
        even, odd, end = 0, 0, rows.start[i + 1]
        if is_consecutive(rows, i):
            # Two sums would read two streams, which the processor does not fetch ahead so well.
            to[i], k = dot_with_own_terms(end - k, values + k, x + column[k], &odd), end
            continue
        while k + 1 < end:
            even += values[k] * x[column[k]]
            odd += values[k + 1] * x[column[k + 1]]
            k += 2
        if k < end:
            even += values[k] * x[column[k]]
        to[i], k = even + odd, end


cdef void multiply_rows_with_terms(const Rows* rows, const double* x, double* to,
                                   double* terms) noexcept nogil:
    """Also write the product of the magnitudes."""
    cdef const int* column = rows.column
    cdef const double* values = rows.values
    cdef int i, end, k = rows.start[0]
    cdef double even, odd, total, size
    for i in range(rows.count):
        total = size = 0
        end = rows.start[i + 1]
        if is_consecutive(rows, i):
            to[i], k = dot_with_own_terms(end - k, values + k, x + column[k], terms + i), end
            continue
        while k + 1 < end:
            even = values[k] * x[column[k]]
            odd = values[k + 1] * x[column[k + 1]]
            total += even + odd
            size += fabs(even) + fabs(odd)
            k += 2
        if k < end:
            even = values[k] * x[column[k]]
            total += even
            size += fabs(even)
        to[i], terms[i], k = total, size, end

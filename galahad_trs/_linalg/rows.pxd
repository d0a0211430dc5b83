from libc.limits cimport INT_MAX
from libc.math cimport fabs, sqrt

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport (
    add_sizes, are_consecutive, copy, dot_with_own_terms, long_add, long_dot, zero
)


cdef enum:
    SHORTEST_CONSECUTIVE = 24  # entries of a row that are worth treating as a plain vector
    # Rows of which one entry in so many is there are faster as dense ones, in a factor or in an
    # elimination.
    SPARSEST_DENSE = 10


cdef struct Rows:
    int count
    int* start
    int* column
    double* values


cdef int allocate_rows(Rows* rows, int count, size_t entries, Arena arena) except -1 nogil
cdef int check_rows(const Rows* rows, int columns, const char* name) except -1 nogil
cdef bint have_same_pattern(const Rows* a, const Rows* b) noexcept nogil
cdef int transpose(Rows rows, int columns, Rows* to, Arena arena) except -1 nogil
cdef void append_nonzeros(int columns, const double* dense, Rows* to) noexcept nogil
cdef int compress(int count, int columns, const double* dense, size_t most, Rows* to,
                  Arena arena) except -1 nogil
cdef void multiply_rows(const Rows* rows, const double* x, double* to) noexcept nogil
cdef void multiply_rows_with_terms(const Rows* rows, const double* x, double* to,
                                   double* terms) noexcept nogil


cdef inline int dense_degree(int n) noexcept nogil:
    """A row with more entries is eliminated last; ordering it would be slow and gain nothing."""
    return <int>max(32, 4 * sqrt(n))


cdef inline int border_degree(int n) noexcept nogil:
    """A row with more entries is kept out of a sparse factor, as a dense one."""
    return max(dense_degree(n), n // SPARSEST_DENSE)


cdef inline bint is_crowded(const Rows* pattern, int i, int most) noexcept nogil:
    return pattern.start[i + 1] - pattern.start[i] > most


cdef inline bint is_consecutive(const Rows* rows, int i) noexcept nogil:
    """Whether row i is a long piece of a dense row."""
    cdef int first = rows.start[i], count = rows.start[i + 1] - first
    return (count >= SHORTEST_CONSECUTIVE
            and rows.column[first + count - 1] - rows.column[first] == count - 1
            and are_consecutive(count, rows.column + first))


cdef inline void count_up(int n, int* to) noexcept nogil:
    cdef int i
    for i in range(n):
        to[i] = i


cdef inline int next_column(const Rows* rows, int i, int k) noexcept nogil:
    """That of entry k, or beyond all if row i has ended."""
    return rows.column[k] if k < rows.start[i + 1] else INT_MAX


cdef inline double row_dot(const Rows* rows, int i, const double* x) noexcept nogil:
    cdef double total = 0
    cdef int k = rows.start[i]
    if is_consecutive(rows, i):
        return long_dot(rows.start[i + 1] - k, rows.values + k, x + rows.column[k])
    for k in range(rows.start[i], rows.start[i + 1]):
        total += rows.values[k] * x[rows.column[k]]
    return total


cdef inline double row_dot_with_terms(const Rows* rows, int i, const double* x,
                                      double* terms) noexcept nogil:
    cdef double term, total = 0
    cdef int k = rows.start[i]
    if is_consecutive(rows, i):
        return dot_with_own_terms(rows.start[i + 1] - k, rows.values + k, x + rows.column[k], terms)
    terms[0] = 0
    for k in range(rows.start[i], rows.start[i + 1]):
        term = rows.values[k] * x[rows.column[k]]
        total += term
        terms[0] += fabs(term)
    return total


cdef inline void add_row(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int k = rows.start[i]
    if is_consecutive(rows, i):
        long_add(rows.start[i + 1] - k, factor, rows.values + k, to + rows.column[k])
        return
    for k in range(rows.start[i], rows.start[i + 1]):
        to[rows.column[k]] += factor * rows.values[k]


cdef inline void add_row_terms(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int k = rows.start[i]
    if is_consecutive(rows, i):
        add_sizes(rows.start[i + 1] - k, factor, rows.values + k, to + rows.column[k])
        return
    for k in range(rows.start[i], rows.start[i + 1]):
        to[rows.column[k]] += fabs(factor * rows.values[k])


cdef inline void write_row(const Rows* rows, int i, int n, double* to) noexcept nogil:
    """As a vector of n entries."""
    if rows.start[i + 1] - rows.start[i] == n and is_consecutive(rows, i):
        copy(n, rows.values + rows.start[i], to)
    else:
        zero(n, to)
        add_row(rows, i, 1, to)


cdef inline void write_column_weights(const Rows* rows, int n, double* to) noexcept nogil:
    """The largest entry of each column. The rows are scaled to about 1, which is also the weight of
    a column without entries."""
    cdef int k
    for k in range(n):
        to[k] = 0
    for k in range(rows.start[rows.count]):
        to[rows.column[k]] = max(to[rows.column[k]], fabs(rows.values[k]))
    for k in range(n):
        if to[k] == 0:
            to[k] = 1

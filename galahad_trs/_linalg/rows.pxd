from libc.limits cimport INT_MAX
from libc.math cimport fabs, sqrt

from galahad_trs._galahad.runtime cimport Arena


cdef struct Rows:
    int count
    int* start
    int* column
    double* values


cdef int allocate_rows(Rows* rows, int count, size_t entries, Arena arena) except -1 nogil
cdef int check_rows(const Rows* rows, int columns, const char* name) except -1 nogil
cdef bint have_same_pattern(const Rows* a, const Rows* b) noexcept nogil
cdef int transpose(Rows rows, int columns, Rows* to, Arena arena) except -1 nogil
cdef int compress(int count, int columns, const double* dense, size_t most, Rows* to,
                  Arena arena) except -1 nogil
cdef void multiply_rows(const Rows* rows, const double* x, double* to) noexcept nogil
cdef void multiply_rows_with_terms(const Rows* rows, const double* x, double* to,
                                   double* terms) noexcept nogil


cdef inline int dense_degree(int n) noexcept nogil:
    """A row with more entries is eliminated last; ordering it would be slow and gain nothing."""
    return <int>max(32, 4 * sqrt(n))


cdef inline bint is_crowded(const Rows* pattern, int i, int most) noexcept nogil:
    return pattern.start[i + 1] - pattern.start[i] > most


cdef inline int next_column(const Rows* rows, int i, int k) noexcept nogil:
    """That of entry k, or beyond all if row i has ended."""
    return rows.column[k] if k < rows.start[i + 1] else INT_MAX


cdef inline double row_dot(const Rows* rows, int i, const double* x) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        total += rows.values[k] * x[rows.column[k]]
    return total


cdef inline double row_dot_with_terms(const Rows* rows, int i, const double* x,
                                      double* terms) noexcept nogil:
    cdef double term, total = 0
    cdef int k
    terms[0] = 0
    for k in range(rows.start[i], rows.start[i + 1]):
        term = rows.values[k] * x[rows.column[k]]
        total += term
        terms[0] += fabs(term)
    return total


cdef inline void add_row(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        to[rows.column[k]] += factor * rows.values[k]


cdef inline void add_row_terms(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        to[rows.column[k]] += fabs(factor * rows.values[k])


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

# Rows whose columns strictly ascend. One without gaps is a dense vector, and gets the vector
# kernels. All are inline, so there is no module to go with this.

from libc.math cimport fabs

from galahad_trs._linalg.rows cimport Rows, add_row, add_row_terms, row_dot
from galahad_trs._linalg.vectors cimport add, add_with_terms, dot, dot_of_sizes


cdef inline int gapless_length(const Rows* rows, int i) noexcept nogil:
    """It is 0 if the row has a gap, or is too short to gain from having none."""
    cdef int first = rows.start[i], count = rows.start[i + 1] - first
    if count >= 4 and rows.column[first + count - 1] - rows.column[first] == count - 1:
        return count
    return 0


cdef inline double sorted_row_dot(const Rows* rows, int i, const double* x) noexcept nogil:
    cdef int first = rows.start[i], count = gapless_length(rows, i)
    if count == 0:
        return row_dot(rows, i, x)
    return dot(count, rows.values + first, x + rows.column[first])


cdef inline double sorted_row_magnitude(const Rows* rows, int i,
                                        const double* sizes) noexcept nogil:
    """|row|'sizes."""
    cdef int k, first = rows.start[i], count = gapless_length(rows, i)
    cdef double total = 0
    if count > 0:
        return dot_of_sizes(count, rows.values + first, sizes + rows.column[first])
    for k in range(first, rows.start[i + 1]):
        total += fabs(rows.values[k]) * sizes[rows.column[k]]
    return total


cdef inline void add_sorted_row(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int first = rows.start[i], count = gapless_length(rows, i)
    if count == 0:
        add_row(rows, i, factor, to)
    else:
        add(count, factor, rows.values + first, to + rows.column[first])


cdef inline void add_sorted_row_with_magnitudes(const Rows* rows, int i, double factor, double* to,
                                                double* magnitudes) noexcept nogil:
    cdef int j, first = rows.start[i], count = gapless_length(rows, i)
    if count == 0:
        add_row(rows, i, factor, to)
        add_row_terms(rows, i, factor, magnitudes)
    else:
        j = rows.column[first]
        add_with_terms(count, factor, rows.values + first, to + j, magnitudes + j)

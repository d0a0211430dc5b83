from libc.math cimport fabs, sqrt

from galahad_trs._galahad.runtime cimport Arena


cdef enum Layout:
    ABSENT
    DENSE
    SPARSE
    DIAGONAL
    OPERATOR

cdef enum Triangle:  # of the array read by rows
    WHOLE
    LOWER
    UPPER
    PACKED  # the lower one, with nothing between its rows

cdef struct Rows:
    int count
    int* start
    int* column
    double* values

cdef struct Operand:
    # A caller's matrix, in borrowed memory. Only the sparse layout has `start` and `column`.
    Layout layout
    Triangle triangle
    Rows rows

cdef struct Symmetric:
    # ABSENT is the identity. DENSE keeps the lower triangle of an n x n array, by columns, and
    # then room for its factor: malloc keeps one large block for the next solve, but not two.
    # SPARSE keeps both triangles, with ascending columns and every diagonal entry.
    Layout layout
    Rows rows
    bint is_diagonal


cdef Operand borrow(operand) except *
cdef int allocate_rows(Rows* rows, int count, size_t entries, Arena arena) except -1 nogil
cdef int check_rows(const Rows* rows, int columns, const char* name) except -1 nogil
cdef int transpose(Rows rows, int columns, Rows* to, Arena arena) except -1 nogil
cdef int compress(int count, int columns, const double* dense, size_t most, Rows* to,
                  Arena arena) except -1 nogil
cdef int refuse_not_finite(const char* name) except -1 nogil
cdef int read_symmetric(const Operand* given, size_t few, const char* name, Symmetric* S,
                        int* exponent, Arena arena, Arena scratch) except -1 nogil

cdef void multiply_rows(const Rows* rows, const double* x, double* to) noexcept nogil
cdef void multiply(const Symmetric* S, const double* x, double* to) noexcept nogil
cdef double norm_in(const Symmetric* S, const double* x, double* Sx) noexcept nogil
cdef void multiply_with_terms(const Symmetric* S, const double* x, double* to,
                              double* terms) noexcept nogil
cdef bint dominates(const Symmetric* H, const Symmetric* M, double shift, const double* units,
                    double* margins) noexcept nogil
cdef void get_diagonal(const Symmetric* S, double* to) noexcept nogil
cdef void scale_both_sides(Symmetric* S, const double* factors) noexcept nogil
cdef double largest_entry(const Symmetric* S) noexcept nogil
cdef void write_dense(const Symmetric* S, double factor, double* to) noexcept nogil
cdef void add_to_dense(const Symmetric* S, double factor, double* to) noexcept nogil
cdef void mirror_lower(int n, double* a) noexcept nogil


cdef inline Symmetric identity(int n) noexcept nogil:
    return Symmetric(ABSENT, Rows(n, NULL, NULL, NULL), True)


cdef inline double* column_of(const Symmetric* S, int j) noexcept nogil:
    return S.rows.values + <size_t>j * S.rows.count


cdef inline int dense_degree(int n) noexcept nogil:
    """A row with more entries is eliminated last; ordering it would be slow and gain nothing."""
    return <int>max(32, 4 * sqrt(n))


cdef inline double row_dot(const Rows* rows, int i, const double* x) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        total += rows.values[k] * x[rows.column[k]]
    return total


cdef inline void add_row(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        to[rows.column[k]] += factor * rows.values[k]


cdef inline void add_row_terms(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        to[rows.column[k]] += fabs(factor * rows.values[k])


cdef inline size_t padded_square(size_t n) noexcept nogil:
    return (n * n + 7) // 8 * 8  # whole cache lines


cdef inline double* room_for_factor(const Symmetric* S) noexcept nogil:
    return S.rows.values + padded_square(S.rows.count) if S.layout == DENSE else NULL

from galahad_trs._linalg.low_rank cimport LowRank
from galahad_trs._linalg.rows cimport Rows


cdef enum Layout:
    ABSENT
    DENSE
    SPARSE
    DIAGONAL
    OPERATOR

cdef struct Symmetric:
    # ABSENT is the identity. DENSE keeps the lower triangle of an n x n array, by columns, and
    # then room for its factor: malloc keeps one large block for the next solve, but not two.
    # SPARSE keeps both triangles, with ascending columns and every diagonal entry.
    Layout layout
    Rows rows
    bint is_diagonal  # the whole, with its update
    LowRank* update  # which is added to a DENSE or SPARSE base; or NULL


cdef void multiply(const Symmetric* S, const double* x, double* to) noexcept nogil
cdef double norm_in(const Symmetric* S, const double* x, double* Sx) noexcept nogil
cdef double safe_norm_in(const Symmetric* S, const double* x, double* Sx) noexcept nogil
cdef void multiply_with_terms(const Symmetric* S, const double* x, double* to,
                              double* terms) noexcept nogil
cdef bint dominates(const Symmetric* H, const Symmetric* M, double shift, const double* units,
                    double* margins) noexcept nogil
cdef void write_units(const Symmetric* S, int n, const double* diagonal, double shift,
                      double* to) noexcept nogil
cdef void get_diagonal(const Symmetric* S, double* to) noexcept nogil
cdef void write_diagonal_sizes(const Symmetric* S, double* to) noexcept nogil
cdef bint is_base_scalar(const Symmetric* S) noexcept nogil
cdef void scale_both_sides(Symmetric* S, const double* factors) noexcept nogil
cdef double largest_entry(const Symmetric* S) noexcept nogil
cdef void write_dense(const Symmetric* S, double factor, double* to) noexcept nogil
cdef void add_to_dense(const Symmetric* S, double factor, double* to) noexcept nogil
cdef void mirror_lower(int n, double* a) noexcept nogil


cdef inline Symmetric identity(int n) noexcept nogil:
    return Symmetric(ABSENT, Rows(n, NULL, NULL, NULL), True, NULL)


cdef inline double* column_of(const Symmetric* S, int j) noexcept nogil:
    return S.rows.values + <size_t>j * S.rows.count


cdef inline size_t padded_square(size_t n) noexcept nogil:
    return (n * n + 7) // 8 * 8  # whole cache lines


cdef inline double* room_for_factor(const Symmetric* S) noexcept nogil:
    return S.rows.values + padded_square(S.rows.count) if S.layout == DENSE else NULL

from galahad_trs._galahad.runtime cimport Arena


cdef struct LowRank:
    # V W V', which is added to a symmetric matrix. Once it has been read, V is stored by columns
    # and has at least one, and W is a diagonal of ones and minus ones.
    int n, rank
    double* columns
    double* weights
    bint is_by_rows, has_full_weights
    # Only once it has been read:
    double* diagonal
    double* sizes  # the diagonal of VV'
    double* work  # a number for each column


cdef LowRank* new_update(int n, int rank, Arena arena) except NULL nogil
cdef LowRank* padded_update(const LowRank* update, int n, Arena arena) except? NULL nogil
cdef void measure_update(LowRank* update) noexcept nogil
cdef void scale_update(LowRank* update, const double* factors) noexcept nogil
cdef bint is_semidefinite(const LowRank* update, double factor) noexcept nogil
cdef void add_update_product(const LowRank* update, const double* x, double* to) noexcept nogil
cdef void add_update_with_terms(const LowRank* update, const double* x, double* to,
                                double* terms) noexcept nogil
cdef void add_update_to_dense(const LowRank* update, double factor, double* to) noexcept nogil


cdef inline int rank_of(const LowRank* update) noexcept nogil:
    return 0 if update == NULL else update.rank


cdef inline double* update_column(const LowRank* update, int j) noexcept nogil:
    return update.columns + <size_t>j * update.n

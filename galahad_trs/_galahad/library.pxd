cimport cython

from galahad_trs._galahad.runtime cimport Arena


cdef enum Status:  # GALAHAD's
    SOLVED = 0
    NO_MEMORY = -1
    ILL_CONDITIONED = -16
    LIMIT_REACHED = -18

cdef enum:
    LAPACK_BLOCK = 32  # the columns that its blocked routines take together, which sizes their work


@cython.final
cdef class TRS:
    cdef void* data
    cdef bint single
    cdef bytes defaults

    cdef int import_pattern(self, char matrix, void* control, int rows, char* storage,
                            int entries, int* row, int* column) except -1
    cdef void reset_control(self, void* control) noexcept
    cdef int solve(self, double radius, double f, tuple arrays) except? -1
    cdef bytes information(self)


@cython.final
cdef class DiagonalTRS:
    cdef void* work

    cdef double solve(self, int n, const double* g, const double* d, double* x) noexcept nogil


@cython.final
cdef class SLS:
    cdef void* data
    cdef int n, entries

    cdef void release(self) noexcept nogil
    cdef int analyse(self, int n, int entries, int* row, int* column) except -1 nogil
    cdef int factorize(self, double* values, int negative) except -1 nogil
    cdef int solve(self, double* v) except -1 nogil


cdef int order_by_amd(int n, int* start, int* degree, int* neighbours, int used, int room,
                      int* order, int* work) except -1 nogil
cdef int order_by_metis(int n, int* start, int* neighbours, int* order,
                        int* position) except -1 nogil

# BLAS and LAPACK, on arrays stored by columns. Of a symmetric one they use the lower triangle.
cdef void expect_flops(double flops) noexcept nogil
cdef void subtract_product(int m, int n, int k, const double* a, int lda, const double* b, int ldb,
                           double keep, double* to, int ldc) noexcept nogil
cdef void subtract_plain_product(const char* transposed, int m, int n, int k, const double* a,
                                 int lda, const double* b, int ldb, double* to,
                                 int ldc) noexcept nogil
cdef void gram_matrix(int m, int n, const double* a, double* to) noexcept nogil
cdef void blas_symmetric_product(int n, const double* a, const double* x,
                                 double* to) noexcept nogil
cdef void solve_triangular(const char* triangle, const char* transposed, int n, const double* a,
                           int lda, double* x) noexcept nogil
cdef bint lapack_cholesky(int n, double* a, int lda) noexcept nogil
cdef void divide_both_sides(int n, double* a, double* factor) noexcept nogil
cdef void divide_rows(int m, int n, double* a, const double* factor) noexcept nogil
cdef int qr(int m, int n, double* a, int lda, int* pivots, double* tau, Arena arena) except -1 nogil
cdef void lapack_tridiagonalize(int n, double* a, double* diagonal, double* subdiagonal,
                                double* tau, double* work, int room) noexcept nogil

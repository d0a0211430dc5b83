from galahad_trs._galahad.runtime cimport Arena


cdef bint cholesky(int n, double* a, int stride) noexcept nogil
cdef void solve_with_cholesky(int n, const double* L, int stride, double* x) noexcept nogil
cdef void symmetric_product(int n, const double* a, const double* x, double* to) noexcept nogil
cdef int tridiagonalize(int n, double* a, double* diagonal, double* subdiagonal, double* tau,
                        double negligible, Arena arena) except -1 nogil
cdef int make_triangular(int rows, int n, double* a, int stride, Arena arena) except -1 nogil

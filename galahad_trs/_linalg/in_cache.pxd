from galahad_trs._galahad.runtime cimport Arena


cdef bint cholesky(int n, double* a, int stride) noexcept nogil
cdef void solve_with_cholesky(int n, const double* L, int stride, double* x) noexcept nogil
cdef void symmetric_product(int n, const double* a, const double* x, double* to) noexcept nogil
cdef int tridiagonalize(int n, double* a, double* diagonal, double* subdiagonal, double* tau,
                        double negligible, Arena arena) except -1 nogil
cdef int tile_order() noexcept nogil
cdef bint band_cholesky(int n, int left, int right, double* a, size_t stride) noexcept nogil
cdef void solve_with_band(int n, const double* L, size_t stride, double* x) noexcept nogil
cdef bint is_narrow(int n) noexcept nogil
cdef int write_triangle(int rows, int n, const double* a, size_t stride, const double* last,
                        double* to, size_t to_stride, Arena arena) except -1 nogil
cdef int make_triangular(int rows, int n, double* a, int stride, Arena arena) except -1 nogil

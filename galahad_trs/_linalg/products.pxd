cdef void subtract_combinations(int rows, int count, int depth, const double* a, size_t a_stride,
                                const double* b, size_t b_stride, double* to,
                                size_t stride) noexcept nogil
cdef void subtract_lower_products(int n, int depth, const double* a, size_t a_stride,
                                  const double* b, size_t b_stride, double* to) noexcept nogil

"""Products of dense matrices that are stored by columns: by the BLAS, unless they are so thin that
its copying of them would take longer than the arithmetic."""

from galahad_trs._galahad.library cimport subtract_plain_product
from galahad_trs._linalg.vectors cimport subtract_columns, subtract_dots


cdef enum:
    THINNEST_FOR_BLAS = 5
    COLUMNS_TOGETHER = 64  # of a triangle: enough for the BLAS, with little waste above it


cdef void subtract_combinations(int rows, int count, int depth, const double* a, size_t a_stride,
                                const double* b, size_t b_stride, double* to,
                                size_t stride) noexcept nogil:
    """to -= ab, where a is rows x depth, and b is depth x count."""
    cdef int j
    if min(rows, count, depth) >= THINNEST_FOR_BLAS:
        subtract_plain_product("N", rows, count, depth, a, a_stride, b, b_stride, to, stride)
        return
    for j in range(count):
        subtract_columns(rows, depth, a, a_stride, b + j * b_stride, to + j * stride)


cdef void subtract_lower_products(int n, int depth, const double* a, size_t a_stride,
                                  const double* b, size_t b_stride, double* to) noexcept nogil:
    """Subtract a'b from the lower triangle of an n x n array, and from some entries above it. Both
    are depth x n."""
    cdef int count, j = 0
    cdef double* corner
    while j < n:
        corner, count = to + j * (<size_t>n + 1), min(COLUMNS_TOGETHER, n - j)
        if min(count, depth) >= THINNEST_FOR_BLAS:
            subtract_plain_product("T", n - j, count, depth, a + j * a_stride, a_stride,
                                   b + j * b_stride, b_stride, corner, n)
            j += count
        else:
            subtract_dots(depth, n - j, a + j * a_stride, a_stride, b + j * b_stride, corner)
            j += 1

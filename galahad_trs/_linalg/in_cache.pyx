"""Dense operations: by our own kernels while the matrix fits in the cache, and by the BLAS and
LAPACK beyond that. Of a symmetric matrix they read the lower triangle."""

from libc.float cimport DBL_MIN
from libc.math cimport copysign, hypot

from galahad_trs._galahad.library cimport (
    LAPACK_BLOCK, blas_symmetric_product, lapack_cholesky, lapack_tridiagonalize, qr,
    solve_triangular
)
from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.vectors cimport reflect, safe_length, scale

import numpy as np


cdef extern from "wide_kernels.h" nogil:
    enum: LARGEST_TO_REDUCE
    int vector_width()
    bint wide_cholesky(int width, int n, double* a, size_t stride)
    void wide_solve(int width, int n, const double* L, size_t stride, double* x)
    void wide_product(int width, int n, const double* a, const double* x, double* to)
    void wide_reduction(int width, int n, double* a, double* diagonal, double* subdiagonal,
                        double* tau, double negligible)

cdef int WIDTH = vector_width()
# Beyond these orders OpenBLAS's Cholesky factorization catches up. With the narrowest vectors, a
# tuned library has wider ones, or has no threads to fear.
cdef int LARGEST_FOR_KERNELS = {2: 16, 4: 512, 8: 1200}[WIDTH]
cdef int WIDEST_FOR_REFLECTIONS = 12  # columns; with so few, LAPACK spends half its time on norms


cdef bint cholesky(int n, double* a, int stride) noexcept nogil:
    """Return whether a is positive definite. This may overwrite its upper triangle too."""
    if n <= LARGEST_FOR_KERNELS:
        return wide_cholesky(WIDTH, n, a, stride)
    return lapack_cholesky(n, a, stride)


cdef void solve_with_cholesky(int n, const double* L, int stride, double* x) noexcept nogil:
    if n <= LARGEST_FOR_KERNELS:
        wide_solve(WIDTH, n, L, stride, x)
    else:
        solve_triangular("L", "N", n, L, stride, x)
        solve_triangular("L", "T", n, L, stride, x)


cdef void symmetric_product(int n, const double* a, const double* x, double* to) noexcept nogil:
    if n <= LARGEST_FOR_KERNELS:
        wide_product(WIDTH, n, a, x, to)
    else:
        blas_symmetric_product(n, a, x, to)


cdef int tridiagonalize(int n, double* a, double* diagonal, double* subdiagonal, double* tau,
                        double negligible, Arena arena) except -1 nogil:
    """As LAPACK does. A part of a column whose squares are negligible may be dropped."""
    cdef int room
    if n <= LARGEST_TO_REDUCE:
        wide_reduction(WIDTH, n, a, diagonal, subdiagonal, tau, negligible)
    else:
        room = LAPACK_BLOCK * n
        lapack_tridiagonalize(n, a, diagonal, subdiagonal, tau, arena.reals(room), room)
    return 0


cdef int make_triangular(int rows, int n, double* a, int stride, Arena arena) except -1 nogil:
    """Overwrite the upper triangle with the R of a QR factorization, and spoil what is below."""
    cdef double head, tail, diagonal
    cdef double* column
    cdef int j, k
    if n > WIDEST_FOR_REFLECTIONS:
        return qr(rows, n, a, stride, NULL, arena.reals(n), arena)
    for j in range(min(n, rows - 1)):
        column = a + j * (<size_t>stride + 1)
        head, tail = column[0], safe_length(rows - j - 1, column + 1)
        if tail < DBL_MIN:
            continue
        diagonal = column[0] = -copysign(hypot(head, tail), head)
        if j < n - 1:
            scale(rows - j - 1, 1 / (head - diagonal), column + 1)
        for k in range(1, n - j):
            reflect(rows - j, column, 1 - head / diagonal, column + k * <size_t>stride)
    return 0


def run_kernels(int width, H, x):
    """For tests, at a width of 2, 4 or 8: the solution of Hy = x, or None if H is not definite; Hx;
    and if H is small, a similar tridiagonal matrix. None if the processor is narrower."""
    cdef int n = len(x)
    if width > WIDTH:
        return None
    factor, reduced, product, bands = H.copy(), H.copy(), np.empty(n), np.zeros((3, n))
    cdef double* band = <double*>address(bands)
    solution = x.copy() if wide_cholesky(width, n, <double*>address(factor), n) else None
    if solution is not None:
        wide_solve(width, n, <double*>address(factor), n, <double*>address(solution))
    wide_product(width, n, <double*>address(H), <double*>address(x), <double*>address(product))
    if n > LARGEST_TO_REDUCE:
        return solution, product, None
    wide_reduction(width, n, <double*>address(reduced), band, band + n, band + 2 * n, 0)
    return solution, product, bands[:2]

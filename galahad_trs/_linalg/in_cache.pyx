"""Dense operations: by our own kernels while the matrix fits in the cache, and by the BLAS and
LAPACK beyond that. Of a symmetric matrix they read the lower triangle."""

from galahad_trs._galahad.library cimport (
    LAPACK_BLOCK, blas_symmetric_product, lapack_cholesky, lapack_tridiagonalize, qr,
    solve_triangular
)
from galahad_trs._galahad.runtime cimport Arena, address, check_signals
from galahad_trs._linalg.vectors cimport copy, prefetch, zero

import numpy as np


cdef extern from "wide_kernels.h" nogil:
    enum: LARGEST_TO_REDUCE, STRIP_VECTORS
    int vector_width()
    bint wide_cholesky(int width, int n, double* a, size_t stride)
    bint wide_band_cholesky(int width, int n, int left, int right, double* a, size_t stride)
    void wide_fold(int width, int n, double* R, double* strip, double* tau)
    void wide_solve(int width, int n, const double* L, size_t stride, double* x)
    void wide_product(int width, int n, const double* a, const double* x, double* to)
    void wide_reduction(int width, int n, double* a, double* diagonal, double* subdiagonal,
                        double* tau, double negligible)

cdef int WIDTH = vector_width()
# Beyond these orders OpenBLAS's Cholesky factorization catches up. With the narrowest vectors, a
# tuned library has wider ones, or has no threads to fear.
cdef int LARGEST_FOR_KERNELS = {2: 16, 4: 512, 8: 1200}[WIDTH]
cdef int WIDEST_TO_FOLD = {2: 16, 4: 256, 8: 600}[WIDTH]  # the same for the columns in QR
# Each strip adds a rounding error to the triangle. So after this many, or this many times the
# triangle's own rows, another starts, and they are joined in pairs.
cdef int MOST_STRIPS = 32


cdef struct Tall:
    int n, width  # columns, and the width of the vectors
    const double* columns
    size_t stride
    const double* last  # column
    double* strip
    double* tau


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


cdef int tile_order() noexcept nogil:
    return WIDTH


cdef bint band_cholesky(int n, int left, int right, double* a, size_t stride) noexcept nogil:
    """Go on with these columns. Each has `stride` entries, from the top of its diagonal tile down,
    and entry (i, j) is at j * stride + i. All the numbers are multiples of `tile_order`."""
    return wide_band_cholesky(WIDTH, n, left, right, a, stride)


cdef void solve_with_band(int n, const double* L, size_t stride, double* x) noexcept nogil:
    wide_solve(WIDTH, n, L, stride, x)


cdef int fold_rows(const Tall* tall, size_t first, size_t rows, double* R) except -1 nogil:
    """Write the triangle of these rows, by rows. It is followed by room for others."""
    cdef size_t i, j, count, n = tall.n, height = STRIP_VECTORS * tall.width, done = 0
    cdef size_t half = rows // 2 // height * height
    cdef bint is_split = rows > MOST_STRIPS * max(height, n)
    cdef double* other = R + n * n
    cdef double* part
    cdef const double* column
    if is_split:
        fold_rows(tall, first, half, R)
        fold_rows(tall, first + half, rows - half, other)
        rows = n
    else:
        zero(n * n, R)
    while done < rows:
        count = min(height, rows - done)
        for j in range(n):
            part = tall.strip + j * height
            if is_split:
                for i in range(count):
                    part[i] = other[(done + i) * n + j]
            else:
                column = tall.last if j == n - 1 else tall.columns + j * tall.stride
                copy(count, column + first + done, part)
                for i in range(height // 8):  # the processor does not foresee so many streams
                    prefetch(column + first + done + height + 8 * i)
            if count < height:
                zero(height - count, part + count)
        wide_fold(tall.width, n, R, tall.strip, tall.tau)
        done += count
    return check_signals() if is_split else 0


cdef int fold_all(Tall tall, int rows, double* to, size_t stride, Arena arena) except -1 nogil:
    cdef size_t i, j, n = tall.n, levels = 2
    while rows >> (levels - 2) > MOST_STRIPS * tall.n:
        levels += 1
    cdef double* R = arena.reals(levels * n * n)
    tall.strip, tall.tau = arena.reals(n * STRIP_VECTORS * tall.width), arena.reals(2 * n)
    fold_rows(&tall, 0, rows, R)
    for j in range(n):
        for i in range(n):
            to[j * stride + i] = R[i * n + j]
    return 0


cdef bint is_narrow(int n) noexcept nogil:
    """Whether `write_triangle` takes so many columns."""
    return n <= WIDEST_TO_FOLD


cdef int write_triangle(int rows, int n, const double* a, size_t stride, const double* last,
                        double* to, size_t to_stride, Arena arena) except -1 nogil:
    """Write the n x n triangle R of a QR factorization, from a strip of rows at a time. The last of
    the n columns is given apart."""
    return fold_all(Tall(n, WIDTH, a, stride, last, NULL, NULL), rows, to, to_stride, arena)


cdef int make_triangular(int rows, int n, double* a, int stride, Arena arena) except -1 nogil:
    """Overwrite the upper triangle with the R of a QR factorization, and spoil what is below. There
    are at least n rows."""
    if not is_narrow(n):
        return qr(rows, n, a, stride, NULL, arena.reals(n), arena)
    return write_triangle(rows, n, a, stride, a + <size_t>(n - 1) * stride, a, stride, arena)


def run_fold(int width, columns):
    """For tests, at a width of 2, 4 or 8: R for the matrix with these columns. None if the
    processor is narrower."""
    cdef size_t n = columns.shape[0], rows = columns.shape[1]
    cdef const double* a = <double*>address(columns)
    if width > WIDTH:
        return None
    R = np.empty((n, n))
    fold_all(Tall(n, width, a, rows, a + (n - 1) * rows, NULL, NULL), rows, <double*>address(R), n,
             Arena())
    return R.T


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

"""Factorizes a band: as LL' in tiles if it is wide and definite, and else as LDL', entry by entry.

LAPACK makes two BLAS calls and a square root for each column of a band below a width of 64, and
divides within the chain of each solve. That takes three times as long.
"""

cimport cython
from libc.math cimport fabs, sqrt

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.in_cache cimport band_cholesky, solve_with_band, tile_order
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.vectors cimport copy, scale_each, zero


cdef enum:
    WIDEST_UNTILED = 7
    LOADED_TOGETHER = 64  # columns, which are then factorized while they are in the cache
# Measured times of a tiled band, in nanoseconds: for each entry, in a factorization and in a solve;
# for each flop; and for each column.
cdef double LOAD_TIME = 1.2, SWEEP_TIME = 0.5, TILE_TIME = 1 / 60.0, COLUMN_TIME = 15
# The same without tiles: for each entry, in a factorization and in a solve; and for each flop.
cdef double UNTILED_LOAD_TIME = 2, UNTILED_SWEEP_TIME = 1.2, UNTILED_FLOP_TIME = 0.3
cdef double SOLVES_PER_FACTOR = 4
cdef double LEAST_BAND_PIVOT = 1e-290  # the reciprocal of a smaller one could overflow


cdef int widest_band_within(double time, bint is_definite) noexcept nogil:
    """The width at which a factorization and its solves take so long for each column."""
    cdef double half = (LOAD_TIME + SOLVES_PER_FACTOR * SWEEP_TIME) / 2, flop = TILE_TIME
    if not is_definite:
        half = (UNTILED_LOAD_TIME + SOLVES_PER_FACTOR * UNTILED_SWEEP_TIME) / 2
        flop = UNTILED_FLOP_TIME
    return <int>((sqrt(half * half + flop * time) - half) / flop)


@cython.final
cdef class Band:
    cdef int allocate(self, int n, int width, bint is_definite, Arena arena) except -1 nogil:
        """`is_definite` tells whether a negative pivot is a failure."""
        cdef int tile = tile_order()
        self.n, self.padded, self.width, self.is_definite = n, n, width, is_definite
        self.is_tiled, self.stride = is_definite and width > WIDEST_UNTILED, width
        if self.is_tiled:
            self.padded = (n + tile - 1) // tile * tile
            self.stride = (width + 2 * tile - 1) // tile * tile
            self.work = arena.reals(self.padded)
        self.size = <double>self.padded * (self.stride + 1)
        self.entries = arena.reals(<size_t>self.size)
        if self.is_tiled:
            self.factor_time = COLUMN_TIME * n + self.size * (LOAD_TIME + TILE_TIME * width)
            self.solve_time = 4.0 * n + SWEEP_TIME * self.size
        elif width > 0:
            self.factor_time = 8.0 * n + self.size * (UNTILED_LOAD_TIME + UNTILED_FLOP_TIME * width)
            self.solve_time = 4.0 * n + UNTILED_SWEEP_TIME * self.size
        else:
            self.factor_time, self.solve_time = 3.0 * n, 0.5 * n
        return 0

    cdef void load(self, int first, int end, const Rows* matrix, const double* extra,
                   const int* order, const int* position) noexcept nogil:
        """Write these columns. An order of NULL is the one given."""
        cdef int i, j, k, row, last
        cdef double* column
        zero((end - first) * (self.stride + 1), self.entries + first * (self.stride + 1))
        for j in range(first, min(end, self.n)):
            column, row = self.entries + j * self.stride, j
            if order == NULL:
                last = matrix.start[j + 1] - 1
                k = last - (matrix.column[last] - j)
                if self.is_tiled and k >= matrix.start[j] and matrix.column[k] == j:  # no gaps
                    copy(last + 1 - k, matrix.values + k, column + j)
                else:
                    for k in range(last, matrix.start[j] - 1, -1):
                        if matrix.column[k] < j:
                            break
                        column[matrix.column[k]] = matrix.values[k]
            else:
                row = order[j]
                for k in range(matrix.start[row], matrix.start[row + 1]):
                    i = position[matrix.column[k]]
                    if i >= j:
                        column[i] = matrix.values[k]
            if extra != NULL:
                column[j] += extra[row]
        for j in range(max(first, self.n), end):
            self.entries[j * (self.stride + 1)] = 1

    cdef bint factorize(self, const Rows* matrix, const double* extra, const int* order,
                        const int* position) noexcept nogil:
        """As in a SparseFactor."""
        cdef int end, first = 0
        if not self.is_tiled:
            self.load(0, self.n, matrix, extra, order, position)
            return self.factorize_narrow()
        while first < self.padded:
            end = min(first + LOADED_TOGETHER, self.padded)
            self.load(first, end, matrix, extra, order, position)
            if not band_cholesky(self.padded, first, end, self.entries, self.stride):
                return False
            first = end
        return True

    cdef bint factorize_narrow(self) noexcept nogil:
        """Overwrite the band with 1/D and L."""
        cdef int i, j, k, rows, n = self.n, width = self.width
        cdef double inverse, factor
        cdef double* band = self.entries
        cdef double* below
        for j in range(n):
            if not (band[0] > 0 if self.is_definite else fabs(band[0]) > LEAST_BAND_PIVOT):
                return False
            inverse, rows, below = 1 / band[0], min(width, n - 1 - j), band
            for k in range(1, rows + 1):
                factor, below = band[k] * inverse, below + width
                for i in range(k, rows + 1):
                    below[i] -= factor * band[i]
                band[k] = factor
            band[0] = inverse
            band += width + 1
        return True

    cdef double inverse_pivot(self, int j) noexcept nogil:
        return self.entries[j * (self.stride + 1)]

    cdef double pivot(self, int j) noexcept nogil:
        if self.is_tiled:
            return self.entries[j * (self.stride + 1)] ** 2
        return 1 / self.inverse_pivot(j)

    cdef void solve(self, double* v) noexcept nogil:
        cdef int j
        if self.is_tiled:
            copy(self.n, v, self.work)
            zero(self.padded - self.n, self.work + self.n)
            solve_with_band(self.padded, self.entries, self.stride, self.work)
            copy(self.n, self.work, v)
        elif self.width == 0:
            scale_each(self.n, self.entries, v)
        else:
            self.solve_forward(v)
            for j in range(self.n):
                v[j] *= self.inverse_pivot(j)
            self.solve_backward(v)

    # In both sweeps the newest entry of v is carried in a register, since the next waits for it.

    cdef void solve_forward(self, double* v) noexcept nogil:
        cdef int j, k, n = self.n, width = self.width
        cdef const double* band = self.entries
        cdef double newest = v[0]
        if width == 0:
            return
        for j in range(n - 1):
            for k in range(2, min(width, n - 1 - j) + 1):
                v[j + k] -= band[k] * newest
            newest = v[j + 1] = v[j + 1] - band[1] * newest
            band += width + 1

    cdef void solve_backward(self, double* v) noexcept nogil:
        cdef int j, k, n = self.n, width = self.width
        cdef const double* band = self.entries + <size_t>(n - 1) * (width + 1)
        cdef double total, newest = v[n - 1]
        if width == 0:
            return
        for j in range(n - 2, -1, -1):
            band -= width + 1
            total = v[j]
            for k in range(2, min(width, n - 1 - j) + 1):
                total -= band[k] * v[j + k]
            newest = v[j] = total - band[1] * newest

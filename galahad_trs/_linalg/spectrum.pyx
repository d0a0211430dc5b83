"""Diagonalizes a symmetric matrix without forming its eigenvectors.

A solve needs to take only one vector to the eigenbasis and one back. So we keep the Householder
reflectors and the rotations of the QL iteration, and replay them: O(n^2) where eigenvectors cost
O(n^3). LAPACK has no routine that returns the rotations.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, hypot, sqrt

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.in_cache cimport tridiagonalize
from galahad_trs._linalg.vectors cimport copy, reflect


cdef enum:
    MOST_QL_SWEEPS = 60  # for one eigenvalue; two is usual
cdef double LEAST_TO_SQUARE = 1e-140  # squares of larger numbers do not underflow


cdef inline void reverse(int n, double* a) noexcept nogil:
    cdef int i
    for i in range(n // 2):
        a[i], a[n - 1 - i] = a[n - 1 - i], a[i]


@cython.final
cdef class Spectrum:
    def __cinit__(self):
        self.arena = Arena()

    cdef double* room_for(self, int n) except NULL nogil:
        """An n x n array for the lower triangle of the next matrix, whose entries are about 1."""
        self.arena.clear()
        self.n, self.spare_count = n, 0
        self.first_sweep = self.last_sweep = NULL
        self.values = self.arena.reals(5 * <size_t>n)
        self.couplings, self.diagonal = self.values + n, self.values + 2 * n
        self.subdiagonal, self.tau = self.values + 3 * n, self.values + 4 * n
        self.reflectors = self.arena.reals(<size_t>n * n)
        return self.reflectors

    cdef int decompose(self) except -1 nogil:
        self.reduce()
        return self.diagonalize()

    cdef void to_eigenbasis(self, double* v) noexcept nogil:
        self.to_reduced_basis(v)
        self.apply_rotations(v)

    cdef void from_eigenbasis(self, double* v) noexcept nogil:
        self.undo_rotations(v)
        self.from_reduced_basis(v)

    cdef int reduce(self) except -1 nogil:
        """To the tridiagonal form."""
        tridiagonalize(self.n, self.reflectors, self.diagonal, self.subdiagonal, self.tau,
                       LEAST_TO_SQUARE * LEAST_TO_SQUARE, self.arena)
        self.subdiagonal[self.n - 1], self.is_diagonalized = 0, False
        return 0

    cdef int diagonalize(self) except -1 nogil:
        """After `reduce`. A second call does nothing."""
        cdef int first, last, n = self.n
        cdef double* d = self.values
        cdef double* e = self.couplings
        if self.is_diagonalized:
            return 0
        copy(n, self.diagonal, d)
        copy(n, self.subdiagonal, e)
        # QL keeps small eigenvalues accurate if large entries come last; ours tend to come first.
        reverse(n, d)
        reverse(n - 1, e)
        e[n - 1] = 0
        for first in range(n):
            for _ in range(MOST_QL_SWEEPS):
                last = first
                while fabs(e[last]) > DBL_EPSILON / 2 * (fabs(d[last]) + fabs(d[last + 1])) + (
                        LEAST_TO_SQUARE):
                    last += 1
                if last == first:
                    break
                self.sweep(first, last)
        self.lowest, self.is_diagonalized = 0, True
        for first in range(n):
            if d[first] < d[self.lowest]:
                self.lowest = first
        return 0

    cdef Sweep* new_sweep(self, int first, int last) except NULL nogil:
        cdef size_t header = sizeof(Sweep) // sizeof(double) + 1
        cdef size_t count = header + 2 * (last - first)
        if count > self.spare_count:
            self.spare_count = 16 * (header + self.n)
            self.spare = self.arena.reals(self.spare_count)
        cdef Sweep* sweep = <Sweep*>self.spare
        sweep[0] = Sweep(first, last, self.spare + header, NULL, self.last_sweep)
        self.spare, self.spare_count = self.spare + count, self.spare_count - count
        if self.last_sweep == NULL:
            self.first_sweep = sweep
        else:
            self.last_sweep.next = sweep
        self.last_sweep = sweep
        return sweep

    cdef int sweep(self, int first, int last) except -1 nogil:
        """One implicit QL step on an unreduced block, with Wilkinson's shift."""
        cdef double* d = self.values
        cdef double* e = self.couplings
        cdef double* record = self.new_sweep(first, last).rotations
        cdef double ratio = (d[first + 1] - d[first]) / (2 * e[first])
        cdef double shift = d[first] - e[first] / (ratio + copysign(sqrt(ratio * ratio + 1), ratio))
        cdef double pivot = d[last] - shift, cosine = 1, sine = 1, moved = 0
        cdef double bulge, bulge_squared, sine_squared = 1, coupling, squares, lower, mixed, inverse
        cdef int i
        # This is arranged so that each rotation waits for the last one's division, not its root.
        for i in range(last - 1, first - 1, -1):
            bulge, coupling = sine * e[i], cosine * e[i]
            bulge_squared = sine_squared * (e[i] * e[i])
            squares = bulge_squared + pivot * pivot
            if squares < LEAST_TO_SQUARE * LEAST_TO_SQUARE:
                e[i + 1] = hypot(bulge, pivot)
                pivot, bulge = (pivot / e[i + 1], bulge / e[i + 1]) if e[i + 1] > 0 else (1.0, 0.0)
                inverse, bulge_squared, cosine, sine = 1, bulge * bulge, pivot, bulge
            else:
                inverse, e[i + 1] = 1 / squares, sqrt(squares)
                cosine, sine = pivot * inverse * e[i + 1], bulge * inverse * e[i + 1]
            lower, sine_squared = d[i + 1] - moved, bulge_squared * inverse
            mixed = ((d[i] - lower) * bulge + 2 * pivot * coupling) * inverse
            moved = bulge * mixed
            d[i + 1] = lower + moved
            pivot = pivot * mixed - coupling
            record[2 * (i - first)], record[2 * (i - first) + 1] = cosine, sine
        d[first] -= moved
        e[first], e[last] = pivot, 0
        return 0

    cdef void apply_reflector(self, int j, double* v) noexcept nogil:
        cdef double* reflector = self.reflectors + <size_t>j * self.n + j + 1
        reflect(self.n - j - 1, reflector, self.tau[j], v + j + 1)

    cdef void to_reduced_basis(self, double* v) noexcept nogil:
        cdef int i
        for i in range(self.n - 2):
            self.apply_reflector(i, v)

    cdef void from_reduced_basis(self, double* v) noexcept nogil:
        cdef int i
        for i in range(self.n - 3, -1, -1):
            self.apply_reflector(i, v)

    cdef void apply_rotations(self, double* v) noexcept nogil:
        """From the basis of the tridiagonal form to the eigenbasis."""
        cdef Sweep* sweep = self.first_sweep
        cdef double* turn
        cdef double carried
        cdef int i
        reverse(self.n, v)
        while sweep != NULL:
            carried = v[sweep.last]
            for i in range(sweep.last - 1, sweep.first - 1, -1):
                turn = sweep.rotations + 2 * (i - sweep.first)
                v[i + 1] = turn[1] * v[i] + turn[0] * carried
                carried = turn[0] * v[i] - turn[1] * carried
            v[sweep.first] = carried
            sweep = sweep.next

    cdef void undo_rotations(self, double* v) noexcept nogil:
        cdef Sweep* sweep = self.last_sweep
        cdef double* turn
        cdef double carried
        cdef int i
        while sweep != NULL:
            carried = v[sweep.first]
            for i in range(sweep.first, sweep.last):
                turn = sweep.rotations + 2 * (i - sweep.first)
                v[i] = turn[0] * carried + turn[1] * v[i + 1]
                carried = turn[0] * v[i + 1] - turn[1] * carried
            v[sweep.last] = carried
            sweep = sweep.previous
        reverse(self.n, v)

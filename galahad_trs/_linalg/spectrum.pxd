cimport cython

from galahad_trs._galahad.runtime cimport Arena


cdef struct Sweep:
    # Rotations of the coordinates (last - 1, last), ..., (first, first + 1), in that order.
    int first, last
    double* rotations  # cosine and sine of each
    Sweep* next
    Sweep* previous


@cython.final
cdef class Spectrum:
    cdef int n
    cdef double* diagonal  # of the tridiagonal form
    cdef double* subdiagonal
    cdef double* values  # the eigenvalues, in no order
    cdef int lowest  # the place of the least

    cdef Arena arena
    cdef bint is_diagonalized
    cdef double* couplings  # what the QL iteration has left of `subdiagonal`
    cdef double* reflectors
    cdef double* tau
    cdef Sweep* first_sweep
    cdef Sweep* last_sweep
    cdef double* spare
    cdef size_t spare_count

    cdef double* room_for(self, int n) except NULL nogil
    cdef int decompose(self) except -1 nogil
    cdef void apply_rotations(self, double* v) noexcept nogil
    cdef void undo_rotations(self, double* v) noexcept nogil
    cdef int reduce(self) except -1 nogil
    cdef int diagonalize(self) except -1 nogil
    cdef void to_reduced_basis(self, double* v) noexcept nogil
    cdef void from_reduced_basis(self, double* v) noexcept nogil
    cdef void to_eigenbasis(self, double* v) noexcept nogil
    cdef void from_eigenbasis(self, double* v) noexcept nogil

    cdef Sweep* new_sweep(self, int first, int last) except NULL nogil
    cdef int sweep(self, int first, int last) except -1 nogil
    cdef void apply_reflector(self, int j, double* v) noexcept nogil

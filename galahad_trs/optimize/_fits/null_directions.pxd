cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._fits.scales cimport Scales
from galahad_trs.optimize._loop cimport Iterate


@cython.final
cdef class NullDirections:
    cdef bint is_plateau  # no parameter has an effect, and the cost has not risen all round
    cdef bint is_balanced  # whether the last point is worth moving to at the same cost

    cdef Arena arena
    cdef Scales scales
    cdef const double* lower
    cdef const double* upper
    cdef int n, count
    cdef int tried  # points
    cdef int rises  # directions along which the cost has risen
    cdef double* directions  # one after another
    cdef double* units  # that give the columns a norm of 1; 0 for one that has no effect

    cdef int find(self, GaussNewton model, Scales scales, const double* lower, const double* upper,
                  const double* errors) except -1
    cdef bint write_next_point(self, const Iterate* point, double* to) noexcept
    cdef void note_rise(self) noexcept

    cdef bint is_free(self, int j) noexcept
    cdef int add_dependent_columns(self, GaussNewton model, const double* errors) except -1
    cdef int kept(self) noexcept
    cdef void add_direction(self, double* v) noexcept
    cdef bint write_balanced_point(self, const double* x, const double* v, double* to) noexcept
    cdef bint move(self, const double* x, double length, const double* v, double* to) noexcept
    cdef double length_for(self, const double* v, double factor) noexcept

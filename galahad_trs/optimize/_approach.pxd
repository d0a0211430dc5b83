cimport cython

from galahad_trs._galahad.runtime cimport Arena


cdef struct Side:
    double bound
    double slack  # for the next step; it is negative at a lower bound
    int stage  # rises with each step in a row that this side has stopped
    bint is_barred  # since the function is unusable on the bound


@cython.final
cdef class Approach:
    cdef int n
    cdef double* lower  # the bounds of the next step
    cdef double* upper
    cdef int landings  # on bounds, by the last step
    cdef bint is_held  # whether that was stopped short of a bound that it may yet reach

    cdef Arena arena
    cdef Side* sides  # the lower and the upper one of each unknown
    cdef int first_stage

    cdef int start(self, int n, const double* lower, const double* upper,
                   bint is_safeguarded) except -1
    cdef void write_room(self, const double* x) noexcept
    cdef void move(self, const double* x, const double* step, double* to) noexcept
    cdef bint has_landed(self, int j, const double* x, const double* to) noexcept
    cdef void after_success(self, const double* step, bint is_sure) noexcept
    cdef void after_failure(self, const double* x, const double* to, bint is_unusable) noexcept
    cdef bint move_inside(self, double* x) noexcept
    cdef double distance(self, int j, double x, double slope) noexcept
    cdef double projected_slope(self, int j, double x, double slope) noexcept

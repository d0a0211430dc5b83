cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs.optimize._fits.gauss_newton cimport Evaluation


cdef enum Scaling:
    AUTOMATIC
    AS_GIVEN
    BY_JACOBIAN


@cython.final
cdef class Scales:
    cdef double* values  # the trust region is ||step / values|| <= radius
    cdef double* spans  # the largest size that each parameter has had
    cdef double* reaches  # the least move of each that has ever changed b by its own norm
    cdef Scaling scaling

    cdef Arena arena
    cdef const double* given
    cdef int n
    cdef double* sizes
    cdef int* signs  # that each parameter has always had; 0 once it has been at 0 or has crossed it
    cdef double* least  # the least scale of each
    cdef double* trusts
    cdef double misfit  # the norm of the residuals, followed down slowly
    cdef double allowance  # the limit on a least scale that is far above the size

    cdef int start(self, int n, Scaling scaling, const double* given) except -1
    cdef void update(self, const double* x, const Evaluation* model, bint is_large) noexcept
    cdef double least_scale(self, int j, const Evaluation* model, bint is_large) noexcept
    cdef void follow_columns(self, const double* x, const Evaluation* model) noexcept
    cdef double first_radius(self, const double* x, const Evaluation* model) noexcept
    cdef bint has_effect(self, int j, const Evaluation* model) noexcept
    cdef bint is_raised(self, int j, double step) noexcept
    cdef void withdraw_least_scale(self, int j) noexcept
    cdef void distrust(self, int j) noexcept
    cdef void encourage(self) noexcept
    cdef void reset(self) noexcept

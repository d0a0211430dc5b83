cimport cython

from galahad_trs.optimize._differences cimport Differences
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._fits.null_directions cimport NullDirections
from galahad_trs.optimize._fits.scales cimport Scales
from galahad_trs.optimize._fits.settings cimport Settings
from galahad_trs.optimize._loop cimport Loop


cdef enum Remedy:  # for steps that shrink to nothing at a point that the judge refuses
    NO_REMEDY
    PROBING  # with steps of every length, from the full one down
    PROBED
    RESCALED


@cython.final
cdef class Fit(Loop):
    cdef Settings settings
    cdef GaussNewton model
    cdef Scales scales
    cdef Differences differences
    cdef NullDirections null_directions
    cdef readonly long long jacobians, steps
    cdef readonly double first_cost
    cdef object observer  # called after each of SciPy's iterations; it returns whether to stop
    cdef object pattern  # makes a LargeJacobian of its entries, or is None
    cdef bint is_alone  # on its pipeline

    cdef const double* lower
    cdef const double* upper
    cdef int verdict  # of ftol and xtol, on the last step; GO_ON if neither is met
    cdef int tries  # of steps from the current point
    cdef Remedy remedy  # the last that was tried
    cdef double stalled_cost  # at that time
    cdef double explored_cost  # at which the null directions were last tried
    cdef bint has_widened, has_balanced, is_blocked
    cdef double* judge_work
    cdef double* effects  # of the parameters on the residuals, before the watchdog steps
    cdef double found_noise  # in the residuals, as the rejected trials from this point show it

    cdef int begin(self, int n, const double* x, const double* lower, const double* upper,
                   feasible_set) except -1
    cdef int prepare(self, int rows, size_t entries) except -1
    cdef void note_precision(self, double precision) noexcept
    cdef int wanted(self) noexcept
    cdef void write_point(self, int k, double* to, size_t stride) noexcept
    cdef int tell(self, int k, const double* values, const double* data) except -1
    cdef int tell_jacobian(self) except -1
    cdef int write_covariance(self, double freedom, bint is_absolute, double* to) except -1

    cdef int finish_differences(self) except -1
    cdef int review_curvature(self) except -1
    cdef void reset_radius(self, const double* x) noexcept
    cdef bint loses_a_parameter(self) noexcept
    cdef bint ends_astray(self) noexcept
    cdef double* column_errors(self) noexcept
    cdef double residual_error(self) noexcept
    cdef int judge(self, bint is_probed) except -1
    cdef bint is_at_root(self) noexcept
    cdef int may_hide_a_direction(self) except -1
    cdef int succeed(self, int status) except? -1
    cdef int explore(self) noexcept
    cdef int ask(self, int status, bint has_stalled) except? -1
    cdef int recover(self, int status) except? -1

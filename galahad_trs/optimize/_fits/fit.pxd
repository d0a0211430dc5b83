cimport cython

from galahad_trs.optimize._differences cimport Differences, Scheme
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._fits.losses cimport Loss
from galahad_trs.optimize._fits.scales cimport Scales, Scaling
from galahad_trs.optimize._loop cimport Loop


cdef enum FitStatus:  # SciPy's, but for the failures that it does not tell apart
    STOPPED = -2
    OUT_OF_EVALUATIONS = 0
    GTOL_MET
    FTOL_MET
    XTOL_MET
    BOTH_MET
    STALLED = 10
    BLOCKED  # by residuals that are not finite
    NO_STEP
    NO_TOLERANCE

cdef enum Remedy:  # for steps that shrink to nothing at a point that the judge refuses
    NO_REMEDY
    PROBING  # with steps of every length, from the full one down
    PROBED
    RESCALED


@cython.final
cdef class Settings:
    cdef double ftol, xtol, gtol, most_evaluations
    cdef Loss loss
    cdef Scaling scaling
    cdef bint by_differences, is_gtol_a_cosine
    cdef bint keeps_jacobian  # for the result
    cdef Scheme scheme
    cdef const double* x_scale
    cdef const double* diff_step
    cdef object options  # which keeps those two


@cython.final
cdef class Fit(Loop):
    cdef Settings settings
    cdef GaussNewton model
    cdef Scales scales
    cdef Differences differences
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
    cdef bint has_widened, is_blocked
    cdef double* judge_work
    cdef double* effects  # of the parameters on the residuals, at the start of an excursion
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
    cdef void reset_radius(self, const double* x) noexcept
    cdef bint loses_a_parameter(self) noexcept
    cdef bint ends_astray(self) noexcept
    cdef double optimality(self) noexcept
    cdef double resolution(self, int j) noexcept
    cdef double* column_errors(self) noexcept
    cdef int judge(self, bint is_probed) except -1
    cdef bint is_at_root(self) noexcept
    cdef bint meets_gtol(self) noexcept
    cdef void measure_noise(self) noexcept
    cdef int test_step(self) noexcept
    cdef int may_hide_a_direction(self) except -1
    cdef int succeed(self, int status) noexcept
    cdef int ask(self, int status, bint has_stalled) except? -1
    cdef int recover(self, int status) except? -1

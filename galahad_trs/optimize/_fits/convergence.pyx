"""The one test of a fit's convergence. docs/accuracy.md explains it.

It takes the decrease of the cost that a full, feasible Gauss-Newton step predicts, and compares it
with the cost and with the errors of the residuals and of the Jacobian. So it depends on no unit and
no origin, and it sees collinear parameters. It keeps no state.
"""

from libc.math cimport NAN, fabs, sqrt

from galahad_trs._linalg.vectors cimport dot_of_sizes
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._loop cimport Iterate, Proposal

cdef double NEGLIGIBLE_GAIN = 1e-6  # a fraction of the cost
# The step ends where the error of a column could change the residuals by this fraction. That is the
# rule for a Jacobian of low rank: a direction that is only error can gain no more than that error.
cdef double MOST_ERROR = 1e-4, LONGEST_MOVE = 1e280
cdef double SHORT_MOVE = 1e-2, NEGLIGIBLE_SHORT_GAIN = 1e-5  # of a reach, and of the cost


cdef double negligible_gain(double cost, double size, double error) noexcept:
    """For residuals with this norm, and this norm of their error."""
    return NEGLIGIBLE_GAIN * cost + error * size


cdef int judge_point(GaussNewton model, const Iterate* point, const double* lower,
                     const double* upper, const Uncertainty* uncertainty, double* work) except -1:
    """The model must be that of the point. The bounds may be NULL. `work` has 5n entries."""
    cdef int j, n = model.n
    cdef double size = model.current.size
    cdef double* scales = work + n
    cdef double* low = NULL if lower == NULL else work + 2 * <size_t>n
    cdef double* high = work + 3 * <size_t>n
    cdef double* errors = work + 4 * <size_t>n
    cdef Proposal step = Proposal(work, NAN, 0, False)
    if size <= uncertainty.residuals:  # the rule for a minimum of zero
        return CONVERGED
    if point.f == 0:  # by underflow
        return IMPROVABLE
    # A move must be long enough for its gain to show above the noise.
    cdef double move = max(SHORT_MOVE, sqrt(uncertainty.residuals / size))
    for j in range(n):
        scales[j], errors[j] = 1, uncertainty.columns[j] * model.current.lengths[j]
        if errors[j] > 0:
            scales[j] = min(MOST_ERROR * size / errors[j], LONGEST_MOVE)
            if uncertainty.reaches != NULL:
                scales[j] = min(scales[j], move * uncertainty.reaches[j])
        if lower != NULL:
            low[j], high[j] = lower[j] - point.x[j], upper[j] - point.x[j]
    model.find_other_step(scales, point.g, low, high, &step)
    cdef double gain = fabs(step.change)
    cdef double allowed = negligible_gain(point.f, size, uncertainty.residuals)
    if uncertainty.reaches != NULL:
        allowed += (NEGLIGIBLE_SHORT_GAIN - NEGLIGIBLE_GAIN) * point.f
    if gain <= allowed and not step.on_boundary:
        return CONVERGED
    if gain <= allowed + size * dot_of_sizes(n, step.x, errors):
        return UNDECIDED
    return IMPROVABLE

"""SciPy's tests of ftol, xtol and gtol. They say when to ask whether a fit has converged."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from galahad_trs.optimize._fits.gauss_newton cimport Evaluation, GaussNewton
from galahad_trs.optimize._fits.scales cimport Scales
from galahad_trs.optimize._fits.settings cimport BOTH_MET, FTOL_MET, GTOL_MET, XTOL_MET, Settings
from galahad_trs.optimize._loop cimport GO_ON, Loop
from galahad_trs.optimize._radius cimport GOOD, POOR

# The defaults of SciPy, MINPACK and astropy are no larger. A larger one is the caller's own choice.
cdef double USUAL_TOLERANCE = 1e-7


cdef double optimality(Loop loop) noexcept:
    """SciPy's: each entry of the gradient counts by the distance to the bound ahead."""
    cdef double most = 0, distance = INFINITY
    cdef int j
    if loop.feasible_set is not None:
        return loop.current.slope
    for j in range(loop.n):
        if loop.has_bounds:
            distance = loop.approach.distance(j, loop.current.x[j], loop.current.g[j])
        most = max(most, fabs(loop.current.g[j]) * (distance if distance < INFINITY else 1))
    return most


cdef bint meets_gtol(Loop loop, GaussNewton model, Settings settings) noexcept:
    cdef const Evaluation* current = &model.current
    cdef double gtol = settings.gtol
    cdef int j
    if loop.approach.is_held or gtol == 0:
        return False
    if not settings.is_gtol_a_cosine or loop.feasible_set is not None:
        return optimality(loop) < gtol
    for j in range(loop.n):
        if fabs(loop.current.g[j]) > current.lengths[j] * (
                gtol * current.size + 4 * DBL_EPSILON * current.terms):
            return False
    return True


cdef double resolution(double x, double span, double move, double xtol) noexcept:
    """The change of a parameter that xtol calls negligible. One near 0 is measured by the move that
    has as much effect as all the others. If that is unbounded, as at a singular root, its earlier
    sizes are what is left."""
    return xtol * (max(fabs(x), min(move, span)) + xtol * span)


cdef int test_step(Loop loop, GaussNewton model, Scales scales, Settings settings) noexcept:
    """SciPy's tests of ftol and xtol, the second for each parameter in its own unit."""
    cdef double f = loop.current.f, gain = f - loop.trial.f, ftol = settings.ftol
    cdef bint is_full = not loop.step.on_boundary, is_short = settings.xtol > 0
    cdef int j
    if loop.ratio == -INFINITY or loop.approach.is_held:
        return GO_ON
    if loop.step.on_boundary and loop.ratio > GOOD:
        return GO_ON  # only the radius has kept the step short, and it is growing
    cdef bint is_level = fabs(gain) < ftol * f and (
        loop.ratio > POOR or is_full and -loop.step.change < ftol * f)
    for j in range(loop.n):
        is_short = is_short and fabs(loop.step.x[j]) <= resolution(
            loop.current.x[j], scales.spans[j], model.current.terms / model.current.lengths[j],
            settings.xtol)
    if model.loss is not None and not is_level:  # the model's caution shortens its steps
        is_short &= gain < settings.xtol * f
    if is_level:
        return BOTH_MET if is_short else FTOL_MET
    return <int>XTOL_MET if is_short else GO_ON


cdef bint is_loose(Settings settings, int status) noexcept:
    """Whether the tolerance that has been met applies as it stands."""
    if status == GTOL_MET:
        return settings.gtol > USUAL_TOLERANCE
    return (status in (FTOL_MET, BOTH_MET) and settings.ftol > USUAL_TOLERANCE
            or status in (XTOL_MET, BOTH_MET) and settings.xtol > USUAL_TOLERANCE)

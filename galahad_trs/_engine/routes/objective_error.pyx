"""Whether a step that was found by an operator's products has the least objective.

A residual that is small relative to the norms of H and g does not show that, if the unknowns have
very different units. Here `r` is the gradient of the Lagrangian, and `residual` its norm.
"""

from libc.math cimport fabs, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.request cimport Step
from galahad_trs._linalg.vectors cimport dot, largest, scale

# The fraction of the objective that may be missing, in float64 and in units of a lower precision.
cdef double OF_OBJECTIVE = 1e-8, OF_OBJECTIVE_IN_EPSILONS = 1e3


cdef inline double tolerance(double precision) noexcept nogil:
    return max(OF_OBJECTIVE, OF_OBJECTIVE_IN_EPSILONS * precision)


cdef inline double objective_size(const Step* step) noexcept nogil:
    return fabs(step.slope) + fabs(step.multiplier) * step.norm ** 2


cdef bint is_blurred(const Step* step, double residual, double precision) noexcept nogil:
    """Whether x is too uncertain for the objective, whose error is about the square of its own."""
    return residual * step.norm > sqrt(tolerance(precision)) * objective_size(step)


cdef double gain_from_neglected(Metric metric, double multiplier, const double* g, const double* r,
                                double* work) except -1 nogil:
    """How far the Lagrangian falls along those entries of r that are not small relative to their
    own entry of g. That takes one product, if there are any."""
    cdef int i, n = metric.problem.n
    cdef double fraction = sqrt(tolerance(metric.problem.precision))
    cdef double* part = work
    cdef double* d = work + n
    for i in range(n):
        part[i] = r[i] if fabs(r[i]) > fraction * fabs(g[i]) else 0
    if largest(n, part) == 0:
        return 0
    scale(n, 1 / largest(n, part), part)
    metric.divide(True, part, d)
    cdef double squares = dot(n, part, d)
    if not squares > 0:
        return 0
    scale(n, 1 / sqrt(squares), d)
    metric.problem.product(d, part)
    cdef double slope = fabs(dot(n, r, d)), curvature = max(dot(n, part, d) + multiplier, 0)
    return slope * (slope / curvature) / 2 if slope < curvature else slope - curvature / 2


cdef int has_objective_converged(Metric metric, const Step* step, const double* g, const double* r,
                                 double residual, double* work) except -1 nogil:
    """`work` has room for 2n."""
    cdef double allowed = tolerance(metric.problem.precision) * objective_size(step)
    if 2 * residual <= allowed:  # no feasible point is more than 2 away
        return True
    if is_blurred(step, residual, metric.problem.precision):
        return False
    return gain_from_neglected(metric, step.multiplier, g, r, work) <= allowed

"""Whether a step that was found by an operator's products has the least objective.

A residual that is small relative to the norms of H and g does not show that, if the unknowns have
very different units. Here `r` is the gradient of the Lagrangian, and `residual` its norm.
"""

from libc.math cimport fabs, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport add, dot, largest, scale, scatter_randomly

# The fraction of the objective that may be missing, in float64 and in units of a lower precision.
cdef double OF_OBJECTIVE = 1e-8, OF_OBJECTIVE_IN_EPSILONS = 1e3
# The fraction of the largest row below which Lanczos cannot resolve another, in the same two forms.
cdef double FAINT = 1e-11, FAINT_IN_EPSILONS = 64
cdef double NONLINEAR = 1e-3  # if products add up no better in some entry, that is only noise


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


cdef int could_hide_curvature(Problem problem, const Step* step, Arena arena) except -1 nogil:
    """Whether some rows of H are lost in the rounding of the others, and yet are large enough to
    change the objective. Random products show their sizes."""
    cdef int i, n = problem.n
    cdef double matters = max(tolerance(problem.precision) * objective_size(step), step.multiplier)
    cdef double size, faint = max(FAINT, FAINT_IN_EPSILONS * problem.precision)
    if matters >= faint:  # H has been scaled to about 1
        return False
    cdef double* u = arena.reals(4 * <size_t>n)
    cdef double* v = u + n
    cdef double* Hu = v + n
    cdef double* Hv = Hu + n
    scatter_randomly(n, 2, u)
    problem.product(u, Hu)
    faint *= largest(n, Hu)
    for i in range(n):
        if matters < fabs(Hu[i]) < faint:
            break
    else:
        return False
    scatter_randomly(n, 3, v)
    problem.product(v, Hv)
    add(n, 1, v, u)
    problem.product(u, v)
    for i in range(n):
        size = fabs(Hu[i]) + fabs(Hv[i])
        if matters < size < faint and fabs(Hu[i] + Hv[i] - v[i]) < NONLINEAR * size:
            return True
    return False

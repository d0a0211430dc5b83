"""Whether a step that was found by an operator's products has the least objective.

A residual that is small relative to the norms of H and g does not show that, if the unknowns have
very different units. Here `r` is the gradient of the Lagrangian, and `residual` its norm.
"""

from libc.math cimport fabs, sqrt

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, largest, scale, scale_each, scatter_randomly
)

# The fraction of the objective that may be missing, in float64 and in units of a lower precision.
cdef double OF_OBJECTIVE = 1e-8, OF_OBJECTIVE_IN_EPSILONS = 1e3
# The fraction of the largest row below which Lanczos cannot resolve another, in those two forms.
cdef double FAINT = 1e-11, FAINT_IN_EPSILONS = 64
cdef double REPEATABLE = 1e-3  # two measurements of a curvature that agree so well are not noise
cdef int STEPS_AMONG_FAINT_ROWS = 20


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


cdef int mark_faint_rows(Problem problem, double least, double* marks,
                         double* work) except -1 nogil:
    """With 1, those that are lost in the rounding of the others. One random product shows their
    sizes. Return whether there are any, unless all must be below this size."""
    cdef double faint = max(FAINT, FAINT_IN_EPSILONS * problem.precision)
    cdef int i
    if least >= faint:  # H has been scaled to about 1
        return False
    scatter_randomly(problem.n, 2, work)
    problem.product(work, marks)
    faint *= largest(problem.n, marks)
    for i in range(problem.n):
        marks[i] = 0 < fabs(marks[i]) < faint
    return largest(problem.n, marks) > 0


cdef int has_hidden_curvature(Problem problem, const Step* step, Arena arena) except -1 nogil:
    """Whether the unknowns of the faint rows have enough negative curvature to change the
    objective. Conjugate gradients look for that among them alone, where no large row hides it."""
    cdef size_t n = problem.n
    # At a minimizer, twice the decrease is at least the multiplier.
    cdef double shift = max(min(step.multiplier, -2 * step.slope - step.curvature), 0)
    shift += tolerance(problem.precision) * objective_size(step)
    cdef double* marks = arena.reals(4 * n)
    cdef double* r = marks + n
    cdef double* d = r + n
    cdef double* Hd = d + n
    if not mark_faint_rows(problem, shift, marks, r):
        return False
    scale_each(n, marks, r)
    copy(n, r, d)
    cdef double before, squares = dot(n, r, r), first = squares
    for _ in range(STEPS_AMONG_FAINT_ROWS):
        problem.product(d, Hd)
        if dot(n, d, Hd) + shift * dot(n, d, d) <= 0:
            return is_curvature_real(problem, d, Hd)
        scale_each(n, marks, Hd)
        add(n, shift, d, Hd)
        add(n, -squares / dot(n, d, Hd), Hd, r)
        before, squares = squares, dot(n, r, r)
        if squares < tolerance(problem.precision) * first:
            break
        scale(n, squares / before, d)
        add(n, 1, r, d)
    return False


cdef int is_curvature_real(Problem problem, double* d, double* Hd) except -1 nogil:
    """A multiple of d has other rounding errors, so it would not show the same noise."""
    cdef double curvature = dot(problem.n, d, Hd)
    scale(problem.n, 3, d)
    problem.product(d, Hd)
    return fabs(dot(problem.n, d, Hd) / 9 - curvature) < REPEATABLE * fabs(curvature)

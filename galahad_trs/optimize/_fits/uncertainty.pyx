"""Estimates the errors of a fit's residuals and of its Jacobian."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._linalg.vectors cimport add, copy, dot, dot_of_sizes, safe_length
from galahad_trs.optimize._differences cimport Differences
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._loop cimport Loop

cdef double JACOBIAN_ROUNDING = 16  # epsilons, of each column
cdef double LARGE_JACOBIAN_ERROR = 1e-10  # an iterative solve resolves no more
cdef double ERROR_SPREAD = 100  # of the errors of its columns, within which they count as equal
cdef double MOST_NOISE = 1e-3  # of the residuals' terms; a larger jump is a discontinuity
cdef double SHORT_INCREMENT = 0.1  # of a reach


cdef double typical(int n, const double* errors) noexcept:
    """The harmonic mean, which a few bad columns do not raise."""
    cdef double total = 0
    cdef int j
    for j in range(n):
        total += 1 / errors[j]
    return n / total


cdef void write_column_errors(GaussNewton model, Differences differences, double precision,
                              double* to) noexcept:
    """Each relative to the norm of its column. Without differences, J has this precision."""
    cdef double least = JACOBIAN_ROUNDING * DBL_EPSILON
    cdef int j
    if model.matrix is not None:
        least = LARGE_JACOBIAN_ERROR
    for j in range(model.n):
        to[j] = least + (precision if differences is None else differences.probes[j].error)
    if model.matrix is not None:  # equal errors give the judge columns of equal norm
        least = typical(model.n, to)
        for j in range(model.n):
            if to[j] < ERROR_SPREAD * least:
                to[j] = least


cdef double noise_shown_by_step(Loop loop, GaussNewton model, const double* reaches,
                                bint meets_xtol, bint by_differences) noexcept:
    """By a short one that has gained nothing. It is noise if that has changed the residuals far
    more than it could, and rounding if not at all."""
    cdef double most = dot_of_sizes(loop.n, loop.step.x, model.current.lengths)
    cdef int j
    copy(model.rows, model.latest.r, model.product)
    add(model.rows, -1, model.current.r, model.product)
    cdef double change = safe_length(model.rows, model.product)
    cdef bint is_short = True
    for j in range(loop.n):
        is_short &= fabs(loop.step.x[j]) <= min(
            SHORT_INCREMENT * reaches[j], MOST_NOISE * (fabs(loop.current.x[j]) or INFINITY))
    if change == 0 and (meets_xtol or is_short and by_differences):
        change = sqrt(2 * fabs(loop.step.change - dot(loop.n, loop.current.g, loop.step.x)))
    elif change < 10 * most or not is_short:
        return 0
    return change if change <= MOST_NOISE * model.current.terms else 0

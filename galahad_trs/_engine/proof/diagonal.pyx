"""Conditions under which the certificate is sure to pass a step of a diagonal problem without A.

They are stricter than its own, and take one pass with no work space, where it takes twenty. If the
residual is only rounding in each row and the shifted diagonal is positive, the duality gap is
|multiplier (1 - x'x)| / 2.
"""

from libc.math cimport fabs, sqrt

from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.log cimport note
from galahad_trs._linalg.rounding cimport ROUNDING, VANISHING_SHIFT


cdef extern from "secular_kernels.h" nogil:
    ctypedef struct DiagonalMeasures:
        double squares, slope, curvature, curvature_terms, magnitude, residual, least
    DiagonalMeasures measure_diagonal(int n, const double* d, const double* g, double multiplier,
                                      const double* x)

cdef double PLAIN_LIMIT = 1e-12  # a hundredth of each of the certificate's


cdef bint is_plainly_minimal(Problem problem, bint equality, Step* step) noexcept nogil:
    """If so, write the step's measures. Each test is written so that a NaN fails it."""
    cdef DiagonalMeasures of_x = measure_diagonal(
        problem.n, problem.diagonal, problem.g, step.multiplier, step.x)
    cdef double objective = of_x.slope + of_x.curvature / 2, excess = of_x.squares - 1
    cdef double gap = fabs(step.multiplier * excess) / 2
    if not (fabs(excess) if equality else excess) <= PLAIN_LIMIT:
        return False
    if not (of_x.residual <= ROUNDING and of_x.least > 0 and (equality or step.multiplier >= 0)):
        return False
    if not gap + ROUNDING * of_x.magnitude + VANISHING_SHIFT < PLAIN_LIMIT * fabs(objective):
        return False
    step.slope, step.curvature = of_x.slope, of_x.curvature
    step.curvature_terms, step.norm = of_x.curvature_terms, sqrt(of_x.squares)
    step.residual = of_x.residual
    note("Certificate, by a positive diagonal: multiplier %.6g, norm %.12g, objective %.6g, "
         "residual %.2g, gap %.2g: certified", step.multiplier, step.norm, objective, step.residual,
         gap)
    return True

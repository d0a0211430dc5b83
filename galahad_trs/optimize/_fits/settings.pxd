cimport cython

from galahad_trs.optimize._difference_columns cimport Scheme
from galahad_trs.optimize._fits.losses cimport Loss
from galahad_trs.optimize._fits.scales cimport Scaling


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
    PLATEAU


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

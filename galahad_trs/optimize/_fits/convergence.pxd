from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._loop cimport Iterate


cdef enum Convergence:
    IMPROVABLE
    UNDECIDED  # but for the error of the Jacobian, which a better one would settle
    CONVERGED

cdef struct Uncertainty:
    double residuals  # the norm of their error
    double* columns  # the same for each column of J, relative to its norm
    double* reaches  # or NULL; the model holds only for a small part of this move of each parameter


cdef double negligible_gain(double cost, double size, double error) noexcept
cdef int judge_point(GaussNewton model, const Iterate* point, const double* lower,
                     const double* upper, const Uncertainty* uncertainty, double* work) except -1

from galahad_trs.optimize._differences cimport Differences
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._loop cimport Loop


cdef double typical(int n, const double* errors) noexcept
cdef void write_column_errors(GaussNewton model, Differences differences, double precision,
                              double* to) noexcept
cdef double noise_shown_by_step(Loop loop, GaussNewton model, const double* reaches,
                                bint meets_xtol, bint by_differences) noexcept

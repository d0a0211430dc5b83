from galahad_trs.optimize._fits.fit cimport Fit


cdef int write_covariance(Fit fit, double freedom, bint is_absolute, double* to) except -1

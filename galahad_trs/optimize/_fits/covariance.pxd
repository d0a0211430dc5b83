from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton


cdef int estimate_covariance(GaussNewton model, const double* lower, const double* upper,
                             const double* errors, double variance, double* to) except -1
cdef int invert_normal_matrix(GaussNewton model, const double* lower, const double* upper,
                              const double* errors, double* to) except -1

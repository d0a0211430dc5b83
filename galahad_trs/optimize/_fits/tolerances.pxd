from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._fits.scales cimport Scales
from galahad_trs.optimize._fits.settings cimport Settings
from galahad_trs.optimize._loop cimport Loop


cdef double optimality(Loop loop) noexcept
cdef bint meets_gtol(Loop loop, GaussNewton model, Settings settings) noexcept
cdef int test_step(Loop loop, GaussNewton model, Scales scales, Settings settings) noexcept
cdef bint is_loose(Settings settings, int status) noexcept

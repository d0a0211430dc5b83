from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._galahad.runtime cimport Arena


cdef int separable_point(const Region* region, const double* diagonal, const double* g,
                         bint fills_ball, double* x, Arena scratch) except -1 nogil

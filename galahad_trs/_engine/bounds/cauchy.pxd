from galahad_trs._engine.bounds.objective cimport Objective, Region
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.symmetric cimport Symmetric


cdef int exact_cauchy_point(const Region* region, const Symmetric* H, const double* g,
                            const double* scales, double* x, Arena scratch) except -1 nogil
cdef int sampled_cauchy_point(Objective objective, double* x, Arena scratch) except -1 nogil

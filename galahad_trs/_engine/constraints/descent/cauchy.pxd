from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.symmetric cimport Symmetric


cdef int exact_cauchy_point(Polyhedron box, double radius, const Symmetric* H, const double* g,
                            const double* scales, double* x, Arena scratch) except -1 nogil
cdef int sampled_cauchy_point(Objective objective, double radius, double* x,
                              Arena scratch) except -1 nogil

from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron
from galahad_trs._galahad.runtime cimport Arena


cdef int write_least_curvatures(Polyhedron polyhedron, const double* g, const double* diagonal,
                                double* to, Arena scratch) except -1 nogil

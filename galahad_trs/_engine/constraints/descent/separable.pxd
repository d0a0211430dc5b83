from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron
from galahad_trs._galahad.runtime cimport Arena


cdef int separable_point(Polyhedron box, const double* diagonal, const double* g,
                         bint fills_ball, double* x, Arena scratch) except -1 nogil

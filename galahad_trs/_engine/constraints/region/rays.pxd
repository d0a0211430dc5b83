from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron


cdef struct Line:
    double slope, curvature  # of an objective, along a direction
    double slope_magnitude, curvature_magnitude


cdef bint is_contradiction(Polyhedron polyhedron, double* w, double* work) noexcept nogil
cdef bint is_open_ray(Polyhedron polyhedron, double* d) noexcept nogil
cdef bint falls_for_ever(const Line* line) noexcept nogil

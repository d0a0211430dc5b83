cimport cython

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.constraints.face_method cimport FaceMethod
from galahad_trs._engine.constraints.polyhedron cimport Guess
from galahad_trs._engine.constraints.weighted cimport WeightedModel


@cython.final
cdef class PenaltyFaces(FaceMethod):
    cdef WeightedModel model
    cdef double* added
    cdef double multiplier  # of the factor
    cdef bint is_on_sphere, needs_ball

    cdef bint has_drifted(self, const Guess* guess) noexcept nogil
    cdef int factorize(self, const Convex* q, Guess* guess) except -1 nogil
    cdef int solve(self, const Guess* guess, const double* v, double* to) except -1 nogil
    cdef int reach_sphere(self, Guess* guess, double norm) except -1 nogil
    cdef int write_ray(self, Guess* guess) except -1 nogil

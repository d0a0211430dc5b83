cimport cython

from galahad_trs._engine.constraints.face_method cimport FaceMethod
from galahad_trs._engine.constraints.polyhedron cimport Guess
from galahad_trs._engine.constraints.weighted cimport WeightedModel


@cython.final
cdef class PenaltyFaces(FaceMethod):
    cdef WeightedModel model
    cdef double* added
    cdef bint is_outside  # the ball

    cdef int write_ray(self, Guess* guess) except -1 nogil

cimport cython

from galahad_trs._engine.constraints.descent.face_descent cimport FaceDescent
from galahad_trs._engine.constraints.objectives.squares_objective cimport SquaresObjective
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class ExactMisfit:
    cdef SquaresObjective objective
    cdef Polyhedron polyhedron
    cdef FaceDescent descent
    cdef Arena arena
    cdef FacePoint best, released  # the second is the first, on a larger face
    cdef double* u

    cdef int improve(self) except -1 nogil

    cdef int submit(self) except -1 nogil
    cdef int release_more(self) noexcept nogil

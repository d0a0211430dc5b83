cimport cython

from galahad_trs._engine.constraints.descent.face_solver cimport FaceSolver
from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class SphereSearch:
    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef FaceSolver faces
    cdef double pole  # the least shift that makes H semidefinite; NaN until it is needed
    cdef Arena arena
    cdef double* towards  # the point that the next push aims at
    cdef int pushes_left

    cdef int allocate(self) except -1 nogil
    cdef int settle(self, FacePoint* point, FacePoint* trial) except -1 nogil

    cdef int iterate(self, FacePoint* point, FacePoint* trial) except -1 nogil

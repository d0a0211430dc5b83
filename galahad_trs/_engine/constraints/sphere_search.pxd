cimport cython

from galahad_trs._engine.constraints.face_solver cimport FaceSolver
from galahad_trs._engine.constraints.objective cimport Objective
from galahad_trs._engine.constraints.polyhedron cimport FacePoint, Polyhedron


@cython.final
cdef class SphereSearch:
    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef FaceSolver faces
    cdef double pole  # the least shift that makes H semidefinite; NaN until it is needed

    cdef void forget(self) noexcept nogil
    cdef int settle(self, FacePoint* point, FacePoint* trial) except -1 nogil

cimport cython

from galahad_trs._engine.constraints.descent.face_descent cimport FaceDescent
from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._galahad.runtime cimport Arena


cdef enum:
    MOST_STARTS = 7


@cython.final
cdef class Starts:
    cdef int count
    cdef double* points[MOST_STARTS]  # the best first

    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef FaceDescent descent
    cdef Arena arena, scratch
    cdef double values[MOST_STARTS]
    cdef double* candidate
    cdef FacePoint anchor

    cdef int find(self, const double* anchor, const double* hint) except -1 nogil
    cdef void release(self) noexcept nogil

    cdef int offer(self) except -1 nogil
    cdef int leave_saddle(self) except -1 nogil

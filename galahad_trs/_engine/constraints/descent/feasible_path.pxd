cimport cython

from galahad_trs._engine.constraints.objectives.objective cimport Objective, Slope
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._galahad.runtime cimport Arena


cdef enum Progress:
    STUCK
    LEVEL  # within rounding
    LOWERED


@cython.final
cdef class FeasiblePath:
    cdef bint is_blocked  # whether the end of the last search was infeasible

    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef Arena arena
    cdef double* fractions  # of the way, at which each constraint meets a side
    cdef signed char* met  # that side
    cdef double fraction  # that the best point has come
    cdef double* best
    cdef double* trial
    cdef double* move_to_trial

    cdef int allocate(self) except -1 nogil
    cdef double first_block(self, const FacePoint* point, const double* end) noexcept nogil
    cdef int search(self, const FacePoint* point, const Slope* slope, const double* end,
                    double radius, bint is_lower) except -1 nogil
    cdef void move(self, FacePoint* point) noexcept nogil

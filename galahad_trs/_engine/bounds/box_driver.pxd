cimport cython

from galahad_trs._engine.bounds.active_set cimport ActiveSet
from galahad_trs._engine.bounds.objective cimport Objective
from galahad_trs._engine.request cimport Outcome, Request


@cython.final
cdef class BoundedSolver:
    cdef Objective objective
    cdef ActiveSet active_set

    cdef int answer(self, const Request* request, Outcome* outcome) except -1 nogil

    cdef int solve_without_bounds(self, Outcome* outcome) except -1 nogil
    cdef int search(self, bint is_ball_tried, Outcome* outcome) except -1 nogil
    cdef int deliver(self, Outcome* outcome) except -1 nogil

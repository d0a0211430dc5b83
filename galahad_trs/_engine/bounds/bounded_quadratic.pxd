cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.active_set cimport ActiveSet
from galahad_trs._engine.bounds.quadratic_faces cimport QuadraticFaces
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._galahad.runtime cimport Arena


cdef enum:
    MOST_STARTS = 6


@cython.final
cdef class BoundedQuadraticSolver:
    cdef QuadraticSolver ball
    cdef Problem problem
    cdef QuadraticFaces faces
    cdef ActiveSet active_set
    cdef Arena arena, scratch
    cdef const Request* request
    cdef bint is_definite
    # In the caller's units:
    cdef double* hint  # the step without bounds, or the one for the last trial radius
    cdef bint has_hint
    cdef double natural  # the size of g over that of H
    cdef double full_radius  # the radius, or a smaller one whose ball holds the box
    # In the problem's units:
    cdef double* starts[MOST_STARTS]  # the best first
    cdef double values[MOST_STARTS]
    cdef int count  # of the starts
    cdef double* candidate
    cdef double* work

    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil

    cdef int allocate(self) except -1 nogil
    cdef double measure_box(self) except -1 nogil
    cdef int pose(self, double radius) except -1 nogil
    cdef int take_newton_step(self, Model model) except -1 nogil
    cdef bint is_blocked_at_once(self) noexcept nogil
    cdef int solve_without_bounds(self, Outcome* outcome) except -1 nogil
    cdef int offer_start(self) except -1 nogil
    cdef int find_starts(self, double radius) except -1 nogil
    cdef bint is_held_by_ball(self) noexcept nogil
    cdef int search(self, double radius, Outcome* outcome) except -1 nogil
    cdef int deliver(self, double radius, Outcome* outcome) except -1 nogil
    cdef int prove(self, Model model, Step* step) except -1 nogil

cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.bounds.box_driver cimport BoundedSolver
from galahad_trs._engine.bounds.objective cimport Face, FeasiblePoint
from galahad_trs._engine.bounds.squares_faces cimport SquaresFaces
from galahad_trs._engine.request cimport Outcome, Request


@cython.final
cdef class BoxedSquares(SquaresFaces):
    cdef SquaresSolver ball
    cdef QuadraticSolver normal_ball  # for the normal equations; None until they are needed
    cdef BoundedSolver normal
    cdef long long products  # less the count of J at the start of the search
    cdef Request scaled  # the region, in the units of `ball`
    # For a proof by the exact misfit:
    cdef double* u  # NULL until it is needed
    cdef Face face
    cdef int* is_released
    cdef double least  # the objective at which `is_released` was cleared
    cdef bint has_stalled  # at that objective

    cdef int read_normal_equations(self) except -1 nogil
    cdef int read_sparse_normal_equations(self) except -1 with gil
    cdef int solve_normal_equations(self) except -1 nogil
    cdef int prove_by_exact_misfit(self, const FeasiblePoint* point,
                                   Outcome* outcome) except -1 nogil
    cdef void list_free(self, const double* x) noexcept nogil

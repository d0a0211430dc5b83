cimport cython

from galahad_trs._engine.constraints.polyhedron cimport Polyhedron
from galahad_trs._engine.constraints.proximal cimport ProximalSearch
from galahad_trs._engine.constraints.row_prover cimport RowProver
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView


@cython.final
cdef class ConstrainedSolver:
    cdef Problem problem
    cdef Polyhedron polyhedron
    cdef ProximalSearch search

    cdef Metric metric
    cdef RowProver prover
    cdef ConstrainedSolver nearest  # for the feasible point of least norm; None until it is needed
    cdef OperandView M, A  # the caller's
    cdef Request request
    cdef const double* start  # in the caller's units, or NULL
    cdef Arena arena, store
    cdef signed char* last_sides  # of the last solve that has succeeded
    cdef int last_count  # of its constraints, or 0

    cdef int read(self, const OperandView* H, const OperandView* M, const OperandView* A,
                  bint keep_analysis) except -1 nogil
    cdef void forget(self) noexcept nogil
    cdef int answer(self, const Request* request, const double* start,
                    Outcome* outcome) except -1 nogil

    cdef double choose_size(self) except -1 nogil
    cdef int solve_within(self, double radius, double size,
                          bint may_be_infeasible) except -1000 nogil
    cdef int find_nearest(self, Outcome* outcome) except -1 nogil
    cdef void recall_face(self) noexcept nogil
    cdef int remember_face(self) except -1 nogil
    cdef int deliver(self, bint has_ball, Outcome* outcome) except -1 nogil
    cdef void deliver_origin(self, Outcome* outcome) noexcept nogil

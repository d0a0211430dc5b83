cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.constraints.constrained cimport ConstrainedSolver
from galahad_trs._engine.request cimport Outcome
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.symmetric cimport Symmetric


@cython.final
cdef class Relaxation:
    cdef ConstrainedSolver solver
    cdef QuadraticSolver ball
    cdef ConstrainedSolver first_stage
    cdef Arena arena

    cdef int answer(self, Outcome* outcome) except -1 nogil

    cdef int move_sides(self, Outcome* outcome) except -1 nogil
    cdef int write_least_violation(self, double radius, double* x,
                                   Outcome* outcome) except? -1 nogil
    cdef int widen_metric(self, const Symmetric* M, int more, double weight,
                          OperandView* to) except -1 nogil

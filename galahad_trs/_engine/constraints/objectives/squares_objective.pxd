cimport cython

from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.constraints.convex.face_newton cimport Convex
from galahad_trs._engine.constraints.objectives.objective cimport Cut, Objective
from galahad_trs._linalg.jacobian cimport Jacobian
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.symmetric cimport Symmetric


@cython.final
cdef class SquaresObjective(Objective):
    cdef double misfit  # ||Jx - b|| at the step that was submitted last

    cdef SquaresSolver ball, with_A
    cdef SquaresSolver solver  # for the faces
    cdef Jacobian J  # the whole one
    cdef double* b
    cdef int exponent  # of the caller's misfit over ours
    cdef Jacobian triangle  # of [J b], from which faces are cut once it has any rows
    cdef int faces  # that have been solved
    cdef long long products  # less the count of J
    cdef bint has_changed_units  # of the problem's unknowns
    cdef Symmetric gram
    cdef Convex normal  # with J'J, or without H if that is too large; version 0 until it is needed
    cdef double* work  # three vectors of the constraints
    cdef double* right  # for the rows of J, and for the unknowns

    cdef int judge(self, const double* u) except -1 nogil
    cdef int write_least_misfit(self, const Cut* cut, const double* x, double multiplier,
                                double* u) except -1 nogil

    cdef int form_normal_equations(self) except -1 nogil
    cdef int read_sparse_gram_matrix(self) except -1 with gil
    cdef int reduce_to_triangle(self) except -1 nogil
    cdef int load(self, Jacobian J, const double* b, const Cut* cut, const double* base,
                  double shift, double rtol) except -1 nogil
    cdef int load_large(self, const Cut* cut, double damping, double rtol) except -1 with gil


cdef object operand_of(const OperandView* view, int n)

cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.request cimport Outcome, Request
from galahad_trs._linalg.operands cimport OperandView


@cython.final
cdef class Pipeline:
    cdef readonly QuadraticSolver quadratic  # each solver is None until it is needed
    cdef SquaresSolver squares
    cdef QuadraticSolver quadratic_without_A
    cdef SquaresSolver squares_without_A
    cdef tuple squares_given  # the arguments with which to load that one
    # For a quadratic and for least squares, each without A and with it; NULL until it is needed:
    cdef void* constrained[4]
    cdef void* relaxations[4]
    cdef list parts  # which owns those
    cdef readonly bint by_products  # whether the last step was found by an operator's products
    cdef object formed  # the Operand of an operator that has been formed, or None
    cdef readonly object matrices  # the Operands of H, M and A, or None

    cdef str name
    cdef bint is_squares, is_loaded, has_A, is_operator, is_small
    cdef bint is_ball_read, are_limits_read, keeps_analysis
    cdef bint has_scaled_rows  # by an M, when the limits were last read
    cdef OperandView H, M, A  # as they were given
    cdef int n, rows  # of A

    cdef void read(self, const OperandView* H, const OperandView* M,
                   const OperandView* A) noexcept nogil
    cdef void refer_to(self, const OperandView* H, const OperandView* M, const OperandView* A,
                       bint keep_analysis) noexcept nogil
    cdef bint restart(self) noexcept nogil
    cdef int read_squares(self, const OperandView* J, int n, const double* b) except -1 nogil
    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil
    cdef int find(self, Request* request, Outcome* outcome) except -1 nogil

    cdef int make_solver(self, bint is_squares) except -1 with gil
    cdef int read_ball(self) except -1 nogil
    cdef int answer_within_limits(self, Request* request, Outcome* outcome) except -1 nogil
    cdef int make_constrained(self, int kind) except -1 with gil
    cdef int read_without_A(self) except -1 nogil
    cdef int form_operator(self, int largest_to_form) except -1


cpdef Pipeline borrow_pipeline()
cpdef void give_back(Pipeline pipeline)

cimport cython

from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport RowBasis
from galahad_trs._linalg.jacobian cimport Jacobian
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport Symmetric


cdef enum:
    # Up to this order, diagonalizing is faster than Lanczos and a factorization.
    LARGEST_TO_DIAGONALIZE = 36
    LAST_RESORT = 2000  # the largest order to make dense when nothing else has worked


cdef inline bint is_cheaper_formed(int n, int rank) noexcept nogil:
    """Of a matrix with an update of this rank."""
    return rank > 0 and (n <= LARGEST_TO_DIAGONALIZE or 3 * rank > n)


@cython.final
cdef class Problem:
    cdef int n
    cdef Symmetric H, M  # if M is an operator, it is known only by its inverse
    cdef Rows A
    cdef Rows independent  # A, with nothing in the rows that depend on others
    cdef RowBasis basis  # of the rows of A, if there are any
    cdef const char* name  # by which the caller knows H
    cdef bytes spelling  # which holds that
    cdef double precision  # of a product with H
    cdef double* g
    cdef double* diagonal  # of H, unless that is an operator
    cdef double* diagonal_sizes  # of its terms, but for their signs; an update gives it several
    cdef Jacobian J  # None, unless the objective is ||Jx - b||^2 / 2
    cdef double* b
    cdef long long products  # of H with a vector, ever

    cdef Arena arena, scratch
    cdef object operator, inverse
    cdef bint is_zero, calibrated
    cdef int H_exponent, M_exponent, operator_exponent, scale_exponent
    cdef double* column_scale  # NULL without M
    cdef double* row_length
    cdef int* row_exponent
    # The units of the present g and radius:
    cdef double radius_mantissa
    cdef int radius_exponent
    cdef int curvature  # the exponent of the caller's multiplier over ours
    cdef int excess  # the exponent by which g was moved to keep it within GRADIENT_RANGE

    cdef void set_operator(self, operator) noexcept
    cdef int set_inverse(self, inverse) except -1
    cdef int read(self, const OperandView* H, const OperandView* M,
                  const OperandView* A) except -1 nogil
    cdef int read_again(self, const OperandView* H, const OperandView* M, const OperandView* A,
                        RowBasis basis) except -1 nogil
    cdef int read_region(self, int n, int rows, const OperandView* M,
                         const OperandView* A) except -1 nogil
    cdef int check_given_rows(self, const OperandView* given, const char* name,
                              Rows* to) except -1 nogil
    cdef int append_rows(self, const Rows* rows, const char* name, Rows* to,
                         int* exponents) except -1 nogil
    cdef int share(self, Problem other, const Rows* A) except -1 nogil
    cdef void keep_small_gradient(self) noexcept nogil
    cdef int read_force(self, const double* g) except -1 nogil
    cdef void set_units(self, int norm, int curvature) noexcept nogil
    cdef void measure_columns(self) noexcept nogil
    cdef void read_target(self, const double* b, double radius) noexcept nogil
    cdef int calibrate(self, bint afresh) except -1 nogil
    cdef int read_gradient(self, const double* g, double radius) except -1 nogil
    cdef double natural_radius(self, const double* g) except -1 nogil
    cdef double scaled_multiplier(self, double multiplier) noexcept nogil
    cdef double scaled_objective(self, double value) noexcept nogil
    cdef double scaled_side(self, double side, int exponent) noexcept nogil
    cdef double given_multiplier(self, double multiplier, int exponent) noexcept nogil
    cdef void to_our_units(self, const double* x, double* to) noexcept nogil
    cdef void to_given_units(self, const double* x, double* to) noexcept nogil
    cdef bint read_step(self, Step* step) noexcept nogil
    cdef double restore_units(self, Step* step, bint is_newton_step, bint has_z) noexcept nogil

    cdef int product(self, const double* v, double* to) except -1 nogil
    cdef int divide_by_M(self, const double* v, double* to) except -1 with gil
    cdef void product_with_terms(self, const double* v, double* to, double* terms) noexcept nogil
    cdef void write_scales(self, double shift, double* to) noexcept nogil
    cdef OperandView view_of_rows(self) noexcept nogil
    cdef int rank(self) noexcept nogil
    cdef int update_rank(self) noexcept nogil

    cdef int start(self, int n) except -1 nogil
    cdef int read_matrices(self, const OperandView* H, const OperandView* M,
                           const OperandView* A) except -1 nogil
    cdef int read_metric(self, const OperandView* M) except -1 nogil
    cdef int read_constraints(self, const OperandView* given) except -1 nogil
    cdef int find_basis(self) except -1 nogil
    cdef int list_independent_rows(self) except -1 nogil
    cdef int to_unit_size(self, int count, double* values, const int* columns,
                          const char* name) except? -1 nogil
    cdef int call_operator(self, const double* v, double* to) except -1 with gil

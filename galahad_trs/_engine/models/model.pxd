from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport RowBasis

cdef double IMMOVABLE, LARGEST_DRIFT


cdef enum Kind:  # what K is
    SHIFTED  # H + shift M
    METRIC  # M


cdef class Model:
    cdef int n, m  # unknowns, and independent constraints
    cdef RowBasis basis
    cdef double shift  # at which K is factorized and positive definite; INFINITY if it is not
    cdef double slack  # of that factorization
    cdef const double* added  # to the diagonal of a SHIFTED K, or NULL
    cdef double* scales  # of the unknowns in that K
    cdef double* g  # what reduce_gradient left of the problem's, which is g + A'y
    cdef double* y
    # Known after `analyse`; times are expected ones, in nanoseconds:
    cdef const char* method
    cdef double size, factor_time, solve_time

    cdef Problem problem
    cdef Arena arena
    cdef Kind kind
    cdef bint has_A
    cdef double* weights  # the reciprocals of `scales`; NULL without A or an update
    cdef double* basis_weights  # those for which the basis was chosen
    cdef double* normals  # multipliers of the basis
    cdef double* reduced
    cdef double* terms
    cdef double* work

    cdef int setup(self) except -1 nogil
    cdef void forget(self) noexcept nogil
    cdef int factorize(self, double shift, double slack) except -1 nogil
    cdef int remove_normals(self, double* r, double* x, double* y, double* terms) except -1 nogil
    cdef int reduce_gradient(self, double* x) except -1 nogil
    cdef void add_to_diagonal(self, const double* added) noexcept nogil
    cdef int is_definite(self, double* work) except -1 nogil
    cdef double own_terms(self, int i, double shift) noexcept nogil
    cdef double raised(self, int i, double shift, double slack) noexcept nogil
    cdef void write_raises(self, double shift, double slack, double* to) noexcept nogil
    cdef int rescale(self, double shift) except -1 nogil

    # For each layout to fill in:
    cdef void basis_changed(self) noexcept nogil
    cdef double analysis_time(self) noexcept nogil
    cdef int analyse(self) except -1 nogil
    cdef int decompose(self, double shift, double slack) except -1 nogil
    cdef double least_pivot(self) noexcept nogil
    cdef int solve(self, const double* v, double* x) except -1 nogil
    cdef void write_compliances(self, double shift, const double* added, double* to) noexcept nogil
    cdef int solve_rows(self, const double* b, double* x) except -1 nogil
    cdef double newton_step(self, const double* r, const double* x, double* d) except? -1 nogil
    cdef void satisfy(self, double* x) noexcept nogil

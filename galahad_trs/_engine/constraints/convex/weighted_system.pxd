cimport cython

from galahad_trs._engine.constraints.convex.face_newton cimport FaceNewton, FaceSystem, Regularized
from galahad_trs._engine.constraints.region.cuts cimport Face, Hessian
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factors.border cimport Border
from galahad_trs._linalg.factors.factor cimport SparseFactor
from galahad_trs._linalg.rows cimport Rows


@cython.final
cdef class WeightedSystem(FaceSystem):
    cdef bint is_dense
    # Of each constraint: what it adds to the curvature along its normal. That is INFINITY for an
    # equation, and 0 for a constraint that plays no part.
    cdef double* weights

    cdef double regularization, least_regularization  # how much a row yields, relative to its unit
    cdef bint pivots
    cdef double rounding  # of the weights, by which the diagonal is raised; 0 until a factor fails
    cdef long long rows, pattern  # the versions that `matrix` was made for
    cdef double* diagonal  # to add to that of the KKT matrix
    cdef double* vector
    cdef Face face  # the unknowns that can move
    cdef signed char* fixed
    cdef double* K  # if it is dense
    cdef double* panel
    # If it is sparse:
    cdef Arena sparse_arena
    cdef SparseFactor factor
    cdef Border border  # of the columns of the updates to H and M
    cdef double* right  # a side of the system with that border
    cdef Rows matrix
    cdef int* used  # the rows that it has
    cdef double* without_shift  # its values
    cdef double* of_M  # in the same places; NULL if M is the identity
    cdef double* scales  # of its rows, for pivoting; and after them, its scaled values
    cdef bint is_scaled  # in the factor

    cdef int allocate(self) except -1 nogil
    cdef void start(self, bint is_dense, bint is_definite) noexcept nogil
    cdef bint lower_ridge(self, FaceNewton newton) noexcept nogil
    cdef bint lower_regularization(self) noexcept nogil
    cdef int decompose(self, const Regularized* K) except -1 nogil

    cdef void write_diagonal(self, const Hessian* K) noexcept nogil
    cdef int decompose_dense(self, const Hessian* K) except -1 nogil
    cdef bint has_other_rows(self) noexcept nogil
    cdef int assemble(self, const Hessian* K) except -1 nogil
    cdef int decompose_bordered(self, const Hessian* K, double* extra) except -1 nogil
    cdef int factorize_with_pivoting(self, double* extra) except -1 nogil
    cdef int decompose_sparse(self, const Regularized* K) except -1 nogil

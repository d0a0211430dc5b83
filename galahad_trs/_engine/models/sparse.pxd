cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factor cimport SparseFactor
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport Symmetric


@cython.final
cdef class SparseModel(Model):
    cdef SparseFactor factor
    cdef Arena assembly
    cdef bint analysed
    cdef Symmetric matrix  # what is factorized
    cdef Rows columns  # of the basis
    cdef double* extra  # on the diagonal, if the matrix has a given pattern; otherwise NULL
    cdef double* row_weights
    cdef double* eliminated  # multipliers of the basis that were taken out of the right side
    cdef double* right
    cdef double* solution
    cdef double* residual
    cdef double* sizes

    cdef void discard_analysis(self) noexcept nogil
    cdef bint needs_no_merging(self) noexcept nogil
    cdef void add_shift(self, double shift, double slack) noexcept nogil
    cdef int allocate(self) except -1 nogil
    cdef void assemble(self, double shift, double slack) noexcept nogil
    cdef void estimate_costs(self) noexcept nogil
    cdef int is_accurate(self) except -1 nogil
    cdef double solve_and_refine(self) except -1 nogil
    cdef void write_right_side(self, const double* v) noexcept nogil
    cdef int solve_scaled(self, double* x) except -1 nogil

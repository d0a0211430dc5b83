cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factors.border cimport Border
from galahad_trs._linalg.factors.factor cimport SparseFactor
from galahad_trs._linalg.low_rank cimport LowRank
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport Symmetric


@cython.final
cdef class SparseModel(Model):
    cdef SparseFactor factor
    cdef Border border  # of the dense rows of the basis, and then the columns of the updates
    cdef int augmented  # the unknowns of a system besides x: for the basis, and for those columns
    cdef Arena assembly
    cdef bint analysed, may_have_border
    cdef bint is_stable  # whether a test of the factor needed no refinement
    cdef int sparse_rows  # of the basis, which are in the matrix
    cdef int* place  # of each row of the basis in a system, where the dense ones come last
    cdef Symmetric matrix  # what is factorized, without the border
    cdef Rows rows, columns  # of the sparse part of the basis
    cdef double* extra  # on the diagonal, if the matrix has a given pattern; otherwise NULL
    cdef double* raises  # of the diagonal, which `extra` is if it is not NULL
    cdef double* row_weights  # in that order
    cdef double* eliminated  # multipliers of the basis that were taken out of the right side
    cdef double* right
    cdef double* solution
    cdef double* residual
    cdef double* sizes

    cdef void discard_analysis(self) noexcept nogil
    cdef const LowRank* own_update(self) noexcept nogil
    cdef bint needs_no_merging(self) noexcept nogil
    cdef void add_shift(self, double shift, double slack) noexcept nogil
    cdef int split_basis(self) except -1 nogil
    cdef void write_border(self) noexcept nogil
    cdef int decompose_perturbed(self) except -1 nogil
    cdef int factorize_with_border(self) except -1 nogil
    cdef double write_residual(self) noexcept nogil
    cdef int allocate(self) except -1 nogil
    cdef int merge_row(self, int i, double shift, int at) noexcept nogil
    cdef void assemble_diagonal(self, double shift) noexcept nogil
    cdef void assemble(self, double shift, double slack) noexcept nogil
    cdef void estimate_costs(self) noexcept nogil
    cdef int is_accurate(self) except -1 nogil
    cdef int is_accurate_in_norm(self) except -1 nogil
    cdef double solve_modest_system(self) except -1 nogil
    cdef double solve_and_refine(self) except -1 nogil
    cdef double refine(self, double error) except -1 nogil
    cdef void write_right_side(self, const double* v) noexcept nogil
    cdef void write_solution(self, double* x) noexcept nogil

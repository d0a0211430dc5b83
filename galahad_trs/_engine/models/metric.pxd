cimport cython

from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView


@cython.final
cdef class Metric:
    cdef SparseModel sparse  # of M alone, whose order H + shift M may borrow

    cdef Problem problem
    cdef DenseModel dense, dense_with_A
    cdef SparseModel sparse_with_A
    cdef void* plain  # the Model in use, of each kind; NULL if there is none, or none yet
    cdef void* with_A

    cdef int setup(self, bint keep_analysis) except -1 nogil
    cdef bint is_dense(self) noexcept nogil
    cdef int take_if_definite(self, Model model) except -1 nogil
    cdef void* model(self, bint constrained) except? NULL nogil
    cdef double time(self, bint constrained) except -1 nogil
    cdef int divide(self, bint constrained, double* r, double* z, double* y=*) except -1 nogil
    cdef int project(self, double* r, double* z, double* y) except -1 nogil
    cdef int gradient(self, bint constrained, double* g, double* y) except -1 nogil


@cython.final
cdef class Projector:
    cdef Problem problem
    cdef Metric metric
    cdef Arena arena
    cdef double* work

    cdef int read(self, int n, const OperandView* M, const OperandView* A) except -1 nogil
    cdef int solve_with_sides(self, const double* w, const double* b, double* x,
                              double* y) except -1 nogil
    cdef void write_dependence(self, int row, double* y) noexcept nogil

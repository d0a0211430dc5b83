cimport cython

from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport RowBasis
from galahad_trs._linalg.low_rank cimport LowRank
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport Symmetric


cdef struct Sum:  # of sparse rows
    int count
    int* columns  # that have a term
    double* values  # by column
    double* terms  # the sum of their sizes; 0 if there is none yet


@cython.final
cdef class Ties:
    cdef Problem whole
    cdef int n, rank  # of what is left

    cdef Arena arena
    cdef Sum sum
    cdef Rows members  # Z': a row for each unknown that is left
    cdef int* group  # the one column in each row of Z; -1 if it has none
    cdef double* ratio  # its entry
    cdef double* g
    cdef double* work
    cdef double* more_work

    cdef int find(self, RowBasis basis, int n) except -1 nogil
    cdef int reduce(self, OperandView* H, OperandView* M, OperandView* A,
                    RowBasis basis) except -1 nogil
    cdef const double* gradient(self) noexcept nogil
    cdef void contract(self, const double* x, double* w) noexcept nogil
    cdef void expand(self, double* x) noexcept nogil
    cdef int complete(self, Step* step, double objective) except -1 nogil

    cdef int express(self, RowBasis basis, int n, Rows* forms, int* form_of) except -1 nogil
    cdef int join(self, RowBasis basis, int n, const Rows* forms,
                  const int* form_of) except -1 nogil
    cdef int number(self, int n) except -1 nogil
    cdef void gather(self, const Rows* rows, int i, double factor) noexcept nogil
    cdef LowRank* reduce_update(self, const LowRank* update) except NULL nogil
    cdef int reduce_symmetric(self, const Symmetric* S, OperandView* to) except -1 nogil

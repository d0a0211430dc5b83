cimport cython

from galahad_trs._engine.many.task cimport Task
from galahad_trs._engine.secular cimport Secular


@cython.final
cdef class Decomposition:
    cdef int n, m, free
    cdef bint equality, has_A
    cdef object vectors, balance  # the eigenvectors are columns, in the scaled unknowns
    cdef tuple H, M, A  # each is None, or the scaled matrix and its absolute values
    cdef tuple arrays  # those that the pointers below are in
    cdef const double* values  # the eigenvalues, in ascending order
    cdef const double* diagonal
    cdef const double* column_scale
    cdef const double* row_size
    cdef double unit  # the caller's multiplier over ours
    cdef double size, condition  # as in a Proposal, for a multiplier of 0
    cdef double error  # of an eigenvalue, relative to the size

    cdef int solve_all(self, int count, Task* tasks) except -1

    cdef double read_gradient(self, const Task* task, double* g) noexcept nogil
    cdef int minimize(self, Secular secular, Task* task, const double* c, double* z,
                      double* least) except -1 nogil
    cdef void restore_units(self, Task* task, const double* x, const double* y,
                            double radius) noexcept nogil

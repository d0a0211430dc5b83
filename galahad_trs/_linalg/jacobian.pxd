cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport Layout


cdef struct Misfit:
    double size, terms  # the norms of Jx - b, and of |J||x| + |b|


@cython.final
cdef class Jacobian:
    cdef Layout layout
    cdef int count, n  # rows and columns
    cdef Rows stored  # a dense one has only `values`, by columns
    cdef double* lengths  # of the columns, after `measure_columns`
    cdef int exponent  # the caller's J is this one times 2**exponent
    cdef long long products
    cdef double precision  # of those so far

    cdef object given  # an operator, or the arrays whose indices `stored` refers to
    cdef const double* factors  # of the columns of an operator, or NULL
    cdef double* misfit
    cdef double* misfit_terms

    cdef int read(self, const OperandView* given, int n, Arena arena) except -1 nogil
    cdef int view(self, int count, int n, double* values, Arena arena) except -1 nogil
    cdef int scale_columns(self, const double* factors) except -1 nogil
    cdef void measure_columns(self) noexcept nogil
    cdef double* column(self, int j) noexcept nogil
    cdef int multiply(self, const double* x, double* to) except -1 nogil
    cdef int multiply_transposed(self, const double* u, double* to, double* terms) except -1 nogil
    cdef int gradient(self, const double* x, const double* b, double* to, double* terms,
                      Misfit* misfit) except -1 nogil
    cdef object for_python(self)

    cdef size_t entries(self) noexcept nogil
    cdef int call_operator(self, const double* v, bint transposed, double* to) except -1 with gil


cdef int normalize(size_t count, double* values, const char* name) except? -1 nogil

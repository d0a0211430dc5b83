cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factors.factor cimport SparseFactor
from galahad_trs._linalg.low_rank cimport LowRank
from galahad_trs._linalg.spectrum cimport Spectrum


@cython.final
cdef class Border:
    cdef int count  # of its rows
    cdef int rank  # how many of them, the last, are the columns of updates to K
    cdef double* corner  # the diagonal of C, for the owner to write; it starts as zeros
    cdef int negative  # eigenvalues of the whole with those updates in K, after `factorize`
    cdef double size, factor_time, solve_time, product_time  # what it adds; times in nanoseconds

    cdef Arena arena
    cdef SparseFactor inner
    cdef int n  # the order of K
    cdef double* B  # by rows
    cdef double* Y  # the same; B itself if K is diagonal
    cdef double* inverses  # of D
    cdef double* work
    cdef double* strip
    cdef double* S  # or the Cholesky factor of -S, if `is_negative_definite`
    cdef double* units  # in which S is decomposed
    cdef bint is_negative_definite
    cdef Spectrum spectrum
    cdef double* small_work  # three numbers for each row
    cdef double* own_Y  # NULL while B has always served
    cdef double* T  # by whose rows those of Y have been combined, if `is_combined`
    cdef bint is_combined

    cdef int attach(self, int rows, int rank) except -1 nogil
    cdef double* row(self, int i) noexcept nogil
    cdef void write_updates(self, const LowRank* first, const LowRank* second, double factor,
                            const double* weights) noexcept nogil
    cdef int factorize(self) except -1 nogil
    cdef int solve(self, const double* v, double* to) except -1 nogil
    cdef void add_product(self, const double* x, double* to, double* terms) noexcept nogil

    cdef int form_complement(self) except -1 nogil
    cdef int decompose_complement(self) except -1 nogil
    cdef bint is_ill_conditioned(self) noexcept nogil
    cdef double squared_length(self, int i) noexcept nogil
    cdef int orthogonalize(self) except -1 nogil
    cdef void correct(self, const double* right, double* w, double* scratch) noexcept nogil
    cdef void solve_with_complement(self, double* w) noexcept nogil

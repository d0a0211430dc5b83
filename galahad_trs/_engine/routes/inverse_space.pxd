cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.secular cimport Secular, Solution
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport Symmetric


cdef enum:
    MOST_VECTORS = 48

cdef double LONGEST_START, ROUGH


@cython.final
cdef class InverseSpace:
    cdef int capacity
    cdef int size, done  # vectors in the basis, and how many of them the operator was applied to
    cdef double* V  # the basis, which starts along x(shift)
    cdef double start_norm, slope  # ||x(shift)||_M and g'x(shift)
    # From the last projected problem:
    cdef Solution solution  # whose multiplier is delta
    cdef double objective, norm, error  # the last in x
    cdef double inverse_curvature  # x'M K^-1 M x
    cdef double to_pole, to_safety  # from the shift: at most, and probably at least

    cdef Arena arena
    cdef Secular secular
    cdef Spectrum spectrum
    cdef int n
    cdef const Symmetric* M
    cdef double* MV  # which is V itself if there is no M
    cdef double* product
    cdef double unit  # of C
    cdef double C[MOST_VECTORS * MOST_VECTORS]  # K^-1 M V = V C, by columns
    cdef double z[MOST_VECTORS]  # the projected problem's solution is V z
    cdef double weights[MOST_VECTORS]  # x = V weights
    cdef double top[MOST_VECTORS]  # the same for the direction of least curvature

    cdef int allocate(self, const Symmetric* M, int capacity) except -1 nogil
    cdef void start(self, const double* x, double slope) noexcept nogil
    cdef int enlarge(self, Model model, const double* v) except -1 nogil
    cdef int extend(self, Model model) except -1 nogil
    cdef bint is_spent(self) noexcept nogil
    cdef int project(self, double shift, bint equality) except -1 nogil
    cdef void refine(self, bint is_at_multiplier) noexcept nogil
    cdef void write_step(self, double* x) noexcept nogil
    cdef void write_lowest(self, double* x) noexcept nogil

    cdef double subtract_parts(self, double* w, int first, double* column) noexcept nogil
    cdef double orthogonalize(self, double* w, double* Mw, double* column) noexcept nogil
    cdef double absorb(self, double* column, int nearest) noexcept nogil
    cdef void apply(self, const double* weights, double* to) noexcept nogil
    cdef void locate_pole(self) noexcept nogil

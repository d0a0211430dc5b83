cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.route cimport Route
from galahad_trs._linalg.spectrum cimport Spectrum


@cython.final
cdef class Subspace(Route):
    cdef Spectrum spectrum
    cdef double* R  # of [V g] = QR
    cdef double size  # a bound on the norms of both parts of H

    cdef bint applies(self, Model model) noexcept nogil
    cdef int decompose(self) except -1 nogil
    cdef void expand_step(self, const double* y, Step* step) noexcept nogil

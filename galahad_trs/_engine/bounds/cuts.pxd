from galahad_trs._engine.bounds.objective cimport Face
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.symmetric cimport Symmetric


cdef void write_places(const Face* face, int n, int* place) noexcept nogil
cdef void write_dense_part(const Symmetric* H, const Symmetric* M, double shift,
                           const double* diagonal, const Face* face, const int* place,
                           double* to) noexcept nogil
cdef int cut_out(const Symmetric* H, const Symmetric* M, double shift, const double* diagonal,
                 const Face* face, int* place, OperandView* to, Arena arena) except -1 nogil

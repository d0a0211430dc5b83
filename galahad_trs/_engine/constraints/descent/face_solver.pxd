cimport cython

from galahad_trs._engine.constraints.objectives.objective cimport Cut, Objective, Slope
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._engine.models.metric cimport Projector
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport RowBasis


@cython.final
cdef class FaceSolver:
    cdef Cut face  # that was cut last
    cdef double* centre  # its point of least norm
    cdef double tolerance  # on the norm of the residual; 0 for exact solves
    cdef Step last  # the step of the solver for a ball
    # Of the point whose multipliers were written last:
    cdef double* r  # the gradient of the Lagrangian, without the bounds
    cdef double* magnitudes

    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef Projector projector
    cdef RowBasis basis
    cdef Arena arena, scratch
    cdef int* active  # the rows of the face
    cdef bint is_projector_read
    cdef double* part  # three vectors of the unknowns
    cdef double* sides  # and of the rows

    cdef int allocate(self) except -1 nogil
    cdef int cut(self, const signed char* sides, const double* normal) except -1 nogil
    cdef int find_centre(self, const FacePoint* point) except -1 nogil
    cdef int minimize(self, const FacePoint* point, double radius,
                      FacePoint* target) except? -1 nogil
    cdef int write_local_step(self, const FacePoint* point, double radius,
                              double* d) except? -1 nogil
    cdef double least_shift(self, const signed char* sides) except -1 nogil
    cdef int repair(self, FacePoint* point) except -1 nogil
    cdef double write_multipliers(self, FacePoint* point, const Slope* slope) except? -1 nogil

    cdef int project(self, const double* force, const double* x, const signed char* sides,
                     double* d) except -1 nogil
    cdef int solve(self, const double* base, double shift, Request* request,
                   double* d) except? -1 nogil

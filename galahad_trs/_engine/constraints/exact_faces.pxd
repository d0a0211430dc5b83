cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.bounds.objective cimport Face
from galahad_trs._engine.constraints.face_method cimport FaceMethod
from galahad_trs._engine.constraints.polyhedron cimport Guess
from galahad_trs._engine.models.metric cimport Projector
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView


@cython.final
cdef class ExactFaces(FaceMethod):
    cdef QuadraticSolver solver
    cdef Step last  # its step
    cdef int status  # and its status
    cdef double* centre  # the point of the face with the least norm

    cdef Projector projector
    cdef bint is_projector_read, has_normal
    cdef Arena scratch
    cdef Face face
    cdef int* place
    cdef int* active  # the rows of the face
    cdef OperandView M, B  # on the free unknowns: the metric, and those rows
    cdef double* u  # the multipliers of the centre
    cdef double* part
    cdef double* sides
    cdef double* spare
    cdef double repair_radius

    cdef double least_shift(self, const Convex* q) except -1 nogil
    cdef int write_tangent_step(self, const Convex* q, Guess* guess, double radius,
                                double* d) except -1 nogil

    cdef int refine_on_sphere(self, const Convex* q, Guess* guess) except -1 nogil
    cdef void fit_to_sphere(self) noexcept nogil
    cdef int cut(self, const Guess* guess, const double* normal) except -1 nogil
    cdef int load(self, const Convex* q, double multiplier) except -1 nogil
    cdef int solve(self, double radius, bint equality) except -1 nogil
    cdef int project(self, const double* force, double* x, double* y) except -1 nogil
    cdef int find_centre(self, Guess* guess) except -1 nogil
    cdef int write_ray_from_centre(self, Guess* guess) except -1 nogil
    cdef int write_contradiction(self, Guess* guess) except -1 nogil

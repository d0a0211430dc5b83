from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.interior_point cimport InteriorPoint
from galahad_trs._engine.bounds.objective cimport Face, Objective, Region
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._linalg.operands cimport OperandView


cdef class QuadraticFaces(Objective):
    cdef Problem problem
    cdef void* model  # of the whole H
    cdef bint is_definite, may_be_convex
    cdef bint has_relaxed  # an indefinite problem to a convex one
    cdef bint is_relaxation_tight  # and found a minimizer of that on the sphere

    cdef QuadraticSolver solver
    cdef InteriorPoint interior_point
    cdef double* product
    cdef double* part
    cdef int* place  # of each unknown in the face, or -1
    cdef Face cut  # and its shift, for an operator's products
    cdef double shift

    cdef int take(self, void* model) except -1 nogil
    cdef int leave_saddle(self, double* x) except -1 nogil
    cdef double convexifying_shift(self, Model model, double multiplier) except -1 nogil
    cdef int find_face_with(self, Model model, double* x, double multiplier) except -1 nogil
    cdef int find_face_of_convex_part(self, Model model, double* x) except -1 nogil
    cdef int run_interior_point(self, Model model, const Region* region, double shift,
                                double push, double* x) except -1 nogil
    cdef int write_face(self, const Face* face, double shift, OperandView* H) except -1 nogil
    cdef int solve_by_cholesky(self, const Face* face, double radius, Step* step) except -1 nogil
    cdef int solve_on(self, const Face* face, double shift, double* normal, Request* request,
                      Step* step) except? -1 nogil

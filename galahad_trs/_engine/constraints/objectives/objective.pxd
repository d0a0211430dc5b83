from galahad_trs._engine.constraints.convex.convex_search cimport ConvexSearch
from galahad_trs._engine.constraints.convex.face_newton cimport Convex
from galahad_trs._engine.constraints.region.cuts cimport Face
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._engine.constraints.region.rays cimport Line
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.symmetric cimport Symmetric


cdef enum Curvature:  # of the objective's convex model
    INDEFINITE  # so there is none
    SEMIDEFINITE
    CONVEX_ON_PLANE  # of the equations; a ridge may have hidden faint negative curvature
    DEFINITE
    APPROXIMATE  # whose minimizer is only a start

cdef struct Slope:
    double* gradient
    double* magnitudes  # of its entries
    double value_magnitude

cdef struct Cut:
    # A face, as the solvers for a ball take it: M and the rows B, on its free unknowns.
    Face face
    OperandView M, B


cdef class Objective:
    cdef Problem problem  # which has no A
    cdef Prover prover
    cdef Polyhedron polyhedron
    cdef ConvexSearch convex
    cdef Request* request
    cdef double radius  # in our units; it stands in for the caller's unless the polyhedron has one
    cdef const double* g  # the gradient at 0
    cdef const Symmetric* H  # NULL unless the objective is a quadratic with a matrix
    cdef bint is_convex  # whatever its data
    cdef bint by_products
    cdef double rtol  # on the projected gradient; 0 for a step that is exact
    cdef Step step  # that was submitted last, in our units

    cdef Arena arena, scratch
    cdef double* model_g
    cdef long long versions  # of its convex models

    cdef int begin(self, Request* request) except -1 nogil
    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil
    cdef double natural_size(self) except -1 nogil
    cdef int write_natural_sizes(self, double* to) except -1 nogil
    cdef double pose(self, double radius, double size) except -1 nogil
    cdef int evaluate(self, const double* x, Slope* slope) except -1 nogil
    cdef int measure_curvature(self, const double* d, Line* line) except -1 nogil
    cdef int write_model(self, Convex* q) except -1 nogil
    cdef int write_majorant(self, const double* x, const Slope* slope, Convex* q) except -1 nogil
    cdef int minimize(self, const Cut* cut, const double* base, double shift, Request* request,
                      Step* step) except? -1 nogil
    cdef int submit(self, const FacePoint* point, bint wants_proof) except -1 nogil
    cdef double given_value(self, double change) noexcept nogil
    cdef int finish(self, Outcome* outcome) except -1 nogil

    cdef double value(self, const double* x) except? -1 nogil
    cdef int choose_units(self) except -1 nogil
    cdef void take(self, const FacePoint* point) noexcept nogil
    cdef void write_gradient_step(self, const double* x, const Slope* slope,
                                  Convex* q) noexcept nogil

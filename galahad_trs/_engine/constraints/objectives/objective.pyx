"""What the searches need of a quadratic or a sum of squares."""

from libc.math cimport fabs

from galahad_trs._engine.constraints.convex.face_newton cimport Convex
from galahad_trs._engine.constraints.region.cuts cimport Hessian
from galahad_trs._engine.constraints.region.natural_sizes cimport write_least_curvatures
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint
from galahad_trs._engine.constraints.region.rays cimport Line
from galahad_trs._engine.request cimport Outcome, Request, Step, new_step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.symmetric cimport multiply
from galahad_trs._linalg.vectors cimport copy, copy_scaled, dot


cdef class Objective:
    """A subclass fills in the methods that do nothing here."""

    def __cinit__(self, *arguments):
        self.arena, self.scratch = Arena(), Arena()

    cdef int begin(self, Request* request) except -1 nogil:
        """Once the polyhedron has its rows. The request counts the factorizations."""
        cdef size_t n = self.problem.n
        self.arena.clear()
        self.request, self.rtol = request, 0
        self.step, self.model_g = new_step(self.arena.reals(n), NULL), self.arena.reals(n)
        self.step.z = self.arena.reals(n)
        self.step.w = self.arena.reals(self.polyhedron.C.count)
        return 0

    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil:
        """With A, but without the bounds and the constraints."""

    cdef double natural_size(self) except -1 nogil:
        """The norm that the objective suggests for x, in the caller's units: the size of its
        gradient over that of its Hessian. So it may be 0, or infinite."""

    cdef int write_natural_sizes(self, double* to) except -1 nogil:
        """The same for each unknown. One without curvature gets 0, and adds nothing to the size of
        the gradient, since its unit is unrelated to those of the others."""

    cdef double pose(self, double radius, double size) except -1 nogil:
        """Choose our units, for an x of about this size. Return the radius, or the shorter one
        that stands in for it. All three are in the caller's units."""

    cdef int evaluate(self, const double* x, Slope* slope) except -1 nogil:
        pass

    cdef int measure_curvature(self, const double* d, Line* line) except -1 nogil:
        pass

    cdef int write_model(self, Convex* q) except -1 nogil:
        """For the convex search. Return its Curvature."""

    cdef int write_majorant(self, const double* x, const Slope* slope, Convex* q) except -1 nogil:
        """A definite model with the objective's gradient at x."""

    cdef int minimize(self, const Cut* cut, const double* base, double shift, Request* request,
                      Step* step) except? -1 nogil:
        """The objective plus shift x'Mx / 2, over x = base + d, where d is on the free unknowns,
        has Bd = 0, and is within the request's radius. Write d, and return the status. A quadratic
        takes a base of NULL for a point where its gradient is 0."""

    cdef int submit(self, const FacePoint* point, bint wants_proof) except -1 nogil:
        """To the certificate, as `step`. Return whether it is a KKT point."""

    cdef double given_value(self, double change) noexcept nogil:
        """Of the step, in the caller's units, given its change from x = 0 in those."""

    cdef int finish(self, Outcome* outcome) except -1 nogil:
        """Write the number of products."""

    cdef double value(self, const double* x) except? -1 nogil:
        """Less that at 0."""
        cdef Line line
        self.measure_curvature(x, &line)
        return dot(self.polyhedron.n, self.g, x) + line.curvature / 2

    cdef int choose_units(self) except -1 nogil:
        """The polyhedron's, for a quadratic that need not be definite."""
        cdef const double* diagonal = self.problem.diagonal
        cdef int j
        write_least_curvatures(self.polyhedron, self.g, diagonal, self.model_g, self.scratch)
        for j in range(self.polyhedron.n):
            self.model_g[j] += fabs(diagonal[j])
        self.polyhedron.choose_units(self.model_g)
        return 0

    cdef void take(self, const FacePoint* point) noexcept nogil:
        """As `step`, without judging it."""
        cdef int n = self.polyhedron.n
        copy(n, point.x, self.step.x)
        self.polyhedron.clip_to_bounds(self.step.x)
        copy_scaled(n, -1, point.w, self.step.z)
        copy(self.polyhedron.C.count, point.w + n, self.step.w)
        self.step.multiplier, self.step.hard_case = point.multiplier, point.hard_case
        self.step.certified, self.step.norm = False, self.polyhedron.norm(self.step.x)

    cdef void write_gradient_step(self, const double* x, const Slope* slope,
                                  Convex* q) noexcept nogil:
        """A model with M for its Hessian, whose minimizer is a projected gradient step."""
        cdef int j
        multiply(&self.problem.M, x, self.model_g)
        for j in range(self.polyhedron.n):
            self.model_g[j] = slope.gradient[j] - self.model_g[j]
        self.versions += 1
        q[0] = Convex(Hessian(NULL, &self.problem.M, 1, NULL), self.model_g, NULL, NULL, True,
                      self.versions)

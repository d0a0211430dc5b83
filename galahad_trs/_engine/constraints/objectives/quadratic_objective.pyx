"""g'x + x'Hx/2, in the units of a Problem."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.constraints.convex.convex_search cimport ConvexSearch
from galahad_trs._engine.constraints.convex.face_newton cimport Convex
from galahad_trs._engine.constraints.objectives.objective cimport (
    CONVEX_ON_PLANE, DEFINITE, INDEFINITE, SEMIDEFINITE, Cut, Objective, Slope
)
from galahad_trs._engine.constraints.objectives.quadratic_prover cimport QuadraticProver
from galahad_trs._engine.constraints.region.cuts cimport Hessian, cut_out, gather, scatter
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron, is_equation
from galahad_trs._engine.constraints.region.rays cimport Line
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._engine.routes.objective_error cimport (
    has_hidden_curvature, has_objective_converged
)
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.operands cimport WHOLE, OperandView
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport OPERATOR, multiply, multiply_with_terms
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, dot_of_sizes, fill, largest, safe_length, zero
)

import numpy as np

VAST = 2.0 ** 200  # times the size of x; a larger radius is as good as infinite
cdef double OPERATOR_RTOL = 1e-10  # if the caller gives none
cdef double MAJORANT_RIDGE = 1e-10  # relative to each unknown's unit
cdef int BALANCING_SWEEPS = 4
cdef int FAINTEST_WEIGHT = 15  # of the deficits, as a power of 1/4


@cython.final
cdef class QuadraticObjective(Objective):
    """It works on the H and M that a solver for the ball has read without A. The second solver has
    read them with A, and may be the same. For an operator, this is also the operator of the face
    that was solved last."""

    def __cinit__(self, QuadraticSolver ball, QuadraticSolver with_A):
        self.ball, self.with_A, self.problem, self.prover = ball, with_A, ball.problem, ball.prover
        self.polyhedron = Polyhedron()
        self.convex = ConvexSearch(self.polyhedron, ball.sparse.factor)
        self.proof = QuadraticProver(ball, self.polyhedron)
        self.solver = QuadraticSolver(ball.problem.spelling.decode())

    cdef int begin(self, Request* request) except -1 nogil:
        Objective.begin(self, request)
        if self.starts != self.ball.starts:
            self.versions += 1
            self.starts, self.version = self.ball.starts, self.versions
            self.proof.forget()
        self.proof.request, self.has_solved_face = request, False
        self.work, self.products = self.arena.reals(3 * <size_t>self.problem.n), self.all_products()
        self.by_products = self.problem.H.layout == OPERATOR
        self.H, self.g = NULL if self.by_products else &self.problem.H, self.problem.g
        self.rtol = request.rtol
        if self.by_products and request.rtol == 0:
            self.rtol = OPERATOR_RTOL
        return 0

    cdef long long all_products(self) noexcept nogil:
        if self.with_A is self.ball:
            return self.problem.products
        return self.problem.products + self.with_A.products()

    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil:
        self.with_A.answer(request, outcome)
        self.request.factorizations = request.factorizations
        return 0

    cdef double natural_size(self) except -1 nogil:
        self.ball.calibrate(self.request)
        if largest(self.problem.n, self.request.g) == 0:
            return 0
        cdef double size = self.problem.natural_radius(self.request.g)
        return INFINITY if self.problem.is_zero else size

    cdef int write_natural_sizes(self, double* to) except -1 nogil:
        """With a zero on the diagonal, it is a harmonic mean of the moves that would each cancel
        an entry of the gradient."""
        cdef const double* diagonal = self.problem.diagonal_sizes
        cdef double size = self.natural_size()
        cdef int j, n = self.problem.n
        if self.by_products:
            fill(n, size, to)
            return 0
        if not 0 < size < INFINITY:
            zero(n, to)
            return 0
        cdef double* inverses = self.work + n
        cdef double* rates = inverses + n
        for j in range(n):  # the problem's g has been scaled to about 1, as its H has
            inverses[j] = 1 / max(fabs(self.problem.g[j]), 1 / VAST) * (self.problem.g[j] != 0)
            to[j] = fabs(self.problem.g[j]) * (diagonal[j] != 0)
        multiply_with_terms(self.H, inverses, self.work, rates)
        cdef double fraction = largest(n, to)
        for j in range(n):
            if diagonal[j] != 0:
                to[j] = size * fraction
            elif rates[j] != 0:
                to[j] = size * n / rates[j]
            else:
                to[j] = 0
        return 0

    cdef double pose(self, double radius, double size) except -1 nogil:
        radius, self.radius, self.majorant.version = min(radius, VAST * size), 1, 0
        self.problem.read_gradient(self.request.g, radius)
        self.problem.keep_small_gradient()
        return radius

    cdef int evaluate(self, const double* x, Slope* slope) except -1 nogil:
        cdef int j, n = self.problem.n
        if self.by_products:
            self.problem.product(x, slope.gradient)
            fill(n, largest(n, slope.gradient), slope.magnitudes)
        else:
            self.problem.product_with_terms(x, slope.gradient, slope.magnitudes)
        for j in range(n):
            slope.gradient[j] += self.g[j]
            slope.magnitudes[j] += fabs(self.g[j])
        if self.by_products:
            slope.value_magnitude = 0
            for j in range(n):
                slope.value_magnitude += fabs(x[j] * slope.gradient[j])
        else:
            slope.value_magnitude = dot_of_sizes(n, x, slope.magnitudes)
        return 0

    cdef int measure_curvature(self, const double* d, Line* line) except -1 nogil:
        """An operator does not show its entries, but has been scaled to about 1."""
        cdef int n = self.problem.n
        if self.by_products:
            self.problem.product(d, self.work)
            line.curvature_magnitude = dot(n, d, d) * self.problem.precision / DBL_EPSILON
        else:
            self.problem.product_with_terms(d, self.work, self.work + n)
            line.curvature_magnitude = dot_of_sizes(n, d, self.work + n)
        line.curvature = dot(n, d, self.work)
        return 0

    cdef Convex whole(self, bint is_definite) noexcept nogil:
        return Convex(Hessian(self.H, &self.problem.M, 0, NULL), self.g, self.problem.diagonal,
                      self.proof.root(), is_definite, self.version)

    cdef int write_model(self, Convex* q) except -1 nogil:
        cdef int k, curvature = self.proof.find_curvature()
        q[0] = self.whole(curvature == DEFINITE)
        if curvature == INDEFINITE:
            for k in range(self.polyhedron.count):
                if is_equation(self.polyhedron, k):
                    return CONVEX_ON_PLANE if self.convex.is_convex(q) else INDEFINITE
        return curvature

    cdef int write_majorant(self, const double* x, const Slope* slope, Convex* q) except -1 nogil:
        cdef int j
        if self.by_products:
            self.write_gradient_step(x, slope, q)
            return 0
        if self.majorant.version == 0:
            self.find_majorant()
        q[0] = self.majorant
        if q.K.diagonal == NULL:
            q.root = self.proof.root()
            return 0
        for j in range(self.problem.n):
            self.model_g[j] = self.g[j] - q.K.diagonal[j] * x[j]
        q.g = self.model_g
        return 0

    cdef int find_majorant(self) except -1 nogil:
        """H plus a diagonal. Adding what each row lacks to be dominant is always enough, in any
        units, so those are chosen to balance H, and the least fraction that will do is added."""
        cdef int j, middle, n = self.problem.n, curvature = self.proof.find_curvature()
        self.majorant = self.whole(True)
        if curvature == DEFINITE:
            return 0
        cdef const double* first = self.polyhedron.units
        cdef double* units = self.arena.reals(n)
        cdef double* deficits = self.arena.reals(n)
        cdef double* ridge = self.arena.reals(n)
        self.majorant.K.diagonal, self.majorant.root = self.arena.reals(n), NULL
        self.choose_units()
        copy(n, first, units)
        for _ in range(BALANCING_SWEEPS):
            multiply_with_terms(self.H, units, self.work, deficits)
            for j in range(n):
                units[j] = 1 / sqrt(deficits[j] / units[j] + 1 / (first[j] * first[j]))
        multiply_with_terms(self.H, units, self.work, deficits)
        for j in range(n):
            deficits[j] = max(deficits[j] / units[j] - 2 * max(self.problem.diagonal[j], 0), 0)
            ridge[j] = MAJORANT_RIDGE / (units[j] * units[j])
        cdef int enough = 0, too_faint = FAINTEST_WEIGHT + 1
        if curvature == SEMIDEFINITE:
            return self.is_definite_with(0, deficits, ridge)
        while too_faint - enough > 1:
            middle = (enough + too_faint) // 2
            if self.is_definite_with(0.25 ** middle, deficits, ridge):
                enough = middle
            else:
                too_faint = middle
        note("H is made definite by %g of what it lacks to be dominant", 0.25 ** enough)
        return 0 if middle == enough else self.is_definite_with(0.25 ** enough, deficits, ridge)

    cdef int is_definite_with(self, double weight, const double* deficits,
                              const double* ridge) except -1 nogil:
        """Leave that as the majorant."""
        cdef double* diagonal = <double*>self.majorant.K.diagonal
        copy(self.problem.n, ridge, diagonal)
        add(self.problem.n, weight, deficits, diagonal)
        self.versions += 1
        self.majorant.version = self.versions
        return self.convex.is_convex(&self.majorant)

    cdef int minimize(self, const Cut* cut, const double* base, double shift, Request* request,
                      Step* step) except? -1 nogil:
        cdef int n = self.problem.n
        cdef double* part = self.work + 2 * <size_t>n
        cdef Hessian K = Hessian(self.H, &self.problem.M, shift, NULL)
        cdef OperandView H = OperandView(
            OPERATOR, WHOLE, Rows(cut.face.count, NULL, NULL, NULL), NULL)
        cdef Outcome outcome
        if base == NULL:
            zero(n, self.work)
        else:
            self.problem.product(base, self.work)
            add(n, 1, self.g, self.work)
        if shift != 0:
            multiply(&self.problem.M, base, self.work + n)
            add(n, shift, self.work + n, self.work)
        gather(&cut.face, self.work, part)
        if request.rtol > 0:  # which came as a limit on the norm of the residual
            request.rtol = min(request.rtol / safe_length(cut.face.count, part), 0.5)
        self.scratch.clear()
        if not self.by_products:
            cut_out(&K, &cut.face, &H, self.scratch)
        # The analysis of an earlier problem must not change this one's path.
        self.solver.read(&H, &cut.M, &cut.B, self.has_solved_face)
        self.has_solved_face, self.face, self.shift = True, cut.face, shift
        if self.by_products:
            with gil:
                self.solver.set_operator(self)
        request.g, outcome.step = part, step[0]
        self.solver.answer(request, &outcome)
        self.request.factorizations += outcome.factorizations
        step[0] = outcome.step
        return outcome.status

    cdef int submit(self, const FacePoint* point, bint wants_proof) except -1 nogil:
        self.take(point)
        if self.rtol == 0:
            return self.proof.submit(&self.step, wants_proof)
        self.prover.start(False, self.polyhedron.lower, self.polyhedron.upper)
        self.prover.add_rows(&self.polyhedron.C)
        self.prover.measure(&self.step, self.g)
        return self.request.rtol > 0 or self.request.is_local or self.has_converged()

    cdef int has_converged(self) except -1 nogil:
        """The objective of an operator's step, which the prover has measured."""
        cdef int n = self.problem.n
        cdef const double* r = self.prover.lagrangian.r
        if has_hidden_curvature(self.problem, &self.step, self.arena):
            return False
        return self.step.slope == 0 or has_objective_converged(
            self.ball.metric, &self.step, self.g, r, safe_length(n, r), self.work)

    cdef double given_value(self, double change) noexcept nogil:
        return self.request.f + change

    cdef int finish(self, Outcome* outcome) except -1 nogil:
        outcome.products = self.all_products() - self.products
        return 0

    @property
    def precision(self):
        return self.problem.precision

    def __call__(self, v):
        whole, product = np.zeros(self.problem.n), np.empty(self.problem.n)
        cdef double* part = <double*>address(v)
        scatter(&self.face, part, <double*>address(whole))
        self.problem.product(<double*>address(whole), <double*>address(product))
        if self.shift != 0:
            multiply(&self.problem.M, <double*>address(whole), self.work)
            add(self.problem.n, self.shift, self.work, <double*>address(product))
        gather(&self.face, <double*>address(product), part)
        return v
